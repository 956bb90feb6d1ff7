"""The lines of a text file, whatever its encoding and line ends, a few at a time."""

import codecs
import gzip
import io
import unicodedata
from collections.abc import Iterator
from pathlib import Path

from closedloop.errors import InputError

_BLOCK_CHARACTERS = 2_000_000
# UTF-32's little-endian mark begins with UTF-16's, so it is tried first.
_MARKS = (
    ((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE), "utf-32"),
    ((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE), "utf-16"),
)
# Left by editors, by joining files, and by a power cut during a recording.
_LITTER = {"\ufeff": "", "\u200b": "", "\x1a": "", "\0": ""}
_TYPOGRAPHY = {"\u03bc": "µ", "\u2212": "-", "\u2013": "-"}


def line_blocks(path: Path) -> Iterator[list[str]]:
    """Yield all lines without their ends, in blocks of a few megabytes.

    The very last one is empty if the file ends with a line end, as one that was cut doesn't.
    """
    with path.open("rb") as file:
        packed = file.read(2) == b"\x1f\x8b"
    with gzip.GzipFile(path) if packed else path.open("rb") as binary:
        encoding = _encoding(binary.read(65536), path.name)
        binary.seek(0)
        with io.TextIOWrapper(binary, encoding, "replace") as text:
            block = text.read(_BLOCK_CHARACTERS) + text.readline()
            while block:
                following = text.read(_BLOCK_CHARACTERS) + text.readline()
                block = unicodedata.normalize("NFKC", block)  # fixed spaces, full-width digits
                for odd, plain in (_LITTER | _TYPOGRAPHY).items():
                    block = block.replace(odd, plain)
                lines = block.split("\n")
                yield lines[:-1] if following else lines
                block = following


def _encoding(start: bytes, name: str) -> str:
    for marks, encoding in _MARKS:
        if start.startswith(marks):
            return encoding
    for encoding, high_bytes in (("utf-16-le", start[1::2]), ("utf-16-be", start[::2])):
        if high_bytes.count(0) > 0.9 * len(high_bytes) and start.count(0) < 0.6 * len(start):
            return encoding
    if start.startswith((b"PK\3\4", b"\xd0\xcf\x11\xe0")):
        raise InputError(
            f"{name} is a workbook or an archive, whatever its name says. Unpack it, or save its "
            "sheet as CSV."
        )
    if b"\0" in start.rstrip(b"\0")[:4096]:
        raise InputError(
            f"Can't read {name} as EEG: it holds binary data, and its ending promises text. Give "
            "the file the ending of its format."
        )
    try:
        codecs.getincrementaldecoder("utf-8")().decode(start)
    except UnicodeDecodeError:
        return "cp1252"  # numbers, sites and µ are the same in most code pages
    return "utf-8"
