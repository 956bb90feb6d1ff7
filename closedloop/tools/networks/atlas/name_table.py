"""Finds the numbers and the names in a list or a table of networks."""

import csv
import re

_WHOLE = re.compile(r"(\d{1,9})(?:[.,]0+)?(?:[eE]\+?0+)?[.:)]?")
_NUMBERED = re.compile(_WHOLE.pattern + r"[\s,;]+(\S.*)")
_NO_NAME = re.compile(r"|[-+\d.,\s%()\[\]]+(e[-+]?\d+)?|#[0-9a-f]{3,8}|n/a", re.I)
_COLOUR = re.compile(r"([\s,;]+\d+){3,4}$")
# The better titles come first.
_NAME_TITLES = (r"(network|label|roi|region|full|long)?names?", r"networks?", r"labels?|regions?")
_NUMBER_TITLES = (
    r"(network|label|roi)?(index|idx|id|number|num|no|nr|value)",
    r"labels?|networks?",
)


def numbers_and_names(lines: list[str]) -> list[tuple[int | None, str]]:
    """Return each network's name, with its number if all have one.

    A table whose columns can't be told apart raises ValueError.
    """
    rows = _table(lines)
    entries = _from_columns(rows) if rows else _from_lines(lines)
    return [(number, " ".join(name.split())) for number, name in entries]


def _cells(line: str, separator: str) -> list[str]:
    cells = next(csv.reader([line[:1000]], delimiter=separator, skipinitialspace=True), [])
    return [re.sub(r"^(['‘“])(.*)['’”]$", r"\2", cell.strip()) for cell in cells]


def _table(lines: list[str]) -> list[list[str]]:
    """Return the rows of cells, without a title above them; or none if the lines are no table."""
    for separator in "\t;,|":
        rows = [_cells(line, separator) for line in lines]
        filled = [sum(map(bool, row)) for row in rows]
        first = next((n for n, count in enumerate(filled) if count > 1), len(rows))
        body = rows[first:]
        if not body or first > max(len(body), 2) or any(len(row) < 2 for row in body):
            continue
        numbered = any(_WHOLE.fullmatch(cell) for cell in body[-1])
        titled = _is_heading(body[0])
        if first and not (numbered or titled):
            continue
        # In "Salience, ventral" the comma belongs to the name.
        prose = separator == "," and any(re.search(r'[^\d"\'], +[^\W\d]', line) for line in lines)
        if not prose or titled or (numbered and len({len(row) for row in body}) == 1):
            width = max(map(len, body))
            return [row + [""] * (width - len(row)) for row in body]
    return []


def _titled(titles: list[str], patterns: tuple[str, ...]) -> list[int]:
    """Return the columns with one of these titles, the best first."""
    plain = [re.sub(r"[\W_]", "", title.casefold()) for title in titles]
    return [n for each in patterns for n, title in enumerate(plain) if re.fullmatch(each, title)]


def _is_heading(cells: list[str]) -> bool:
    known = _titled(cells, _NAME_TITLES + _NUMBER_TITLES)
    return bool(known) and not any(map(_WHOLE.fullmatch, cells))


def _from_columns(rows: list[list[str]]) -> list[tuple[int | None, str]]:
    titles: list[str] = []
    while len(rows) > 1 and (
        _is_heading(rows[0])
        or (any(map(_WHOLE.fullmatch, rows[-1])) and not any(map(_WHOLE.fullmatch, rows[0])))
    ):
        titles = rows.pop(0)
    columns = list(zip(*rows, strict=True))
    texts = [n for n, cells in enumerate(columns) if not all(map(_NO_NAME.fullmatch, cells))]
    if not texts:
        raise ValueError("none of its columns holds names")
    name = next((n for n in _titled(titles, _NAME_TITLES) if n in texts), texts[0])
    counting = {
        n: tuple(int(found[1]) for found in matches if found)
        for n, cells in enumerate(columns)
        if all(matches := list(map(_WHOLE.fullmatch, cells)))
    }
    called = [n for n in _titled(titles, _NUMBER_TITLES) if any(columns[n]) and n not in texts]
    # Without titles, one number after the name is its own, and several are its colour.
    before = [n for n in counting if n < name]
    chosen = called[:1] or before or (list(counting) if len(counting) == 1 and not titles else [])
    lacking = not chosen and any(any(map(_WHOLE.fullmatch, columns[n])) for n in range(name))
    if lacking or any(n not in counting for n in chosen):
        raise ValueError("not every row has a whole number")
    if len({counting[n] for n in chosen}) > 1:
        raise ValueError("more than one of its columns may hold the numbers")
    numbers = counting[chosen[0]] if chosen else (None,) * len(rows)
    return list(zip(numbers, columns[name], strict=True))


def _from_lines(lines: list[str]) -> list[tuple[int | None, str]]:
    lines = [_unquoted(line.strip(",;\t")) for line in lines]
    if lines and not _NUMBERED.fullmatch(lines[0]):
        words = re.split(r"[\s,;]+", lines[0])
        numbered_below = len(lines) > 1 and all(map(_NUMBERED.fullmatch, lines[1:]))
        called = _is_heading(lines[:1]) or _titled(words[:1], _NUMBER_TITLES[:1])
        if called or (numbered_below and _is_heading(words)):
            lines = lines[1:]
    numbered = [found for line in lines if (found := _NUMBERED.fullmatch(line))]
    if len(numbered) < len(lines):
        return [(None, _unquoted(line.partition("\t")[0])) for line in lines]
    return [
        (int(found[1]), _unquoted(_COLOUR.sub("", found[2]).partition("\t")[0]))
        for found in numbered
    ]


def _unquoted(text: str) -> str:
    found = re.fullmatch(r"""["'“‘]((?:[^"]|"")*)["'”’]""", text.strip())
    return found[1].replace('""', '"') if found else text.strip()
