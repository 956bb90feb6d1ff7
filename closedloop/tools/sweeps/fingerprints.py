"""What a run's result depends on besides its settings: files' contents, and a lab's own code."""

import hashlib
import inspect
import json
from collections.abc import Mapping
from dataclasses import replace
from importlib.metadata import version
from pathlib import Path
from typing import Any
from uuid import uuid4

import numpy as np

from closedloop.biomarkers.kinds import estimator_factory
from closedloop.eeg.readers.files import read_recording
from closedloop.errors import InputError
from closedloop.plugins import Factory, Family
from closedloop.protocol.schema import Protocol
from closedloop.stimulation.strategies.registry import strategy_factory
from closedloop.tools.batch.edition import edition
from closedloop.tools.sweeps.cells import Cell

Plugins = dict[tuple[Family, str], Factory]
_NUMERICS = ("mne", "numpy", "scipy", "scikit-learn", "python-picard")
_READ_SAMPLES = 20_000
# What a later session reads from an earlier one's folder.
_SESSION_FILES = ("summary.json", "protocol.toml", "feedback.tsv", "stimulation.tsv")


def software() -> list[str]:
    return [edition(), *map(version, _NUMERICS)]


def files_of(cell: Cell) -> list[str]:
    protocol, paths = cell.protocol, []

    def note(path: str) -> str:
        paths.append(path)
        return path

    protocol.with_files(note)
    paths += protocol.control.sessions if protocol.control else ()
    learner = getattr(cell.source, "learner", None)
    others = (*(block.session for block in protocol.stimulation_blocks), learner and learner.after)
    return [*paths, *filter(None, (*others, cell.recording))]


def content_digest(cell: Cell, path: str) -> str:
    if path == cell.recording:
        return _recording_digest(path)
    files = [Path(path, name) for name in _SESSION_FILES] if Path(path).is_dir() else [Path(path)]
    try:
        parts = [file.read_bytes() for file in files if len(files) == 1 or file.exists()]
    except OSError as error:
        raise InputError(f"Can't read {path}: {error.strerror}. Check the path.") from None
    return hashlib.sha256(b"".join(parts)).hexdigest()


def plugins_of(protocol: Protocol) -> Plugins:
    """A script's `register` reaches no worker, so these go along with each run."""
    used: Plugins = {
        ("biomarker", each.kind): estimator_factory(each.kind)
        for each in protocol.biomarkers.values()
    }
    for block in protocol.stimulation_blocks:
        used["strategy", block.strategy] = strategy_factory(protocol, block)
    return {
        key: factory
        for key, factory in used.items()
        if not str(getattr(factory, "__module__", "")).startswith("closedloop.")
    }


def code_digest(factory: Factory) -> str:
    """Of its whole file. Where there is none to read, as in a notebook, no run is ever reused."""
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
        for each in (cell.protocol, cell.source)
    ]
    return hashlib.sha256(json.dumps([settled(parts), code]).encode()).hexdigest()


def _recording_digest(path: str) -> str:
    """Of what is read, since formats spread a recording over several files, each in its way."""
    recording = read_recording(Path(path))
    montage = recording.header.montage
    header = replace(recording.header, name="", montage=None)
    facts = (header, montage and montage.as_lists(), recording.events)
    digest = hashlib.sha256(repr(facts).encode())
    if recording.stamps is not None:
        digest.update(recording.stamps.tobytes())
    for start in range(0, recording.length, _READ_SAMPLES):
        samples = recording.read(start, min(start + _READ_SAMPLES, recording.length))
        digest.update(np.ascontiguousarray(samples).tobytes())
    return digest.hexdigest()
