"""What one cell of a table holds: a number, a time, words or nothing."""

import csv
import math
import re
from collections.abc import Sequence
from dataclasses import dataclass

from closedloop.errors import InputError

SPACES = " "  # as a separator, any run of blanks
_ABSENT = frozenset(("", "nan", "-nan", "na", "n/a", "#n/a", "null", "none", "inf", "-inf"))
_NUMERAL = re.compile(
    r"[-+]?(\d+([.,']\d+)*\.?|[.,]\d+|\d{1,3}( \d{3})+([.,]\d+)?)(e[-+]?\d+)?", re.I
)
_MOMENT = re.compile(
    r"(\d{1,4}[-/.]\d\d?[-/.]\d{1,4}[ T_]*|\d\d?[ -][a-z]{3,9}[ -]\d{2,4} )?"
    r"\d\d?:\d\d(:\d\d)?([.,:]\d+)?"
    r" ?([AP]M|Z|UTC|[-+]\d\d:?\d\d)?"
    r"|\d{1,4}[-/]\d\d?[-/]\d{1,4}|\d\d?\.\d\d?\.\d{4}",
    re.I,
)
_GROUPED = {
    ".": re.compile(r"[-+]?[1-9]\d{0,2}([,' ]\d{3})+(\.\d*)?"),
    ",": re.compile(r"[-+]?[1-9]\d{0,2}([.' ]\d{3})+(,\d*)?"),
}
_RESAVE = "Give the file as it was recorded, or save it with decimal points and no digit grouping."


@dataclass(frozen=True)
class Notation:
    """Says how a file separates its cells and writes its numbers."""

    separator: str
    decimal: str = "."
    grouped: bool = False  # whether the file is known to separate thousands
    mixed: bool = False  # whether it is known to have both decimal marks

    def split(self, line: str) -> list[str]:
        """Return a line's cells, without their quotes and padding."""
        separator = self.separator
        if '"' not in line:
            cells = line.split(None if separator == SPACES else separator)
        else:
            if separator in (SPACES, ", "):
                line = line.strip().replace("\t", " ").replace(separator, " ")
                separator = " "
            try:
                cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
            except csv.Error:
                cells = [line]
        return [cell.strip() for cell in cells]

    def number(self, cell: str) -> float:
        """Return a cell's number, or NaN if it is empty. Raise ValueError for anything else."""
        cell = cell.strip().strip("'")
        if is_absent(cell):
            return math.nan
        if not self.mixed and _GROUPED[self.decimal].fullmatch(cell):
            if not self.grouped:
                raise ValueError(cell)
            cell = re.sub(f"[^-0-9{self.decimal}]", "", cell)
        if "_" in cell:  # which Python alone takes for a digit separator
            raise ValueError(cell)
        return float(cell.replace(",", "."))


def is_absent(cell: str) -> bool:
    return cell.casefold() in _ABSENT


def is_comment(line: str) -> bool:
    """Return whether a line begins with # or %, and not with a spreadsheet's #N/A or #DIV/0!."""
    line = line.lstrip('" ')
    return line.startswith(("#", "%")) and not re.match(r"#(N/A|[A-Z/0]+[!?])", line)


def is_moment(cell: str) -> bool:
    """Return whether a cell holds a date or a time of day."""
    return bool(_MOMENT.fullmatch(cell))


def is_value(cell: str) -> bool:
    """Return whether a cell holds a number in any notation, a date or a time."""
    return bool(_NUMERAL.fullmatch(cell.strip("'"))) or is_moment(cell)


def is_words(cell: str) -> bool:
    return not (is_absent(cell) or is_value(cell))


def find_notation(name: str, separator: str, rows: Sequence[Sequence[str]]) -> Notation:
    """Return the notation that some rows of samples prove, or refuse one that they leave open."""
    numerals = [c for row in rows for c in row if _NUMERAL.fullmatch(c) and not is_moment(c)]
    marked = {mark: [cell for cell in numerals if mark in cell] for mark in ".,"}
    # 1,234 may be a thousand; 0,234 and 1,23 and 1234,567 and 1.234,5 can only be fractions.
    proven = {
        mark: sum(
            cell.count(mark) == 1 and not _GROUPED[other].fullmatch(cell) for cell in marked[mark]
        )
        for mark, other in (".,", ",.")
    }
    decimal = "," if proven[","] > proven["."] else "."
    other = "," if decimal == "." else "."
    for cell in numerals:
        if cell.count(decimal) > 1:
            raise InputError(
                f"{name} holds the number '{cell}', in which a spreadsheet has probably taken the "
                f"decimal point for a thousands separator. {_RESAVE}"
            )
    doubtful = [cell for cell in numerals if _GROUPED[decimal].fullmatch(cell)]
    # Only 1,234.5 or 1,234,567 proves that thousands are separated.
    grouped = any(decimal in cell or cell.count(other) != 1 for cell in doubtful)
    mixed = bool(proven[other]) and not grouped
    if doubtful and not (grouped or mixed):
        raise InputError(
            f"{name} holds numbers such as '{doubtful[0]}', where '{other}' may be a decimal mark "
            f"or a thousands separator. {_RESAVE}"
        )
    return Notation(separator, decimal, grouped, mixed)
