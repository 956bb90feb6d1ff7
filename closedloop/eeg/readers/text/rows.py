"""The body of a table as numbers and texts, a piece at a time, with every line accounted for."""

import io
import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from closedloop.arrays import Array
from closedloop.eeg.readers.text.cells import (
    SPACES,
    is_absent,
    is_comment,
    is_moment,
    is_value,
    is_words,
)
from closedloop.eeg.readers.text.columns import CHANNEL_ROLES, TextFormat, stated_rate_hz
from closedloop.eeg.readers.text.table import TextTable
from closedloop.errors import InputError

_DIGITS_OF_AN_OFFSET = 5  # shorter whole numbers change their length by themselves


@dataclass(frozen=True)
class TablePiece:
    """Holds consecutive rows of a table, by column."""

    lines: Array  # each row's line in the file, from 1
    numbers: dict[int, Array]
    texts: dict[int, Array]  # markers, and times that are written as dates


class RowReader:
    """Parses a table's rows, and keeps account of the lines that are none."""

    def __init__(self, table: TextTable, form: TextFormat) -> None:
        self.header_lines: list[int] = []  # where the header comes again
        self._table = table
        self._form = form
        self._header = {line for line in table.header if re.search(r"\w", line)}
        self._skipped: dict[str, int] = {}  # the first line of each kind
        self._counts: Counter[str] = Counter()
        dated = [at for at in form.places("time") if any(map(is_moment, table.cells(at)))]
        self._texts = [*form.places("marker"), *dated]
        self._numbers = [
            at for at, c in enumerate(form.columns) if c.role != "unused" and at not in self._texts
        ]
        self._fewest = 1 + max(form.places("eeg") if form.ragged else form.places(*CHANNEL_ROLES))

    @property
    def notes(self) -> list[str]:
        return [
            f"Line {line} {what}, and is left out"
            + (f", as are {more} more such lines." if (more := self._counts[what] - 1) else ".")
            for what, line in self._skipped.items()
        ]

    def pieces(self) -> Iterator[TablePiece]:
        """Yield all rows, or raise InputError at the first that can't be trusted."""
        held: list[tuple[int, str]] = []  # the newest rows, of which the last may have been cut
        count, ended = 0, True
        for block in self._table.blocks():
            numbered = list(enumerate(block, count + 1))[max(0, len(self._table.header) - count) :]
            count += len(block)
            ended = not block[-1].strip()
            held += self._without_remarks(numbered)
            filled = self._filled(held)
            if filled > 1000:
                yield self._parse(held[: filled - 20])
                held = held[filled - 20 :]
        held = held[: self._filled(held)]
        if len(held) > 1 and self._is_cut([line for _, line in held[-20:]], ended):
            self._skip("is cut short at the end of the file", held.pop()[0])
        if held:
            yield self._parse(held)

    def _filled(self, rows: list[tuple[int, str]]) -> int:
        """Return the number of rows without the empty ones that a spreadsheet adds at the end."""
        return next(
            (at + 1 for at in reversed(range(len(rows))) if rows[at][1].strip(',;|\t "')), 0
        )

    def _skip(self, what: str, line: int) -> None:
        self._skipped.setdefault(what, line)
        self._counts[what] += 1

    def _without_remarks(self, numbered: list[tuple[int, str]]) -> list[tuple[int, str]]:
        rows = []
        for at, (number, line) in enumerate(numbered):
            if line[:1] in "0123456789-" and line and line not in self._header:
                rows.append((number, line))
            elif not line.strip(" "):
                # In a single column this may be a lost sample, unless it follows every line.
                among = all(text.strip() for _, text in numbered[max(0, at - 2) : at])
                if self._table.width == 1 and among and 1 < at < len(numbered) - 1:
                    self._skip("is empty", number)
            elif self._is_remark(line):
                self._take_remark(number, line)
            else:
                rows.append((number, line))
        return rows

    def _is_remark(self, line: str) -> bool:
        if line in self._header or is_comment(line):
            return True
        cells = self._table.notation.split(line)
        return not any(map(is_value, cells)) and any(map(is_words, cells))

    def _take_remark(self, number: int, line: str) -> None:
        rate_hz = stated_rate_hz([line])
        cells = [cell for cell in self._table.notation.split(line) if cell]
        retitled = len(cells) > 1 and len(set(cells) & set(self._table.titles)) > len(cells) / 2
        same = cells == [title for title in self._table.titles if title]
        if line not in self._header and (
            (retitled and not same) or rate_hz not in (None, self._form.stated_hz)
        ):
            raise InputError(
                f"{self._where(number)} begins a recording with other columns or another rate. "
                "Save each recording in a file of its own."
            )
        if line in self._header or same:
            self.header_lines.append(number)
            self._skip("repeats the header", number)
        elif (
            self._table.width == 1
            and not is_comment(line)
            and re.fullmatch(r"\w\S*|#\S*[!?]|.*\d[.,]\d.*", line)
        ):
            raise self._no_number(number, 0, line)
        else:
            self._skip("holds no samples", number)

    def _is_cut(self, lines: list[str], ended: bool) -> bool:
        *others, last = (self._table.notation.split(line) or [""] for line in lines)
        if len(last) < min(map(len, others)) and not is_words(last[-1]):
            return True
        if ended:
            return False
        if len(last) < self._fewest:
            return True
        # A number that has lost its last digits is still a number.
        above = [row[-1] for row in others]
        numeric = all(map(is_value, above))
        return numeric and (not is_value(last[-1]) or _has_lost_digits(last[-1], above))

    def _parse(self, rows: list[tuple[int, str]]) -> TablePiece:
        notation = self._table.notation
        separator, width = notation.separator, len(self._form.columns)
        # pandas pads short rows and may drop the end of long ones, so it gets only even rows.
        direct = separator not in (SPACES, ", ")
        joint = separator if direct else "\t"
        lines = [
            line
            if direct and line.count(joint) == width - 1 and '"' not in line
            else self._evened(number, line, joint)
            for number, line in rows
        ]
        frame = pd.read_csv(
            io.BytesIO(("\n".join(lines) + "\n").encode()),
            sep=joint,
            names=range(width),
            usecols=[*self._numbers, *self._texts],
            dtype=dict.fromkeys(self._texts, object),
            decimal=notation.decimal if notation.decimal != joint else ".",
            keep_default_na=False,
            na_values=["", "nan", "NaN"],
            skipinitialspace=True,
            skip_blank_lines=False,
            low_memory=False,
        )
        numbers = np.array([number for number, _ in rows])
        texts = {at: frame[at].fillna("").to_numpy(object) for at in self._texts}
        for at in set(self._form.places("time")) & texts.keys():
            for row, text in enumerate(texts[at]):
                if ":" not in text and is_words(text.strip()):
                    raise self._no_number(rows[row][0], at, text)
        return TablePiece(
            numbers, {at: self._column(frame[at], at, numbers) for at in self._numbers}, texts
        )

    def _evened(self, number: int, line: str, joint: str) -> str:
        """Return a line with exactly one cell for each column."""
        width = len(self._form.columns)
        cells = self._table.notation.split(line)
        filled = [cell for cell in cells if not is_absent(cell)]
        markers = self._form.places("marker")
        if markers and len(filled) == 2 and filled[0] == cells[0] and filled[1].startswith("/"):
            cells = [cells[0]] + [""] * (width - 1)  # an OSC event, however many commas lead to it
            cells[markers[-1]] = filled[1]
        if filled and (len(cells) < self._fewest or any(cells[width:])):
            raise InputError(
                f"{self._where(number)} has {len(cells)} cells, where the table has {width} "
                "columns. Mend or delete that line."
            )
        cells = cells[:width] + [""] * (width - len(cells))
        if '"' in line:
            cells = ['"' + cell.replace('"', '""') + '"' for cell in cells]
        return joint.join(cells) or '""'

    def _column(self, cells: Any, column: int, lines: Array) -> Array:
        if cells.dtype.kind in "fiub":
            return np.asarray(cells.to_numpy(float))
        values = np.empty(len(cells))
        for at, cell in enumerate(cells.tolist()):
            try:
                values[at] = self._table.notation.number(cell) if isinstance(cell, str) else cell
            except ValueError:
                raise self._no_number(int(lines[at]), column, cell) from None
        return values

    def _no_number(self, line: int, column: int, cell: str) -> InputError:
        cause = "which is no number as the rest of the file writes them"
        if is_moment(cell) or re.fullmatch(r"\d+[-. ]+[^\W\d]{3,4}|[^\W\d]{3,4}[-. ]+\d+", cell):
            cause = "so a spreadsheet has probably turned a number into a date"
        return InputError(
            f"{self._where(line)} has '{cell[:30]}' for {self._form.columns[column].label}, "
            f"{cause}. Mend or delete that line, or give the file as it was recorded."
        )

    def _where(self, line: int) -> str:
        return (
            f"{'Column' if self._table.channels_in_rows else 'Line'} {line} of {self._table.name}"
        )


def _has_lost_digits(cell: str, above: list[str]) -> bool:
    """Return whether a number is shorter than those above it, which all have one length."""
    decimals = [len(re.sub(r"^[^.,]*", "", each)) for each in (cell, *above)]
    if any(decimals):
        return len(set(decimals[1:])) == 1 and decimals[0] < decimals[1]
    lengths = {len(each) for each in above}
    return len(lengths) == 1 and len(cell) < min(lengths) > _DIGITS_OF_AN_OFFSET
