"""Finds and parses the files that describe a file of a BIDS dataset."""

import codecs
import csv
import io
import json
from pathlib import Path
from typing import Any

from closedloop.eeg.electrodes.text import decode

_ABSENT = ("n/a", "nan")
_MOST_LEVELS = 4  # the kind of data, the session, the subject and the dataset


def entities(path: Path) -> dict[str, str]:
    """Return the keys and values of a name such as `sub-01_task-rest_eeg.edf`."""
    pairs = (part.partition("-") for part in path.name.split("_")[:-1])
    return {key: value for key, _, value in pairs}


def sidecars(path: Path, ending: str, free: str = "") -> list[Path]:
    """Return the files such as `*_events.tsv` that apply to `path`, the most specific last.

    One applies if it lies in the same folder or above, and its name has no entity that the file's
    lacks, other than `free`.
    """
    own = entities(path).items()
    found: list[Path] = []
    for folder in path.absolute().parents[:_MOST_LEVELS]:
        fitting = [
            file
            for file in sorted(folder.glob(f"*{ending}"))
            if file.name.rpartition("_")[2] == ending
            and all(pair in own or pair[0] == free for pair in entities(file).items())
        ]
        found = sorted(fitting, key=lambda file: len(entities(file).keys() - {free})) + found
        if not (folder.name.startswith(("sub-", "ses-")) or folder.name in ("eeg", "ieeg")):
            break
    return found


def read_facts(files: list[Path]) -> dict[str, Any]:
    """Merge JSON files, of which the later hold. A damaged one raises ValueError."""
    facts: dict[str, Any] = {}
    for file in files:
        try:
            facts |= dict(json.loads(_text(file)).items())
        except (OSError, ValueError, AttributeError) as error:
            raise ValueError(f"{file.name} is damaged: {error}") from None
    return {key: value for key, value in facts.items() if value not in ("n/a", "", None)}


def read_table(file: Path, needed: str) -> list[dict[str, str]]:
    """Return a table's rows without their empty cells, or raise ValueError if it lacks a column."""
    try:
        text = _text(file).lstrip("\n")
        # A spreadsheet may have saved it with its own separator.
        separator = next((each for each in "\t;," if each in text.partition("\n")[0]), "\t")
        rows = csv.reader(io.StringIO(text), delimiter=separator)
        cells = [[cell.strip() for cell in row] for row in rows if "".join(row).strip()]
    except (OSError, csv.Error) as error:
        raise ValueError(f"{file.name} is damaged: {error}") from None
    titles = [title.casefold() for title in cells[0]] if cells else [needed]
    if needed not in titles:
        raise ValueError(f"{file.name} has no column '{needed}'")
    return [
        {
            title: cell
            for title, cell in zip(titles, row, strict=False)
            if cell and cell.casefold() not in _ABSENT
        }
        for row in cells[1:]
    ]


def _text(file: Path) -> str:
    content = file.read_bytes()
    if "\ufffd" in decode(content) and not content.startswith((codecs.BOM_UTF8, b"\xff", b"\xfe")):
        content = content.decode("cp1252", "replace").encode()  # such as the µ of a unit
    return decode(content)
