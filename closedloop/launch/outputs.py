"""Where a session's results go: its folder, and LSL."""

import platform
from collections.abc import Mapping
from datetime import datetime
from importlib.metadata import version
from pathlib import Path
from typing import Any

from closedloop import __version__
from closedloop.drivers.lsl.outlets import Outlets
from closedloop.drivers.source import Source
from closedloop.eeg.layout import Layout
from closedloop.eeg.stream import samples_per_chunk
from closedloop.errors import InputError
from closedloop.protocol.schema import Protocol
from closedloop.session.recorder import GONE, Recorder
from closedloop.simulation.source import Simulation

_PACKAGES = ("mne", "numpy", "scipy", "scikit-learn", "python-picard", "pylsl")


def facts(layout: Layout, source: Source, notes: list[str]) -> dict[str, Any]:
    """What the summary knows from the start."""
    return {
        "started": datetime.now().astimezone().isoformat(timespec="seconds"),
        "source": {"name": layout.header.name, "live": source.live},
        "channels": dict(zip(layout.header.labels, layout.kinds, strict=True)),
        "eeg_channels": layout.eeg_names,
        "notes": notes,
        "versions": {"closedloop": __version__, "python": platform.python_version()}
        | {package: version(package) for package in _PACKAGES},
    } | ({"learnt": learner.skills} if (learner := getattr(source, "learner", None)) else {})


def open_folder(
    out: Path,
    protocol: Protocol,
    layout: Layout,
    source: Source,
    live: bool,
    group: str,
    field: Mapping[str, bytes],
) -> Recorder:
    """With copies of the files that the protocol names, so that the folder stands alone."""
    simulation = source if isinstance(source, Simulation) else None
    copies: dict[str, str] = {}

    def copied(path: str) -> str:
        return copies.setdefault(path, f"files/{len(copies) + 1}-{Path(path).name}")

    truth_units = simulation.truth_units if simulation else {}
    recorder = Recorder(out, protocol.with_files(copied), layout, live, truth_units)
    for path, copy in copies.items():
        recorder.file(copy, Path(path).read_bytes())
    for name, content in field.items():
        recorder.file(name, content)
    if simulation:
        recorder.file("scenario.toml", simulation.scenario.to_toml().encode())
    if protocol.blinded:
        recorder.file("sealed/group.txt", f"{group}\n".encode())
    return recorder


def require_written(recorder: Recorder) -> None:
    if recorder.error == GONE:
        raise InputError(
            f"The folder {recorder.folder} was moved or deleted, so the session was ended. If it "
            "was moved, it holds what came before: `closedloop report` opens it in its new place. "
            "Leave a folder where it is until its session is over."
        )
    if recorder.error:
        cause = recorder.error[0].upper() + recorder.error[1:]
        raise InputError(
            f"{cause}. What came before is kept in {recorder.folder}. Check that the drive has "
            "free space, and may be written to."
        )


def open_outlets(protocol: Protocol, layout: Layout, source: Source) -> Outlets | None:
    if not (source.live if protocol.signal.publish is None else protocol.signal.publish):
        return None
    units = {name: biomarker.unit for name, biomarker in protocol.biomarkers.items()}
    chunk = samples_per_chunk(protocol.signal.chunk_ms, layout.rate_hz)
    return Outlets(layout.eeg_names, protocol.rois, units, layout.rate_hz, chunk)
