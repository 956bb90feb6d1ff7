"""The files of g.tec's Unicorn Recorder and Unicorn Suite, with or without titles."""

import re
from dataclasses import replace

import numpy as np

from closedloop.eeg.readers.text.columns import TextColumn, TextFormat, is_count, stated_rate_hz
from closedloop.eeg.readers.text.makers import plain
from closedloop.eeg.readers.text.table import TextTable

_SITES = ("Fz", "C3", "Cz", "C4", "Pz", "PO7", "Oz", "PO8")
_EEG = re.compile(r"EEG[ _]?(\d+)", re.I)
_VALID = re.compile(r"valid(ation([ _]?indicator)?)?", re.I)
_OWN_TITLES = re.compile(rf"{_VALID.pattern}|battery[ _]?level|bat|cnt|gyr(oscope)? x", re.I)
_MOTION = [f"{sensor} {axis}" for sensor in ("ACC", "GYR") for axis in "XYZ"]
_FIXED_SITES = f"EEG 1 to 8 are taken for the cap's own sites, {', '.join(_SITES)}."


def describe(table: TextTable) -> TextFormat | None:
    """Describe the table if it has a Unicorn's eight channels and its other columns."""
    titles = list(table.titles) or _missing_titles(table)
    numbers = [int(match[1]) for title in titles if (match := _EEG.fullmatch(title))]
    own = any(map(_OWN_TITLES.fullmatch, titles)) or table.name.lower().startswith("unicorn")
    if sorted(numbers) != list(range(1, 9)) or not own:
        return None
    columns = tuple(map(_column, plain.titled_columns(table, titles)))
    maker = "a Unicorn's recording" + ("" if table.titles else f", by its {table.width} columns")
    return TextFormat(maker, columns, stated_rate_hz(table.preamble), (250,), (_FIXED_SITES,))


def _missing_titles(table: TextTable) -> list[str]:
    """Return the titles of a file that has none, if its counter and flag are in their places."""
    eeg = [f"EEG {number}" for number in range(1, 9)]
    if table.width == 8 and table.name.lower().startswith("unicornrecorder"):
        return eeg
    if not 17 <= table.width <= 19 or not np.isin(table.values(16), (0, 1)).all():
        return []
    # The Recorder's versions differ in the order of these two.
    order = {14: ["CNT", "BAT"], 15: ["BAT", "CNT"]}
    pair = next((pair for at, pair in order.items() if is_count(table.values(at))), None)
    timed = table.width > 17 and np.mean(table.values(17) != 0) > 0.5
    ending = ["DT", "STATUS"] if timed or table.width == 19 else ["STATUS"]
    return [*eeg, *_MOTION, *pair, "VALID", *ending][: table.width] if pair else []


def _column(column: TextColumn) -> TextColumn:
    if match := _EEG.fullmatch(column.label):
        return TextColumn(_SITES[int(match[1]) - 1], "eeg", "µV")
    if _VALID.fullmatch(column.label):
        return replace(column, role="valid")
    if re.fullmatch(r"dt|delta[ _]?time", column.label, re.I):
        return replace(column, role="unused")
    return replace(column, role="misc") if column.role == "eeg" else column
