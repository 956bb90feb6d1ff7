"""A maker's description of a table: what each column is for, and how fast the rows come."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Literal

import numpy as np

from closedloop.arrays import Array

# The first three become channels. `valid` is 0, and `filled` is not, where a sample was made up.
Role = Literal["eeg", "misc", "trigger", "time", "counter", "marker", "valid", "filled", "unused"]
CHANNEL_ROLES = ("eeg", "misc", "trigger")
NO_SITES = "The file doesn't say where its electrodes were. Give their sites in signal.labels."
_STATED_RATE = re.compile(
    r"\b(?:sampl(?:e|ing)[ _]?(?:rate|freq(?:uency)?)|sampling|srate|sfreq|fs)"
    r"""[ _(\[]*(?:hz)?[\s)\]:=,;|"']*(?:eeg_)?(\d+(?:[.,]\d+)?) ?(k?)""",
    re.I,
)


@dataclass(frozen=True)
class TextColumn:
    """Says what one column of a table is for."""

    label: str
    role: Role
    unit: str = ""


@dataclass(frozen=True)
class TextFormat:
    """Says how to read a table, with one `TextColumn` for each of its columns."""

    maker: str  # completes "It is read as …"
    columns: tuple[TextColumn, ...]
    stated_hz: float | None = None  # the rate in the file's own header
    fixed_hz: tuple[float, ...] = ()  # the maker's usual rate, then those of its other models
    notes: tuple[str, ...] = ()
    other_rows: bool = False  # whether rows without EEG belong to other streams
    ragged: bool = False  # whether a row may end after its EEG
    if_slow: str = "Give a recording of the raw EEG."  # the remedy for too few rows a second

    def places(self, *roles: str) -> list[int]:
        return [at for at, column in enumerate(self.columns) if column.role in roles]


def numbered_eeg(count: int, unit: str) -> list[TextColumn]:
    return [TextColumn(f"Ch{number + 1}", "eeg", unit) for number in range(count)]


def accelerometer() -> list[TextColumn]:
    return [TextColumn(f"Accel {axis}", "misc") for axis in "XYZ"]


def stated_rate_hz(lines: Iterable[str]) -> float | None:
    """Return the rate in a line such as `%Sample Rate = 250 Hz`, if there is one."""
    for line in lines:
        if (match := _STATED_RATE.search(line)) and (rate := float(match[1].replace(",", "."))):
            return rate * (1000 if match[2] else 1)
    return None


def is_count(values: Array) -> bool:
    """Return whether values go up by one at nearly every row."""
    return len(values) > 2 and bool(np.mean(np.diff(values) == 1) > 0.8)


def unix_unit_s(values: Array) -> float | None:
    """Return the unit in which all values are times between 2001 and 2096, if there is one."""
    values = values[values > 0]
    for unit_s in (1.0, 1e-3, 1e-6, 1e-9):
        if len(values) and values.min() * unit_s >= 1e9 and values.max() * unit_s < 4e9:
            return unit_s
    return None


def is_unix_time(values: Array) -> bool:
    """Return whether values are Unix times that don't fall, give or take some jitter."""
    unit_s = unix_unit_s(values)
    return unit_s is not None and 4 * int(np.count_nonzero(np.diff(values) < 0)) < len(values)
