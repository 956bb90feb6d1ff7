"""What a run's result depends on besides its settings: files' contents, and a lab's own code."""

import hashlib
import inspect
import json
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any
from uuid import uuid4

import numpy as np

from closedloop.calibration.calibration import is_saved_calibration
from closedloop.eeg.electrodes.montages import read_electrodes
from closedloop.eeg.readers.files import read_recording
from closedloop.errors import InputError
from closedloop.head.loading import load_head
from closedloop.plugins import Factory
from closedloop.protocol.paths import paths_in
from closedloop.protocol.tables.signal import Signal
from closedloop.store.folder import SessionFolder
from closedloop.tools.sweeps.cells import Cell

_READ_SAMPLES = 20_000


def files_of(cell: Cell) -> list[str]:
    """Return the paths of all the files and folders that a cell's runs read."""
    source = [str(cell.source)] if isinstance(cell.source, Path) else paths_in(cell.source)
    return [*paths_in(cell.protocol), *source, *map(str, cell.files.values())]


def content_digest(cell: Cell, path: str) -> str:
    keys = {key for key, file in cell.files.items() if str(file) == path}
    if path == cell.recording or ("calibration" in keys and not is_saved_calibration(Path(path))):
        return _recording_digest(path, cell.protocol.signal)
    if "head" in keys:
        return load_head(path).identity
    if "electrodes" in keys:  # some formats keep their unit or their landmarks in a second file
        return hashlib.sha256(repr(read_electrodes(Path(path)).as_lists()).encode()).hexdigest()
    files = _read_by_later_sessions(SessionFolder(path)) if Path(path).is_dir() else [Path(path)]
    digest = hashlib.sha256()
    try:
        for file in (each for each in files if len(files) == 1 or each.exists()):
            with file.open("rb") as content:  # piece by piece, since a video may be gigabytes
                hashlib.file_digest(content, lambda: digest)
    except OSError as error:
        raise InputError(f"Can't read {path}: {error.strerror}. Check the path.") from None
    return digest.hexdigest()


def code_digest(factory: Factory) -> str:
    """Digest a factory's whole file. If it has none, as in a notebook, no run is ever reused."""
    try:
        source = Path(inspect.getfile(factory)).read_bytes()
        captured = [each.cell_contents for each in getattr(factory, "__closure__", None) or ()]
        return hashlib.sha256(source + repr((factory.__qualname__, captured)).encode()).hexdigest()
    except (OSError, TypeError, ValueError):
        return uuid4().hex


def cell_digest(cell: Cell, contents: Mapping[str, str], code: list[str]) -> str:
    """Files count by what they hold, so a study that is moved or renamed keeps its runs."""

    def settled(value: Any) -> Any:
        if isinstance(value, dict):
            return {key: settled(each) for key, each in value.items()}
        if isinstance(value, list):
            return [settled(each) for each in value]
        if type(value) is int:  # 4 and 4.0 are one setting
            return float(value)
        return contents.get(value, value) if isinstance(value, str) else value

    parts = [
        str(each)
        if isinstance(each, Path)
        else each.model_dump(mode="json", exclude={"description"})
        for each in (cell.protocol, cell.source, cell.profile)
        if each
    ]
    files = {key: str(path) for key, path in cell.files.items()}
    text = json.dumps([settled([*parts, files]), code], default=str)
    return hashlib.sha256(text.encode()).hexdigest()


def _read_by_later_sessions(folder: SessionFolder) -> list[Path]:
    tables = [folder.table("feedback"), folder.table("stimulation")]
    return [folder.summary_file, folder.protocol_file, *tables]


def _recording_digest(path: str, signal: Signal) -> str:
    """Digest what is read, since formats spread a recording over several files, each in its way."""
    recording = read_recording(Path(path), signal)
    montage = recording.header.montage
    header = replace(recording.header, name="", montage=None)
    facts = (header, montage and montage.as_lists(), recording.events)
    digest = hashlib.sha256(repr(facts).encode())
    if recording.breaks:
        digest.update(repr(recording.breaks).encode())
    if recording.stamps is not None:
        digest.update(recording.stamps.tobytes())
    for start in range(0, recording.length, _READ_SAMPLES):
        samples = recording.read(start, min(start + _READ_SAMPLES, recording.length))
        digest.update(np.ascontiguousarray(samples).tobytes())
    return digest.hexdigest()
