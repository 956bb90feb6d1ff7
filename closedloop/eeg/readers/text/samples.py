"""One pass over a table, which sorts its rows into samples, markers and evidence of time."""

from collections import defaultdict
from contextlib import suppress

import numpy as np

from closedloop.arrays import Array
from closedloop.eeg.markers import code_text
from closedloop.eeg.readers.text.cells import Notation, is_absent
from closedloop.eeg.readers.text.columns import CHANNEL_ROLES, TextFormat
from closedloop.eeg.readers.text.dates import clock_seconds, unwrapped
from closedloop.eeg.readers.text.rows import RowReader, TablePiece
from closedloop.eeg.readers.text.spill import SpillFile
from closedloop.eeg.readers.text.table import TextTable
from closedloop.eeg.stream import Event
from closedloop.errors import InputError, listing

_STORED = np.dtype(np.float32)  # as a session stores them
_LARGEST = 1e30
# Amplifiers' offsets are such that no true sample is zero on every channel.
_OFFSET_UV = 1000.0


class TextSamples:
    """Holds a table's channels in a temporary file, and its other columns in memory."""

    def __init__(self, table: TextTable, form: TextFormat) -> None:
        self.length = 0
        self.notes: list[str] = []
        self.dated = False  # whether the time column held dates, and so is in seconds
        self._form = form
        self._notation = table.notation
        self._spill = SpillFile()
        self._channels = form.places(*CHANNEL_ROLES)
        self._tracks: dict[str, list[Array]] = defaultdict(list)
        self._markers: dict[int, list[Event]] = {at: [] for at in form.places("marker")}
        self._held = dict.fromkeys(self._markers, "")
        self._empty = np.zeros(len(form.places("eeg")), int)
        self._other_rows = 0

        reader = RowReader(table, form)
        self.joins: list[int] = []  # the samples that follow a repeated header
        for piece in reader.pieces():
            start, lines = self.length, self._take(piece)
            waiting = np.searchsorted(lines, reader.header_lines[len(self.joins) :])
            self.joins += (start + waiting[waiting < len(lines)]).tolist()
        if self.length < 2 or (self._empty == self.length).all():
            raise InputError(f"Can't read {table.name} as EEG: it holds no samples. {form.if_slow}")
        # An electrode without a single number is an input that the device doesn't have.
        self._unfilled = np.array(form.places("eeg"))[self._empty == self.length].tolist()
        self._kept = [n for n, at in enumerate(self._channels) if at not in self._unfilled]
        self.channels = [form.columns[self._channels[n]] for n in self._kept]
        self.notes += [*reader.notes, *self._losses()]

    def read(self, start: int, stop: int) -> Array:
        """Return samples × channels."""
        row_bytes = len(self._channels) * _STORED.itemsize
        content = self._spill.read(start * row_bytes, max(0, stop - start) * row_bytes)
        stored = np.frombuffer(content, _STORED).reshape(-1, len(self._channels))
        return stored.take(self._kept, axis=1).astype(float)

    def track(self, role: str) -> Array | None:
        """Hand over the first column of a role such as "time", with a value for each sample."""
        if role not in self._tracks:
            return None
        values = np.concatenate(self._tracks.pop(role))
        return unwrapped(values) if role == "time" and self.dated else values

    def markers(self) -> list[Event]:
        last = self.length - 1
        return [
            Event(min(event.sample, last), "marker", event.value)
            for events in self._markers.values()
            for event in events
        ]

    def _take(self, piece: TablePiece) -> Array:
        """Keep a piece's samples and markers, and return the lines that were samples."""
        form = self._form
        data = np.column_stack([piece.numbers[at] for at in self._channels])
        data[np.abs(data) > _LARGEST] = np.nan
        roles = np.array([form.columns[at].role for at in self._channels])
        eeg = data[:, roles == "eeg"]
        blank = np.isnan(eeg).all(axis=1)
        marked = np.zeros(len(data), bool)
        for at in self._markers:
            marked |= piece.texts[at] != ""
        other = blank if form.other_rows else blank & self._is_no_sample(piece, marked)
        self._other_rows += int((other & ~marked).sum())
        if not self.length and len(eeg) > 1 and form.ragged and not eeg[0].any():
            other[0] = np.abs(eeg[1]).max() > _OFFSET_UV
            if other[0]:
                self.notes.append("The first row holds only zeros for the EEG, and is left out.")
        kept = ~other
        for at in self._markers:
            self._mark(at, piece.texts[at], kept)
        for role in ("time", "counter", "valid", "filled"):
            for at in form.places(role)[:1]:
                self.dated |= at in piece.texts
                values = clock_seconds(piece.texts[at]) if at in piece.texts else piece.numbers[at]
                self._tracks[role].append(values[kept])
        data[:, roles == "trigger"] = np.nan_to_num(data[:, roles == "trigger"])
        self._empty += np.isnan(eeg[kept]).sum(axis=0)
        self._spill.append(data[kept].astype(_STORED).tobytes())
        self.length += int(kept.sum())
        return np.asarray(piece.lines[kept])

    def _is_no_sample(self, piece: TablePiece, marked: Array) -> Array:
        """Return which rows, if they lack EEG, are an event or a blank and no lost sample."""
        for at in self._form.places("time", "counter")[:1]:
            untimed = piece.texts[at] == "" if at in piece.texts else np.isnan(piece.numbers[at])
            words = [_is_named(piece.texts[column]) for column in self._markers]
            return np.asarray(untimed | np.any(words, axis=0))
        return np.zeros(len(marked), bool)

    def _mark(self, column: int, texts: Array, kept: Array) -> None:
        """Add a marker wherever a column takes a new value. One that is held counts once."""
        samples = self.length + np.cumsum(kept) - kept
        before = np.concatenate([[self._held[column]], texts[:-1]])
        for row in np.flatnonzero((texts != before) | ~kept):
            value = _marker_text(texts[row], self._notation)
            if value and (not kept[row] or value != _marker_text(before[row], self._notation)):
                self._markers[column].append(Event(int(samples[row]), "marker", value))
        self._held[column] = texts[-1]

    def _losses(self) -> list[str]:
        notes = []
        if self._other_rows:
            notes.append(f"Rows with neither EEG nor a marker are left out ({self._other_rows}).")
        if self._unfilled:
            labels = listing(self._form.columns[at].label for at in self._unfilled)
            notes.append(f"These columns hold no numbers, and are left out: {labels}.")
            self._empty[self._empty == self.length] = 0
        if self._empty.any():
            places = np.array(self._form.places("eeg"))[self._empty > 0]
            notes.append(
                f"Cells of {listing(self._form.columns[at].label for at in places)} are empty or "
                f"NaN ({self._empty.sum()} in all), and count as lost samples."
            )
        for at, events in self._markers.items():
            if len(events) > max(16, self.length / 2):
                events.clear()
                notes.append(
                    f"The column {self._form.columns[at].label} changes at most samples, so it "
                    "gives no markers and is left out."
                )
        return notes


def _is_named(texts: Array) -> Array:
    return np.array([any(map(str.isalpha, text)) and not is_absent(text) for text in texts])


def _marker_text(cell: str, notation: Notation) -> str:
    """Return a marker's text, which is empty for zero and for an empty cell."""
    with suppress(ValueError):
        code = notation.number(cell)
        return code_text(code) if code and np.isfinite(code) else ""
    return cell.strip()
