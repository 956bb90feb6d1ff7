"""Append-only BrainVision files. The header holds no length, so any prefix of the data opens."""

import re
from collections.abc import Iterable
from pathlib import Path

import numpy as np

from closedloop.arrays import Array

UNCALIBRATED = "BAD_uncalibrated"  # marks the zeros of the ROIs, so that MNE leaves them out


class BrainVision:
    """A recording that is being written: its header, its float32 samples, and its markers."""

    def __init__(
        self,
        path: Path,
        labels: Iterable[str],
        units: Iterable[str],
        rate_hz: float,
        scale: float = 1.0,
    ) -> None:
        """Samples are multiplied by `scale` to be in their `units`."""
        channels = [
            f"Ch{number}={_field(label)},,1,{_field(unit)}"
            for number, (label, unit) in enumerate(zip(labels, units, strict=True), start=1)
        ]
        common = ["[Common Infos]", "Codepage=UTF-8", f"DataFile={path.stem}.eeg"]
        header = [
            "Brain Vision Data Exchange Header File Version 1.0",
            *common,
            f"MarkerFile={path.stem}.vmrk",
            "DataFormat=BINARY",
            "DataOrientation=MULTIPLEXED",
            f"NumberOfChannels={len(channels)}",
            f"SamplingInterval={1e6 / rate_hz!r}",
            "[Binary Infos]",
            "BinaryFormat=IEEE_FLOAT_32",
            "[Channel Infos]",
            *channels,
            "[Comment]",
        ]
        path.write_text("\n".join(header) + "\n", encoding="utf-8")
        self.count = len(channels)
        self._rate_hz = rate_hz
        self._scale = scale
        self._marks = 0
        self._unwritten: list[Array] = []
        self.data = path.with_suffix(".eeg").open("wb")
        self.markers = path.with_suffix(".vmrk").open("w", encoding="utf-8")
        opening = ["Brain Vision Data Exchange Marker File, Version 1.0", *common, "[Marker Infos]"]
        print(*opening, sep="\n", file=self.markers, flush=True)

    def append(self, samples: Array) -> None:
        self._unwritten.append(samples)

    def flush(self) -> None:
        """Write many chunks at once, since each takes the interpreter's lock from the loop."""
        if unwritten := self._unwritten:
            self._unwritten = []
            samples = np.concatenate(unwritten)
            if self._scale != 1:
                samples *= self._scale
            self.data.write(np.ascontiguousarray(samples, "<f4").data)
        self.data.flush()
        self.markers.flush()

    def mark(self, sample: int, text: str, duration_s: float) -> None:
        kind = "Bad Interval" if text == UNCALIBRATED else "Comment"
        self._marks += 1
        length = max(1, round(duration_s * self._rate_hz))
        self.markers.write(f"Mk{self._marks}={kind},{_field(text)},{sample + 1},{length},0\n")


def _field(text: str) -> str:
    return re.sub(r"[\x00-\x1f\x85\u2028\u2029]", " ", text).replace(",", r"\1")
