"""Append-only tab-separated tables, in BIDS's manner."""

import csv
import math
import re
from collections.abc import Iterable, Iterator
from pathlib import Path

Cell = float | int | str | None
# What a spreadsheet would run as a formula. A lone sign or a signed number is harmless.
_FORMULA = re.compile(r"\s*([=@]|[+-](?![\d.]*$))")
_CONTROLS = re.compile(r"[\x00-\x1f\x85\u2028\u2029]")


class TableFile:
    def __init__(self, path: Path, columns: Iterable[str]) -> None:
        self.file = path.open("w", encoding="utf-8", newline="")
        self._writer = csv.writer(self.file, delimiter="\t", lineterminator="\n")
        self.append(columns)
        self.file.flush()

    def append(self, cells: Iterable[Cell]) -> None:
        self._writer.writerow(map(_spell, cells))


class _Number(str):
    """Spelt by us, so that it needs no guard."""


def seconds(time_s: float) -> str:
    return _Number(f"{time_s:.6f}")


def read_rows(path: Path) -> Iterator[dict[str, str]]:
    """The whole rows, as text; a crash may have cut the last one."""
    with path.open(encoding="utf-8", errors="replace", newline="") as file:
        yield from csv.DictReader((line for line in file if line.endswith("\n")), delimiter="\t")


def unspell(text: str) -> str:
    """Without the guard against spreadsheets."""
    return text[1:] if text.startswith("'") and _FORMULA.match(text[1:]) else text


def _spell(cell: Cell) -> str:
    if isinstance(cell, float):
        return f"{cell:.7g}" if math.isfinite(cell) else "n/a"
    if isinstance(cell, (_Number, int)):
        return str(cell)
    if isinstance(cell, str) and cell:
        text = _CONTROLS.sub(" ", cell)
        return f"'{text}" if _FORMULA.match(text) else text
    return "n/a"
