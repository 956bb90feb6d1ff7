"""The few values that the loop and the participant's window share, in a memory-mapped file."""

from pathlib import Path
from typing import Any

import numpy as np

KEPT_KEYS = 64
_FIELDS: list[Any] = [
    # written by the loop
    ("look", "i8"),  # its number, from 1; 0 for the fixation cross
    ("level", "f8"),
    ("rewarded", "?"),
    ("score", "i8"),  # negative: none
    ("onset_s", "f8"),
    ("taken_s", "f8"),
    ("text", "U2100"),
    ("asking", "?"),  # whether the text has the screen to itself
    # the same, but only if the participant is shown their progress
    ("training", "?"),  # whether it is a trial, a cue or a rest, at whose foot that is shown
    ("waiting", "?"),  # whether it is a wait, which has room for a chart
    ("trial", "i8"),
    ("trials", "i8"),
    ("left_s", "f8"),
    ("whole_s", "f8"),  # 0 if the session has no set end
    ("points", "i8"),  # the latest score, which lasts between trials too
    # written by the window
    ("stops", "i8"),  # how often the participant has pressed Escape
    ("flips", "i8"),
    ("keys", "u1", (KEPT_KEYS,)),  # the newest characters typed, each at its number's remainder
    ("typed", "i8"),  # how many in all
]


def window_memory(folder: Path, places: int, create: bool = False) -> Any:
    """Return the record that both processes share, mapped from a file in `folder`.

    It ends with the `places` of videos, music and the game, in seconds, which so outlast a window.
    """
    layout = np.dtype([*_FIELDS, ("places", "f8", (places,))], align=True)
    mapped = np.memmap(folder / "memory", layout, "w+" if create else "r+", shape=(1,))
    return mapped.view(np.ndarray)[0]
