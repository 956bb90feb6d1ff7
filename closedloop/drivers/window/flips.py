"""When feedback reached the screen."""

from array import array
from contextlib import suppress
from pathlib import Path

import numpy as np

_LATE = 1.5


class Flips:
    """Three numbers for each flip that showed feedback.

    They are its newest sample's onset in seconds, and in milliseconds that sample's age and the
    time since the flip before.
    """

    def __init__(self) -> None:
        self.values = array("d")

    @classmethod
    def read(cls, path: Path) -> "Flips":
        flips = cls()
        with suppress(OSError):
            content = path.read_bytes()
            flips.values.frombytes(content[: len(content) // 24 * 24])
        return flips

    def add(self, onset_s: float, delay_s: float, interval_s: float) -> None:
        self.values.extend((onset_s, 1000 * delay_s, 1000 * interval_s))

    def conclude(self, file: Path | None) -> dict[str, float]:
        """Write the flips as a table, if a file is given, and return the summary's figures."""
        if not len(rows := np.array(self.values).reshape(-1, 3)):
            return {}
        if file:
            header = "onset\tdelay_ms\tinterval_ms"
            with suppress(OSError):  # a full disk has been told by the recorder
                formats = ["%.6f", "%.2f", "%.2f"]
                np.savetxt(file, rows, formats, "\t", header=header, comments="")
        (delay_p50, flip_p50), (delay_p99, flip_p99) = np.percentile(rows[:, 1:], [50, 99], axis=0)
        return {
            "flips": len(rows),
            "late_flips": int(np.sum(rows[:, 2] > _LATE * flip_p50)),
            "flip_ms_p50": float(flip_p50),
            "flip_ms_p99": float(flip_p99),
            "delay_ms_p50": float(delay_p50),
            "delay_ms_p99": float(delay_p99),
        }
