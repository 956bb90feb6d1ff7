"""Opens a text file of samples as a `Recording`."""

import os
import zlib
from collections import Counter
from dataclasses import replace
from pathlib import Path

from closedloop.eeg.readers.text.columns import NO_SITES, TextColumn, TextFormat
from closedloop.eeg.readers.text.makers import (
    brainflow,
    emotiv,
    muse,
    neuroelectrics,
    openbci,
    plain,
    unicorn,
)
from closedloop.eeg.readers.text.samples import TextSamples
from closedloop.eeg.readers.text.table import TextTable, open_table
from closedloop.eeg.readers.text.timing import find_timing
from closedloop.eeg.recording import Recording
from closedloop.eeg.stream import Header
from closedloop.errors import InputError, listing
from closedloop.protocol.tables.signal import Signal

TEXT_ENDINGS = (".csv", ".tsv", ".txt", ".easy", ".csv.gz", ".tsv.gz", ".txt.gz", ".easy.gz")
# Those that a header proves come before those that are told by their columns.
_MAKERS = (openbci, emotiv, neuroelectrics, muse, brainflow, unicorn)


def is_text_recording(path: Path) -> bool:
    """Return whether `path` is an existing file with a text ending, or such a `FILE@BOARD`."""
    file = _file_and_board(path)[0]
    return file.name.lower().endswith(TEXT_ENDINGS) and os.path.isfile(file)  # noqa: PTH113


def read_text_recording(path: Path, signal: Signal) -> Recording:
    """Read a table of samples, or raise InputError. `FILE@BOARD` names a BrainFlow file's board.

    The whole file is parsed here, so a fault in its last line shows before a session starts.
    """
    path, board = _file_and_board(path)
    try:
        table = open_table(path)
        form = _for_labels(_describe(table, board), signal)
        samples = TextSamples(table, form)
    except (OSError, EOFError, zlib.error) as error:
        cause = getattr(error, "strerror", None) or error
        raise InputError(
            f"Can't read {path} ({cause}). Give a whole file that may be read."
        ) from None
    rate_hz, gaps, timing_notes = find_timing(path.name, form, samples, signal.rate_hz)
    channels = samples.channels
    header = Header(
        path.name,
        rate_hz,
        labels=_distinct(channels),
        types=tuple(channel.role for channel in channels),
        units=tuple(channel.unit for channel in channels),
        notes=(*_notes(table, form, signal), *timing_notes, *samples.notes),
    )
    events = sorted(samples.markers(), key=lambda event: event.sample)
    return Recording(header, samples.length, samples.read, tuple(events), breaks=tuple(gaps))


def _file_and_board(path: Path) -> tuple[Path, str]:
    file, _, board = path.name.rpartition("@")
    if file.lower().endswith(TEXT_ENDINGS) and not os.path.exists(path):  # noqa: PTH110
        return path.with_name(file), board
    return path, ""


def _describe(table: TextTable, board: str) -> TextFormat:
    if board:
        return brainflow.describe_board(table, board)
    form = next(filter(None, (maker.describe(table) for maker in _MAKERS)), None)
    form = form or plain.describe(table)
    if not form.places("eeg"):
        raise InputError(
            f"{table.name} has no column of raw EEG among "
            f"{listing(column.label for column in form.columns)}. {form.if_slow}"
        )
    return form


def _for_labels(form: TextFormat, signal: Signal) -> TextFormat:
    """Keep only the EEG if that is all that `signal.labels` names. Triggers become markers."""
    if len(signal.labels) != len(form.places("eeg")):
        return form
    columns = (
        replace(column, role="unused" if column.role == "misc" else "marker")
        if column.role in ("misc", "trigger")
        else column
        for column in form.columns
    )
    return replace(form, columns=tuple(columns))


def _distinct(channels: list[TextColumn]) -> tuple[str, ...]:
    """Number labels that come twice, but not the EEG's: which is which is for the user to say."""
    seen: Counter[str] = Counter()
    labels = []
    for channel in channels:
        seen[channel.label] += 1
        again = seen[channel.label] > 1 and channel.role != "eeg"
        labels.append(f"{channel.label} {seen[channel.label]}" if again else channel.label)
    return tuple(labels)


def _notes(table: TextTable, form: TextFormat, signal: Signal) -> list[str]:
    notes = [f"{table.name} is read as {form.maker}."]
    notes += [
        note for note in form.notes if note != NO_SITES or not (signal.labels or signal.montage)
    ]
    if len(table.header) > bool(table.titles):
        notes.append(f"Its samples are taken to begin in line {len(table.header) + 1}.")
    if table.channels_in_rows:
        notes.append("Its lines are few and long, so each is taken for a channel.")
    if table.notation.decimal == "," or table.notation.mixed:
        notes.append("Its numbers are read with decimal commas.")
    if table.notation.grouped:
        notes.append("Its numbers are read with thousands separators.")
    if unused := dict.fromkeys(form.columns[at].label for at in form.places("unused")):
        notes.append(f"These columns are left out: {listing(unused)}.")
    return notes
