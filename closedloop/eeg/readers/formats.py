"""Which reader a binary file needs, by its ending and, where formats share one, its content."""

import re
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import mne

from closedloop.arrays import Array
from closedloop.eeg.readers.companions import beside, in_lower_case
from closedloop.eeg.readers.makers.ant import read_ant
from closedloop.eeg.readers.makers.bci2000 import is_bci2000, read_bci2000
from closedloop.eeg.readers.makers.curry import read_curry
from closedloop.eeg.readers.makers.edf import read_edf
from closedloop.eeg.readers.makers.neuroscan import read_neuroscan
from closedloop.eeg.readers.matlab.arrays import read_matlab
from closedloop.eeg.readers.mne_raw import from_raw
from closedloop.eeg.readers.xdf import read_xdf
from closedloop.eeg.recording import Recording
from closedloop.errors import missing_extra
from closedloop.protocol.tables.signal import Signal

XDF_ENDINGS = (".xdf", ".xdfz", ".xdf.gz")
_EGI_VERSIONS = range(2, 8)


def read_binary(path: Path, part: str, signal: Signal) -> Recording:
    """Open a recording. `part` names a stream or a variable, in a format that holds several.

    A file that can't be read raises whatever its parser met.
    """
    ending = path.suffix.lower()
    start = b""
    if path.is_file():
        with path.open("rb") as file:
            start = file.read(16)
        if not start:
            raise ValueError("it is empty")
    if path.name.lower().endswith(XDF_ENDINGS):
        return read_xdf(path, part, signal)
    if ending in (".mat", ".set"):
        return read_matlab(path, part, signal)
    if ending in (".edf", ".bdf", ".gdf", ".rec"):
        return read_edf(path, signal)
    if is_bci2000(start):
        return read_bci2000(path)
    if ending == ".cnt" and start.startswith((b"RIFF", b"RF64")):
        _require("antio", "an ANT file")
        lower, _links = in_lower_case(path)  # needed only until the file is open
        return read_ant(lower).described(name=path.name)
    if ending == ".cnt":
        return read_neuroscan(path)
    if ending == ".cdt" or (ending == ".dat" and beside(path, ".dap")):
        _require("curryreader", "a Curry file")
        return read_curry(path)
    if ending == ".eeg":
        if not re.match(rb"(EEG|QI|DAE)-\d", start):
            raise ValueError(
                f"it is no file of Nihon Kohden's, and BrainVision's header, {path.stem}.vhdr, is "
                "not beside it"
            )
        return _nihon_kohden(path)
    return _through_mne(path, _reader(path, start))


def _reader(path: Path, start: bytes) -> Callable[..., Any]:
    """Return MNE's reader, with the options that `read_raw` would not give it."""
    ending = path.suffix.lower()
    reader: Callable[..., Any] = mne.io.read_raw
    if ending == ".mff":
        _require("mffpy", "an EGI folder")
    elif ending == ".mefd":
        _require("pymef", "a MEF folder")
    elif ending == ".raw":
        version = int.from_bytes(start[:4], "big")
        if version not in _EGI_VERSIONS:
            raise ValueError("it is not EGI's simple binary format, which has this ending")
        if version % 2:
            raise ValueError("it holds epochs, and no continuous recording")
        reader = mne.io.read_raw_egi
    elif ending == ".data":
        reader = partial(mne.io.read_raw_nicolet, ch_type="eeg")
    elif re.fullmatch(r"\.ns[1-6]", ending):
        reader = mne.io.read_raw_nsx
    elif ending == ".dat":
        raise ValueError(
            "it is no file of BCI2000's, and no header is beside it: neither Curry's .dap, "
            "BrainVision's .vhdr nor Persyst's .lay"
        )
    elif path.is_dir() and ending != ".ds":
        raise ValueError("it is a folder, but neither a session's nor EGI's .mff")
    return reader


def _through_mne(path: Path, reader: Callable[..., Any]) -> Recording:
    lower, links = in_lower_case(path)
    raw = reader(lower, verbose="error")
    recording = from_raw(raw, path.name)
    # MNE scales these to microvolts, and calls them volts.
    extras = raw._raw_extras[0]
    if path.suffix.lower() == ".nxe" or (extras.get("bits") and extras.get("value_range")):
        units = tuple("µV" if unit == "V" else unit for unit in recording.header.units)
        recording = recording.described(units=units)

    def read(start: int, stop: int, _kept: object = links) -> Array:
        return recording.read(start, stop)

    return replace(recording, read=read)


def _nihon_kohden(path: Path) -> Recording:
    try:
        raw = mne.io.read_raw_nihon(path, verbose="error")
    except UnicodeDecodeError:
        raw = mne.io.read_raw_nihon(path, encoding="latin1", verbose="error")
    return from_raw(raw, path.name)


def _require(package: str, what: str) -> None:
    if find_spec(package) is None:
        raise missing_extra(f"Reading {what}", "formats")
