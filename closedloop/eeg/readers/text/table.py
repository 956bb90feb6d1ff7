"""The shape of a table of samples, found from its first lines: separator, titles and width."""

import re
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property, partial
from pathlib import Path
from statistics import median

import numpy as np

from closedloop.arrays import Array
from closedloop.eeg.readers.text.cells import (
    SPACES,
    Notation,
    find_notation,
    is_absent,
    is_comment,
    is_value,
    is_words,
)
from closedloop.eeg.readers.text.lines import line_blocks
from closedloop.eeg.readers.text.titles import is_familiar, is_unit, without_unit
from closedloop.eeg.readers.text.turning import turned
from closedloop.errors import InputError
from closedloop.protocol.limits import MAX_CHANNELS

_SEPARATORS = ("\t", ";", "|", ",", SPACES)
_HEAD_LINES = 300
_HEAD_CELLS = 4000
_WIDEST_LINE = 100_000  # in characters: enough to see that a line is a whole channel


@dataclass(frozen=True)
class TextTable:
    """Describes a file's table, and holds its first rows so that its maker can be told."""

    path: Path
    notation: Notation
    preamble: tuple[str, ...]  # the lines above the samples, without the titles
    titles: tuple[str, ...]  # empty if there are none; not always one a column
    rows: tuple[tuple[str, ...], ...]  # the first ones, each padded to the same width
    header: tuple[str, ...]  # all lines above the samples
    blocks: Callable[[], Iterator[list[str]]]  # all lines, as `line_blocks` gives them
    channels_in_rows: bool = False  # in the file; here they have been turned into columns

    @property
    def name(self) -> str:
        return self.path.name

    @property
    def width(self) -> int:
        return len(self.rows[0])

    @cached_property
    def numbers(self) -> Array:
        """These are the first rows as rows × columns, with NaN for whatever is no number."""
        numbers = np.full((len(self.rows), self.width), np.nan)
        for at, row in enumerate(self.rows):
            for column, cell in enumerate(row):
                with suppress(ValueError):
                    numbers[at, column] = self.notation.number(cell)
        return numbers

    def cells(self, column: int) -> list[str]:
        """Return those cells of a column's first rows that aren't empty."""
        return [
            row[column] for row in self.rows if column < len(row) and not is_absent(row[column])
        ]

    def values(self, column: int) -> Array:
        """Return the numbers in a column's first rows."""
        values = self.numbers[:, column] if column < self.width else np.empty(0)
        return np.asarray(values[np.isfinite(values)])


def open_table(path: Path) -> TextTable:
    """Find the table in a text file, or raise InputError with what is wrong with it."""
    blocks = partial(line_blocks, path)
    head = _head(blocks)
    separator = _separator(path.name, head)
    widths = [len(Notation(separator).split(line)) for line in head if line.strip()]
    wide = max(widths[-2:]) > (2 * MAX_CHANNELS if len(widths) > 1 else 16)
    if wide or (len(head) < _HEAD_LINES and widths[-1] > max(200, 4 * len(widths))):
        above, across = turned(path.name, blocks(), Notation(separator))
        table = _table(path, across, _head(across), "\t")
        return replace(table, preamble=above, channels_in_rows=True)
    return _table(path, blocks, head, separator)


def _head(blocks: Callable[[], Iterator[list[str]]]) -> list[str]:
    head: list[str] = []
    for block in blocks():
        head += [line[:_WIDEST_LINE] for line in block[:_HEAD_LINES]]
        if len(head) >= _HEAD_LINES or max(map(len, head)) == _WIDEST_LINE:
            break
    return head[:_HEAD_LINES]


def _is_one_quoted_cell(line: str) -> bool:
    match = re.fullmatch(r'"((?:[^"]|"")*)"[,;]*', line)
    return bool(match and re.search(r"[;\t]|, |,-|\.\d+,\d+[.,]", match[1]))


def _separator(name: str, head: list[str]) -> str:
    """Return the separator under which most cells of the later lines are values."""
    lines = [line for line in head if re.search(r"\d", line) and not is_comment(line)]
    lines = lines[len(lines) // 2 :]
    lines = [line[:2000] for line in lines[:: max(1, len(lines) // 30)]]

    if lines and all(map(_is_one_quoted_cell, lines)):
        raise InputError(
            f"In {name}, each whole line is one cell in quotes, as after a spreadsheet opened it "
            "with the wrong separator. Give the file as it was recorded."
        )

    def share(separator: str) -> float:
        rows = [Notation(separator).split(line) for line in lines]
        if separator != "\t" and 2 * sum(len(row) > 1 for row in rows) <= len(rows):
            return 0.0
        cells = [cell for row in rows for cell in row if cell]
        # Spaces also occur within dates and words, so they must do clearly better.
        handicap = 0.8 if separator == SPACES else 1.0
        return handicap * sum(not is_words(cell) for cell in cells) / max(1, len(cells))

    # A tab, being in no cell, also stands for the separator of a single column.
    tabbed = 2 * sum("\t" in line for line in lines) > len(lines)
    best = max(_SEPARATORS if tabbed else (*_SEPARATORS[1:], "\t"), key=share)
    if share(best) < 0.2:
        raise InputError(
            f"Can't read {name} as EEG: its first lines hold no table of numbers. Give a table "
            "with a row for each sample, and commas, semicolons, tabs or spaces between its cells, "
            "or a recording in a format such as .vhdr or .edf."
        )
    # On a computer with decimal commas, OpenBCI's older programs write "0, 12,34, -5,67".
    if best == "," and all(
        ", " in line and re.search(r"\d,\d", line) for line in lines[:-1] or lines
    ):
        cells = [cell for line in lines for cell in Notation(", ").split(line)]
        if not any(re.fullmatch(r"-?\d+\.\d+|.*,.*,.*", cell) for cell in cells):
            return ", "
    return best


def _table(
    path: Path, blocks: Callable[[], Iterator[list[str]]], head: list[str], separator: str
) -> TextTable:
    split = Notation(separator).split
    head = head[: max(150, _HEAD_CELLS // max(1, len(split(head[len(head) // 2]))))]
    cells = [[] if is_comment(line) else _trimmed(split(line)) for line in head]
    first = _first_row(path.name, cells)
    rows = [row for row in cells[first:] if any(map(is_value, row))]
    if len(rows) > 2 and len(rows[-1]) != len(rows[-2]):
        rows.pop()  # it may have been cut
    # A stray long line must not widen the table, but a column that is often empty does.
    lengths = Counter(map(len, rows))
    usual = lengths.most_common(1)[0][0]
    width = max(usual, *(n for n, count in lengths.items() if count > 2 or n == usual))

    titles, title_line, start = _titles(head, first, width, separator)
    if _only_counts(cells[first]) and len(cells[first]) >= width and not titles:
        rows, start = rows[1:] or rows, first + 1  # pandas numbers the columns that have no name
    if separator == "," and len(titles) != width:
        if _is_one_column(path.name, rows, titles):
            return _table(path, blocks, head, "\t")
        _refuse_split_numbers(path.name, rows)
    if titles and usual <= len(titles):
        width = len(titles)
    padded = tuple((*row[:width], *[""] * (width - len(row))) for row in rows)
    notation = find_notation(path.name, separator, padded)
    preamble = tuple(line for at, line in enumerate(head[:start]) if at != title_line)
    return TextTable(path, notation, preamble, tuple(titles), padded, tuple(head[:start]), blocks)


def _trimmed(cells: list[str]) -> list[str]:
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _first_row(name: str, cells: list[list[str]]) -> int:
    """Return the first line that is like those further down. "Rate, 250" is not."""
    counts = [sum(map(is_value, row)) for row in cells]
    later = [at for at, count in enumerate(counts) if count]
    if not later:
        raise InputError(f"Can't read {name} as EEG: it holds no samples. Give a whole recording.")
    later = later[len(later) // 2 :]
    # Columns at lower rates fill some rows only, so the emptier rows are the measure.
    enough = min(0.6 * median(counts[at] for at in later), 4)
    begins_with_words = 2 * sum(is_words(cells[at][0]) for at in later) > len(later)
    return next(
        at
        for at, row in enumerate(cells)
        if counts[at] >= enough and (begins_with_words or counts[at] > 2 or not is_words(row[0]))
    )


def _titles(head: list[str], first: int, width: int, separator: str) -> tuple[list[str], int, int]:
    """Return the columns' titles, their line, and the number of lines above the samples."""
    lines = [_title_cells(line, width, separator) for line in head[:first]]
    offered = []
    for at, cells in enumerate(lines):
        named = [cell for cell in cells if cell]
        # Settings, such as "Rate: 250", and units are no titles.
        worded = [
            c
            for c in named
            if is_words(c) and re.match(r"[\w(\[]", c) and not re.search("[:=!]", c)
        ]
        if 2 * len(worded) <= len(named) or 2 * sum(map(is_unit, named)) > len(named):
            continue
        familiar = sum(map(is_familiar, named))
        # Any sentence has the right number of words for some table.
        prose = separator == SPACES or is_comment(head[at]) or (width == 1 and " " in named[0])
        if len(cells) == width and (familiar or not prose):
            offered.append((familiar, at))
        elif familiar >= 2 and (not prose or 2 * familiar > len(named)):
            offered.append((familiar - 1, at))
    if not offered:
        while (
            width == 1 and first and head[first - 1].strip() and is_absent(head[first - 1].strip())
        ):
            first -= 1
        return [], first, first
    at = max(offered)[1]
    titles, below = lines[at], lines[at + 1] if at + 1 < first else []
    if any(map(is_value, below)) or all(map(is_absent, below)):
        return titles, at, at + 1
    for column, unit in enumerate(below[: len(titles)]):
        if is_unit(unit) and not without_unit(titles[column])[1]:
            titles[column] += f" ({unit.strip('()[]')})"
    return titles, at, at + 2


def _title_cells(line: str, width: int, separator: str) -> list[str]:
    line = line.lstrip("#% ").rstrip()
    cells = _trimmed([cell.strip("'") for cell in Notation(separator).split(line)])
    if separator == SPACES and len(cells) > width and re.search(r"\s\s|\t|,", line):
        return re.split(r"\s{2,}|\t|, ?", line)  # a title may have a space in it
    if len(cells) == 1 < width:  # titles that were typed in, with another separator
        return max((_trimmed(Notation(other).split(line)) for other in ",;\t"), key=len)
    return cells


def _only_counts(cells: list[str]) -> bool:
    numbers = cells[1:] if cells[0] == "" else cells
    counts = ([str(n + origin) for n in range(len(numbers))] for origin in (0, 1))
    return len(cells) > 1 and numbers in counts


def _has_split_fractions(rows: list[list[str]]) -> bool:
    """Return whether some cells are halves of numbers: no whole number is written 05 or -0."""
    whole = not any(re.fullmatch(r"[-+]?\d*[.,]\d+(e.*)?", c, re.I) for row in rows for c in row)
    return whole and any(re.fullmatch(r"0\d+(e.*)?", c, re.I) for row in rows for c in row[1:])


def _is_one_column(name: str, rows: list[list[str]], titles: list[str]) -> bool:
    """Return whether lines such as 12,5 are one number each."""
    if not all(re.fullmatch(r"[-+]?\d+(,\d+(e[-+]?\d+)?)?", ",".join(row), re.I) for row in rows):
        return False
    if len(titles) == 1 or _has_split_fractions(rows) or any(row[0] == "-0" for row in rows):
        return True
    if titles:
        return False
    raise InputError(
        f"{name} has lines such as '{','.join(rows[0])}', which may be two whole numbers or one "
        "with a decimal comma. Add a first line with a title for each column."
    )


def _refuse_split_numbers(name: str, rows: list[list[str]]) -> None:
    whole = all(re.fullmatch(r"[-+]?\d*", cell) for row in rows for cell in row)
    signed = {at for row in rows for at, cell in enumerate(row) if cell.startswith("-")}
    alternating = len(signed) > 1 and not any(at + 1 in signed for at in signed)
    if _has_split_fractions(rows) or (whole and alternating):
        raise InputError(
            f"{name} seems to have decimal commas, and commas between its cells too "
            f"('{','.join(rows[0])[:40]}'). Save it with decimal points, or with semicolons "
            "between the cells."
        )
