"""The text file that names the templates."""

import codecs
import re
import unicodedata
from collections import Counter
from collections.abc import Sequence
from pathlib import Path

from closedloop.errors import InputError, listing
from closedloop.tools.networks.atlas.name_table import numbers_and_names

_LARGEST_BYTES = 1_000_000
# A spreadsheet's empty row, its hint at the separator, and a comment, which a colour is not.
_NO_ENTRY = re.compile(r'[\s,;|"]*|"?sep=."?|\s*#(?![0-9a-f]{6,8}[,;\t]).*', re.I)


def read_names(path: Path, numbers: Sequence[int], what: str) -> tuple[str, ...]:
    """Read a name for each of `numbers`, from a line each: in order, or behind its number.

    `what` says in error messages what is being named.
    """
    lines = _lines(path)
    try:
        entries = numbers_and_names(lines)
    except ValueError as error:
        raise InputError(
            f"Can't read names from {path}: {error}. Give a column 'index' and a column 'name'."
        ) from None
    names = tuple(name for _, name in entries)
    if entries and entries[0][0] is not None:
        by_number = dict(entries)
        if len(by_number) < len(entries):
            raise InputError(f"{path} gives a number twice. Give each of the {what} one line.")
        if missing := [str(number) for number in numbers if number not in by_number]:
            raise InputError(
                f"{path} has no name for number {listing(missing)} of the {what}. Add it; "
                "numbers start at 1."
            )
        names = tuple(by_number[number] for number in numbers)
    elif len(names) != len(numbers):
        raise InputError(
            f"{path} has {len(names)} names for the {len(numbers)} {what}. Give one name a line, "
            "in their order and none for the background, or put its number before each."
        )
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
    lines = (
        line.replace("\ufeff", "").replace("\xa0", " ").strip(" ") for line in text.splitlines()
    )
    return [line for line in lines if not _NO_ENTRY.fullmatch(line)]
