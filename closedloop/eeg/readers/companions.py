"""Recordings that are several files, or whose endings are in upper case."""

import os
import tempfile
from pathlib import Path

# For a file that only accompanies another, the endings of the one to open.
_MAIN_ENDINGS = {
    ".eeg": (".vhdr", ".ahdr"),
    ".vmrk": (".vhdr",),
    ".amrk": (".ahdr",),
    ".dat": (".vhdr", ".lay", ".set"),
    ".seg": (".vhdr",),
    ".fdt": (".set",),
    ".head": (".data",),
    ".evt": (".cnt",),
    ".trg": (".cnt",),
    **dict.fromkeys((".21e", ".pnt", ".log"), (".eeg",)),
    **dict.fromkeys((".dap", ".rs3"), (".dat",)),
    **dict.fromkeys((".dpa", ".dpo", ".cef", ".ceo"), ("", ".cdt", ".dat")),
}


def beside(path: Path, ending: str) -> Path | None:
    """Return the file that has another ending in place of this one's, in either case."""
    files = (path.with_name(path.stem + each) for each in (ending, ending.upper()))
    return next((file for file in files if file.is_file()), None)


def main_file(path: Path) -> Path:
    """Return the file or folder by which the recording that `path` belongs to is opened."""
    if path.parent.suffix.lower() == ".mff" and path.suffix.lower() in (".bin", ".xml"):
        return path.parent
    if path.suffix.lower() == ".dat" and beside(path, ".dap"):
        return path  # Curry's own, whatever has been exported from it
    found = (beside(path, ending) for ending in _MAIN_ENDINGS.get(path.suffix.lower(), ()))
    return next(filter(None, found), path)


def in_lower_case(path: Path) -> tuple[Path, object]:
    """Return the path with its ending in lower case, on which several of MNE's readers insist.

    Where case matters, it lies in a folder of links that lasts as long as the second value does.
    """
    lower = path.with_suffix(path.suffix.lower())
    if lower.exists() and lower.samefile(path):
        return lower, None
    links = tempfile.TemporaryDirectory(prefix="closedloop-")
    files = {each.name: each for each in path.absolute().parent.iterdir()}
    renamed = {each.stem + each.suffix.lower(): each for each in files.values()}
    for name, file in (renamed | files | {lower.name: path.absolute()}).items():
        os.symlink(file, Path(links.name, name))  # noqa: PTH211
    return Path(links.name, lower.name), links
