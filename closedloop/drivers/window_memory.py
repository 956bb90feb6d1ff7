"""The few numbers that the loop and the participant's window share, in a memory-mapped file."""

from pathlib import Path
from typing import Any

import numpy as np

_LAYOUT = np.dtype(
    [
        # written by the loop
        ("level", "f8"),  # negative: no bar
        ("rewarded", "?"),
        ("text", "U2000"),
        # written by the window
        ("stops", "i8"),  # how often the participant has pressed Escape
        ("flips", "i8"),
        ("late_flips", "i8"),
        ("flip_ms_p50", "f8"),
        ("flip_ms_p99", "f8"),
    ],
    align=True,
)


def window_memory(path: Path, create: bool = False) -> Any:
    return np.memmap(path, _LAYOUT, "w+" if create else "r+", shape=(1,)).view(np.ndarray)[0]
