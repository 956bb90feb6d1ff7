"""What `closedloop networks` leaves on disk."""

import json
from pathlib import Path
from typing import Any, TypedDict

from closedloop.errors import InputError
from closedloop.store.tsv import TableFile
from closedloop.whole_files import try_writing_in

FORMAT = 1
TABLE = "networks.tsv"
IMAGE = "networks.nii.gz"
SUMMARY = "networks.json"
REPORT = "report.html"


class NetworkResults(TypedDict):
    """A person's networks.json, which `networks` also returns."""

    format: int
    version: str
    networks: list[dict[str, Any]]  # the rows of networks.tsv
    findings: list[str]
    caveats: list[str]
    templates: str
    head: str
    band: str
    bands_hz: list[list[float]]
    ica: str
    grid: str
    inverse: str
    regularisation: float | str
    components: int
    mdl: int
    steady_limit: float
    seconds: int
    seed: int
    recordings: list[dict[str, Any]]


def require_free(folder: Path) -> None:
    """Raise `InputError` unless the folder is new or empty, and can be written.

    That is better learnt before the minutes of work than after.
    """
    try:
        if folder.exists() and (not folder.is_dir() or any(folder.iterdir())):
            raise InputError(
                f"{folder} already exists, and is never overwritten. Choose a new --out."
            )
        try_writing_in(folder)
    except OSError as error:
        raise _unwritable(folder, error) from None


def write_folder(folder: Path, summary: NetworkResults, image: Any, page: str) -> None:
    """Write the table, image, report and summary. The summary goes last, to mark it whole."""
    require_free(folder)
    rows = summary["networks"]
    try:
        folder.mkdir(parents=True, exist_ok=True)
        table = TableFile(folder / TABLE, rows[0])
        with table.file:
            for row in rows:
                table.append(row.values())
        image.to_filename(folder / IMAGE)
        (folder / REPORT).write_text(page, "utf-8")
        (folder / SUMMARY).write_text(json.dumps(summary, indent=2) + "\n", "utf-8")
    except OSError as error:
        raise _unwritable(folder, error) from None


def _unwritable(folder: Path, error: OSError) -> InputError:
    return InputError(f"{folder} can't be written ({error.strerror}). Choose another --out.")
