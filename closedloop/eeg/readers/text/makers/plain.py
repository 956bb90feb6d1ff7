"""Any table with a row for each sample, whose columns are told by their titles and numbers."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from closedloop.arrays import Array
from closedloop.eeg.labels import is_on_the_scalp, kind_from_label
from closedloop.eeg.readers.text import titles as words
from closedloop.eeg.readers.text.cells import is_moment, is_words
from closedloop.eeg.readers.text.columns import (
    NO_SITES,
    TextColumn,
    TextFormat,
    is_count,
    is_unix_time,
    stated_rate_hz,
)
from closedloop.eeg.readers.text.counters import lost_before
from closedloop.eeg.readers.text.table import TextTable
from closedloop.errors import InputError

_RATE_TITLE = re.compile(r"(sampl(e|ing)[ _]?(rate|freq\w*)|srate|sfreq|fs)\W*(hz)?\W*", re.I)


def describe(table: TextTable) -> TextFormat:
    """Describe a table that no maker's description fits."""
    stated_hz = stated_rate_hz(table.preamble)
    interleaved = False
    if table.titles:
        columns, interleaved = _without_other_streams(table, titled_columns(table, table.titles))
        notes = []
        for at, column in enumerate(columns):
            if _RATE_TITLE.fullmatch(column.label) and len(rates := set(table.values(at))) == 1:
                stated_hz = stated_hz or float(rates.pop())
                columns[at] = replace(column, role="unused")
    else:
        columns = _untitled_columns(table)
        notes = [
            f"Its {column.label} is taken for the {column.role}."
            for column in columns
            if column.role in ("time", "counter")
        ]
        notes.append(NO_SITES)
    return TextFormat(
        "a plain table of samples",
        tuple(columns),
        stated_hz,
        notes=tuple(notes),
        other_rows=interleaved,
    )


def titled_columns(table: TextTable, titles: Sequence[str]) -> list[TextColumn]:
    """Return the columns as their titles suggest, for a maker's description to correct."""
    if (
        len(titles) == table.width - 1
        and is_count(table.values(0))
        and not (words.COUNTER.fullmatch(titles[0]) or words.is_time(titles[0]))
    ):
        titles = ["", *titles]  # R writes no title above its row numbers
    if len(titles) < table.width:
        raise InputError(
            f"{table.name} has {len(titles)} titles above {table.width} columns, so it is unclear "
            "which is which. Give each column one title, and use no separator within a cell."
        )
    columns = [_titled(table, at, title) for at, title in enumerate(titles)]
    eeg = [column for column in columns if column.role == "eeg"]
    if 2 * sum(_is_electrode(column.label) for column in eeg) > len(eeg):
        # A label with a number in it may be a site that no standard lists, or a bipolar pair.
        columns = [
            replace(c, role="misc") if c.role == "eeg" and not _may_be_electrode(c.label) else c
            for c in columns
        ]
    return with_one_clock(table, columns)


def with_one_clock(table: TextTable, columns: list[TextColumn]) -> list[TextColumn]:
    """Keep the finest time column, and the counter that is a device's rather than a table's."""
    times = [at for at, column in enumerate(columns) if column.role == "time"]
    counters = [at for at, column in enumerate(columns) if column.role == "counter"]
    spare = {*times, *counters[:-1]}
    if times:
        ticks = {at: len(set(table.cells(at))) for at in times}
        spare.remove(next(at for at in times if 2 * ticks[at] >= max(ticks.values())))
    return [replace(c, role="unused") if at in spare else c for at, c in enumerate(columns)]


def _without_other_streams(
    table: TextTable, columns: list[TextColumn]
) -> tuple[list[TextColumn], bool]:
    """Leave out sensors that have rows of their own between the EEG's, and say if there are any."""
    filled = np.isfinite(table.numbers)
    eeg = [at for at, column in enumerate(columns) if column.role == "eeg"]
    sampled = filled[:, [at for at in eeg if _is_electrode(columns[at].label)] or eeg].any(axis=1)
    apart = np.asarray(filled[~sampled].any(axis=0) & ~filled[sampled].any(axis=0))
    others = [at for at, c in enumerate(columns) if eeg and apart[at] and c.role in ("eeg", "misc")]
    kept = [replace(c, role="unused") if at in others else c for at, c in enumerate(columns)]
    return kept, bool(others)


def _is_electrode(label: str) -> bool:
    return bool(is_on_the_scalp(label) or words.NUMBERED.fullmatch(label))


def _may_be_electrode(label: str) -> bool:
    return _is_electrode(label) or bool(re.search(r"\d|z\b", label))


def _titled(table: TextTable, at: int, title: str) -> TextColumn:
    label, unit = words.without_unit(title)
    if not label or re.fullmatch(r"unnamed: \d+", label, re.I):
        column = _untitled(table, at)
        return replace(column, role="misc") if column.role == "eeg" else column
    cells = table.cells(at)
    if _is_electrode(label):
        return TextColumn(label, "eeg", unit)
    if words.MARKER.fullmatch(label):
        return TextColumn(label, "marker")
    kind = kind_from_label(label)
    if 2 * sum(map(is_words, cells)) >= len(cells):
        return TextColumn(label, "marker" if kind == "trigger" else "unused")
    if words.is_time(title) or all(map(is_moment, cells)):
        return TextColumn(label, "time", unit or label)
    if words.COUNTER.fullmatch(label) and lost_before(table.values(at)) is not None:
        return TextColumn(label, "counter")
    if words.BAND_POWER.search(label):
        return TextColumn(label, "unused")
    if kind:
        return TextColumn(label, "trigger" if kind == "trigger" else "misc", unit)
    return TextColumn(label, "eeg", unit)


def _untitled_columns(table: TextTable) -> list[TextColumn]:
    columns = with_one_clock(table, [_untitled(table, at) for at in range(table.width)])
    numbers = iter(range(1, table.width + 1))
    return [replace(c, label=f"Ch{next(numbers)}") if c.role == "eeg" else c for c in columns]


def _untitled(table: TextTable, at: int) -> TextColumn:
    label, cells, values = f"column {at + 1}", table.cells(at), table.values(at)
    if 2 * sum(map(is_words, cells)) >= len(cells):
        return TextColumn(label, "unused")
    if is_count(values):
        return TextColumn(label, "counter")
    if all(map(is_moment, cells)) or is_unix_time(values) or _only_rises(values):
        return TextColumn(label, "time")
    return TextColumn(label, "eeg")


def _only_rises(values: Array) -> bool:
    """Return whether values climb along a line, as no drifting electrode does for so long."""
    steps = np.diff(values)
    if len(steps) < 16 or steps.min() < 0 or np.mean(steps > 0) < 0.05:
        return False
    climbs = values[16:] - values[:-16]
    return bool(np.mean(np.abs(climbs - np.median(climbs)) < 0.5 * np.median(climbs)) > 0.7)
