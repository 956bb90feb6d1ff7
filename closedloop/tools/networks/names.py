"""The text file that names the templates."""

import codecs
import csv
import re
import unicodedata
from collections import Counter
from collections.abc import Sequence
from pathlib import Path

from closedloop.errors import InputError, listing

_LARGEST_BYTES = 1_000_000
_NUMBERED = re.compile(r"(\d{1,9})(?:\.0)?[.:)]?[\s,;]+(\S.*)")
_COLOUR = re.compile(r"([\s,;]+\d+){3,4}$")
_HEADING = re.compile(r"(index|id|label|number|no\.?|value)[\s,;]+\S.*|names?|networks?", re.I)


def read_names(path: Path, numbers: Sequence[int], what: str) -> tuple[str, ...]:
    """Read a name for each of `numbers`, from a line each: in order, or behind its number.

    `what` says in error messages what is being named.
    """
    lines = _lines(path)
    if lines and _HEADING.fullmatch(lines[0].replace('"', "")):
        lines = lines[1:]
    numbered = [found for line in lines if (found := _NUMBERED.fullmatch(line))]
    if lines and len(numbered) == len(lines):
        by_number = {int(found[1]): _COLOUR.sub("", found[2]) for found in numbered}
        if len(by_number) < len(lines):
            raise InputError(f"{path} gives a number twice. Give each of the {what} one line.")
        if missing := [str(number) for number in numbers if number not in by_number]:
            raise InputError(
                f"{path} has no name for number {listing(missing)} of the {what}. Add it; "
                "numbers start at 1."
            )
        lines = [by_number[number] for number in numbers]
    elif len(lines) != len(numbers):
        raise InputError(
            f"{path} has {len(lines)} names for the {len(numbers)} {what}. Give one name a line, "
            "in their order and none for the background, or put its number before each."
        )
    names = tuple(_first_cell(line) for line in lines)
    if not all(names):
        raise InputError(f"{path} has an empty name. Give each of the {what} one.")
    if twice := [name for name, count in Counter(names).items() if count > 1]:
        raise InputError(f"{path} has {listing(twice)} more than once. Give each its own name.")
    return names


def _lines(path: Path) -> list[str]:
    try:
        with path.open("rb") as file:
            content = file.read(_LARGEST_BYTES + 1)
    except OSError as error:
        raise InputError(f"Can't read {path} ({error.strerror}). Check --names.") from None
    try:
        wide = content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
        text = content.decode("utf-16" if wide else "utf-8-sig")
    except UnicodeDecodeError:
        text = content.decode("cp1252", "replace")
    text = unicodedata.normalize("NFC", text.rstrip("\x1a"))
    if len(content) > _LARGEST_BYTES or re.search(r"[\x00-\x08\x0e-\x1f]", text):
        raise InputError(f"{path} is not a list of names. Give --names a text file, a name a line.")
    lines = (line.replace("\ufeff", "").strip() for line in text.splitlines())
    return [line for line in lines if line and not line.startswith("#")]


def _first_cell(line: str) -> str:
    """Return a line's name, without a spreadsheet's quotes and further columns."""
    cell = next(csv.reader([line[:1000].rstrip(",;")], delimiter="\t"), [""])[0]
    return " ".join(cell.split())
