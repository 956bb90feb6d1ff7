"""A Muse headband's files, as muse-lsl and the app Mind Monitor write them."""

import re
from dataclasses import replace

from closedloop.eeg.readers.text.columns import TextColumn, TextFormat, stated_rate_hz
from closedloop.eeg.readers.text.makers import plain
from closedloop.eeg.readers.text.table import TextTable

_SITES = ("tp9", "af7", "af8", "tp10")
_RATES_HZ = (256, 220, 500)  # the headband of 2014 has the other two
_DERIVED = re.compile(r"hsi[ _].*|head ?band ?on|battery|mellow|concentration|heart_?rate", re.I)
_CONSTANT = (
    "Mind Monitor saves the raw EEG only if its setting Recording Interval is Constant. Record "
    "again with that."
)


def describe(table: TextTable) -> TextFormat | None:
    """Describe the table if its titles are those of Mind Monitor or muse-lsl."""
    titles = [title.casefold() for title in table.titles]
    monitor = any(re.fullmatch(f"(raw|alpha)[ _]({'|'.join(_SITES)})", title) for title in titles)
    if not monitor and not (set(_SITES) <= set(titles) and "timestamps" in titles):
        return None
    plainly = [re.sub("^raw[ _]", "", title, flags=re.I) for title in table.titles]
    columns = tuple(map(_column, plain.titled_columns(table, plainly)))
    stated_hz = stated_rate_hz(table.preamble)
    if monitor:
        maker = "a recording of Mind Monitor"
        return TextFormat(maker, columns, stated_hz, _RATES_HZ, other_rows=True, if_slow=_CONSTANT)
    # muse-lsl's recorder takes any stream, and a larger cap has these sites too.
    if sum(column.role == "eeg" for column in columns) > len(_SITES) + 1:
        return None
    return TextFormat("a recording of muse-lsl", columns, stated_hz, _RATES_HZ)


def _column(column: TextColumn) -> TextColumn:
    if _DERIVED.fullmatch(column.label):
        return replace(column, role="unused")
    if column.role == "eeg" and re.match("optics|ppg", column.label, re.I):
        return replace(column, role="misc")
    if column.role == "eeg" or (column.role == "misc" and "aux" in column.label.casefold()):
        return replace(column, unit=column.unit or "µV")
    return column
