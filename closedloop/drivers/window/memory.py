"""The few values that the loop and the participant's window share, in a memory-mapped file."""

from pathlib import Path
from typing import Any

import numpy as np

KEPT_KEYS = 64
_LAYOUT = np.dtype(
    [
        # written by the loop
        ("look", "i8"),  # its number, from 1; 0 for the fixation cross
        ("level", "f8"),
        ("rewarded", "?"),
        ("score", "i8"),  # negative: none
        ("onset_s", "f8"),
        ("taken_s", "f8"),
        ("text", "U2100"),
        ("asking", "?"),  # whether the text has the screen to itself
        # written by the window
        ("stops", "i8"),  # how often the participant has pressed Escape
        ("flips", "i8"),
        ("keys", "u1", (KEPT_KEYS,)),  # the newest characters typed, each at its number's remainder
        ("typed", "i8"),  # how many in all
    ],
    align=True,
)


def window_memory(folder: Path, create: bool = False) -> Any:
    """Return the record that both processes share, mapped from a file in `folder`."""
    mapped = np.memmap(folder / "memory", _LAYOUT, "w+" if create else "r+", shape=(1,))
    return mapped.view(np.ndarray)[0]
