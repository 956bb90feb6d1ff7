"""Where a session's results go: its folder, LSL and OSC."""

import platform
from contextlib import ExitStack
from dataclasses import asdict
from datetime import datetime
from importlib.metadata import version
from pathlib import Path
from typing import cast

from closedloop import __version__
from closedloop.drivers.lsl.outlets import Outlets
from closedloop.drivers.osc import OscDisplay, require_osc
from closedloop.eeg.layout import Layout
from closedloop.eeg.stream import samples_per_chunk
from closedloop.eeg.units import milliamperes_in
from closedloop.errors import InputError
from closedloop.launch.origin import Beginning, SessionPlan
from closedloop.launch.stimulator.connection import is_playback
from closedloop.protocol.schema import Protocol
from closedloop.protocol.tables.osc import osc_destination
from closedloop.simulation.source import Simulation
from closedloop.store.folder import SignalName
from closedloop.store.summary import Facts
from closedloop.store.writer import Channels, FolderWriter

_PACKAGES = ("mne", "numba", "numpy", "scipy", "scikit-learn", "python-picard", "pylsl")


def facts(plan: SessionPlan, beginning: Beginning, displays: list[str]) -> Facts:
    """Return what the summary knows from the start."""
    layout = beginning.layout
    reference = plan.protocol.signal.reference or layout.wiring.usual_reference
    known: Facts = {
        **cast(Facts, plan.enrolment),
        "displays": displays,
        "started": datetime.now().astimezone().isoformat(timespec="seconds"),
        "source": {"name": layout.header.name, "live": plan.source.live},
        "channels": dict(zip(layout.header.labels, layout.kinds, strict=True)),
        "eeg_channels": list(layout.eeg_names),
        "reference": list(reference) if isinstance(reference, tuple) else reference,
        "wiring": asdict(layout.wiring),
        "notes": beginning.notes,
        "versions": {"closedloop": __version__, "python": platform.python_version()}
        | {package: version(package) for package in _PACKAGES},
    }
    if change := layout.rate_change:
        known["resampling"] = {"from_hz": change.from_hz, "delay_s": change.delay_s}
    if plan.source.live and is_playback(plan.source):
        known["played_back"] = True
    if isinstance(plan.source, Simulation) and plan.source.learner:
        known["learnt"] = plan.source.learner.skills  # which goes on changing
    if plan.window:
        known["versions"]["psychopy"] = version("psychopy")
    if stimulator := plan.stimulation.summary():
        known["stimulator"] = stimulator | {"blanks_pulses": plan.blanks_pulses}
    return known


def open_folder(out: Path, plan: SessionPlan, layout: Layout, cleanup: ExitStack) -> FolderWriter:
    """Make the session's folder, with the files that are known before its first sample."""
    simulation = plan.source if isinstance(plan.source, Simulation) else None
    header = layout.header
    channels: dict[SignalName, Channels] = {
        "raw": [
            (label, "µV" if scale else unit if milliamperes_in(unit) else "n/a")
            for label, scale, unit in zip(header.labels, layout.scales, header.units, strict=True)
        ],
        "clean": [(name, "µV") for name in layout.eeg_names],
        "rois": [(label, "nAm") for label in _moment_labels(plan.protocol)],
        "truth": list(simulation.truth_units.items()) if simulation else [],
    }
    if layout.rate_change and "replay_of" not in plan.enrolment:  # a replay copies the original's
        channels["amplifier"] = channels["raw"]
    live, amplifier_hz = plan.clocked.live, layout.as_sampled.rate_hz
    writer = FolderWriter(out, plan.protocol, channels, layout.rate_hz, live, amplifier_hz)
    cleanup.callback(writer.close)
    for name, content in plan.field_files.items():
        writer.file(writer.folder.path / name, content)
    if simulation:
        writer.file(writer.folder.scenario_file, simulation.scenario.to_toml().encode())
    if plan.protocol.blinded:
        writer.file(writer.folder.group_file, f"{plan.allocation.group}\n".encode())
    return writer


def open_outlets(protocol: Protocol, layout: Layout, cleanup: ExitStack) -> Outlets:
    units = {name: biomarker.unit for name, biomarker in protocol.biomarkers.items()}
    chunk = samples_per_chunk(protocol.signal.chunk_ms, layout.rate_hz)
    outlets = Outlets(layout.eeg_names, _moment_labels(protocol), units, layout.rate_hz, chunk)
    cleanup.callback(outlets.close)
    return outlets


def _moment_labels(protocol: Protocol) -> list[str]:
    return [f"{name}_{axis}" for name in protocol.rois for axis in "xyz"]


def with_osc(protocol: Protocol, destination: int | str | None) -> Protocol:
    """Return the protocol with `--osc` in the place of its own `signal.osc`. None sends nothing."""
    if destination is not None:
        try:
            osc_destination(destination)
        except ValueError as mistake:
            raise InputError(f"--osc {destination!r}: {mistake}.") from None
        require_osc()
        destination = str(destination).strip()
    signal = protocol.signal.model_copy(update={"osc": destination})
    return protocol.model_copy(update={"signal": signal})


def open_osc(protocol: Protocol, cleanup: ExitStack) -> OscDisplay | None:
    if not protocol.signal.osc:
        return None
    osc = OscDisplay(protocol.signal.osc, protocol.osc_biomarkers, protocol.signal.chunk_ms / 1000)
    cleanup.callback(osc.close)
    return osc
