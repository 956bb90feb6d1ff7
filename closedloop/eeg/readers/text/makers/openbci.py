"""The RAW files of the OpenBCI GUI. Up to version 4 they have no titles."""

import re
from dataclasses import replace

from closedloop.eeg.readers.text.cells import is_moment
from closedloop.eeg.readers.text.columns import (
    NO_SITES,
    TextColumn,
    TextFormat,
    is_unix_time,
    numbered_eeg,
    stated_rate_hz,
)
from closedloop.eeg.readers.text.makers import brainflow, plain
from closedloop.eeg.readers.text.table import TextTable
from closedloop.errors import InputError

_EXG = re.compile(r"EXG[ _.]Channel[ _.](\d+)", re.I)
# By the number of columns between the index and the time: the EEG, then up to five others.
_CHANNELS = {4: 4, 7: 4, 8: 8, 11: 8, 13: 8, 16: 16, 19: 16, 21: 16}


def describe(table: TextTable) -> TextFormat | None:
    """Describe the table if the OpenBCI GUI wrote it."""
    above = "\n".join(table.preamble)
    titled = any(map(_EXG.fullmatch, table.titles))
    if not titled and not re.search("%OpenBCI Raw", above, re.I):
        return None
    if titled and len(table.titles) == table.width:
        columns = _by_titles(table)
    elif table.titles and not titled:  # someone has put in the sites
        columns = [_in_microvolts(c) for c in plain.titled_columns(table, table.titles)]
    else:
        columns = _by_places(table, above)
    notes = [NO_SITES] if any(column.label == "Ch1" for column in columns) else []
    stated_hz = stated_rate_hz(table.preamble)
    roles = [column.role for column in columns]
    if roles.count("eeg") == 16 and stated_hz == 250 and "time" not in roles:
        notes.append(
            "Its header says 250 Hz, where a Daisy's radio sends 125 Hz, and there are no "
            "timestamps to check that by. If it is wrong, correct the line '%Sample Rate'."
        )
    return TextFormat(
        "a recording of the OpenBCI GUI",
        tuple(columns),
        stated_hz,
        notes=tuple(notes),
        ragged=True,
    )


def _in_microvolts(column: TextColumn) -> TextColumn:
    if re.match("other|analog|digital|accel|not used", column.label, re.I):
        return replace(column, role="unused" if column.label == "Not Used" else "misc")
    return replace(column, unit="µV") if column.role == "eeg" else column


def _by_titles(table: TextTable) -> list[TextColumn]:
    columns: list[TextColumn] = []
    for column in plain.titled_columns(table, table.titles):
        if match := _EXG.fullmatch(column.label):
            # The file counts from 0, and the GUI's window and the board's pins from 1.
            column = TextColumn(f"Ch{int(match[1]) + 1}", "eeg", "µV")
        elif (
            column.label.title() == "Other" and columns and columns[-1].label.title() == "Timestamp"
        ):
            column = TextColumn("Marker", "marker")  # its title in earlier files of version 5
        elif column.role == "eeg":
            column = replace(column, role="misc")
        columns.append(_in_microvolts(column))
    return columns


def _by_places(table: TextTable, above: str) -> list[TextColumn]:
    times = [
        at
        for at in range(table.width)
        if is_unix_time(table.values(at)) or any(map(is_moment, table.cells(at)))
    ]
    end = min(times, default=table.width)
    stated = re.search(r"Number of channels\D*(\d+)", above, re.I)
    titled = sum(bool(_EXG.fullmatch(title)) for title in table.titles)
    count = titled or (int(stated[1]) if stated else _CHANNELS.get(end - 1, 0))
    if not 0 < count < end:
        raise InputError(
            f"{table.name} has OpenBCI's header, but its {table.width} columns don't fit "
            f"{count or 'any'} channels. Give the file as it was recorded, or correct the line "
            "'%Number of channels = 8' at its top."
        )
    columns = [TextColumn("Sample Index", "counter"), *numbered_eeg(count, "µV")]
    columns += [TextColumn(f"Aux {number + 1}", "misc") for number in range(end - count - 1)]
    for at in range(end, table.width):
        if at in times:
            columns.append(TextColumn("Timestamp", "time"))
        else:
            marker = at == end + 1 and brainflow.is_marker_column(table, at)
            columns.append(TextColumn(f"column {at + 1}", "marker" if marker else "unused"))
    return plain.with_one_clock(table, columns)
