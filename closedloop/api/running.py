"""`run`: one session, from its checks to its report."""

import platform
from contextlib import ExitStack
from datetime import datetime
from importlib.metadata import version
from pathlib import Path
from typing import Any

from threadpoolctl import threadpool_limits

from closedloop import __version__
from closedloop.analysis.report import report as write_report
from closedloop.analysis.session import Session
from closedloop.api import inputs, stimulating
from closedloop.api.calibrating import read_calibration
from closedloop.api.checking import Settings, checked_protocol
from closedloop.api.displays import choose_display
from closedloop.api.intake import Intake
from closedloop.drivers.display import Display
from closedloop.drivers.lsl_outlets import Outlets
from closedloop.drivers.operator import KEYS_HELP, listening
from closedloop.drivers.source import Source
from closedloop.drivers.terminal import Terminal
from closedloop.drivers.window import Window
from closedloop.eeg.electrodes import read_electrodes
from closedloop.eeg.layout import Layout
from closedloop.eeg.stream import samples_per_chunk
from closedloop.errors import InputError
from closedloop.progress import tell
from closedloop.protocol.profile import Profile
from closedloop.protocol.schema import Protocol
from closedloop.protocol.settings import load
from closedloop.session.loop import Rig
from closedloop.session.recorder import Recorder, require_free
from closedloop.session.walk import Walk
from closedloop.simulation.source import Simulation

_PACKAGES = ("mne", "numpy", "scipy", "scikit-learn", "python-picard", "pylsl")


def run(
    protocol: Settings,
    source: Any,
    out: str | Path,
    *,
    calibration: Any = None,
    electrodes: str | Path | None = None,
    stimulator: Settings | None = None,
    port: str | None = None,
    display: str = "none",
    participant: str | None = None,
    yes: bool = False,
    seed: int = 0,
    report: bool = True,
) -> Session:
    """Run a protocol, and give the session that it leaves in the folder `out`.

    `source` is a recording (a path or an `mne.io.Raw`), "lsl:NAME" or "sim:SCENARIO".
    `calibration` is a recording or an earlier session's folder. The other arguments are the flags
    of `closedloop run`. A mistake raises `InputError` before anything is recorded.
    """
    out = Path(out)
    require_free(out)
    if seed < 0:
        raise InputError("The seed is negative. Give 0 or more.")
    if port and not stimulator:
        raise InputError("--port needs --stimulator, the profile of the device on that port.")
    plan, profile = checked_protocol(protocol), load(Profile, stimulator or "generator")
    inputs.blocks_to_run(plan, calibration is not None)
    measured = read_electrodes(Path(electrodes)) if electrodes else None

    # One BLAS thread: on matrices this small, more only add delay and jitter.
    with threadpool_limits(1), ExitStack() as cleanup:
        given = None if calibration is None else read_calibration(calibration, plan)
        eeg, plan = inputs.open_source(source, plan, seed)
        cleanup.callback(eeg.close)
        blocks = inputs.blocks_to_run(plan, given is not None)
        shown = choose_display(display, plan, eeg.live)
        port = port if plan.stimulation_blocks else None
        if port:
            stimulating.check_real_port(plan, eeg, port, yes)
        notes = inputs.check_length(blocks, eeg)
        intake = Intake(plan, eeg, given, measured, seed)

        displays: list[Display] = []
        if shown == "psychopy":
            displays.append(window := Window())
            cleanup.callback(window.close)
        gate = None
        if plan.stimulation_blocks:
            gate = stimulating.connect(plan, profile, port, eeg, yes)
            cleanup.callback(gate.close)

        notes += intake.start()
        if given is None and all(block.kind != "calibration" for block in blocks):
            notes.append("With no calibration, the EEG is only band-passed and re-referenced.")
        for line in (f"Source: {intake.layout.describe()}.", *notes):
            tell(line)
        facts = _facts(intake.layout, eeg, notes) | {"participant": participant}
        if gate:
            facts["stimulator"] = {
                "port": port,
                "emulated": not port,
                "profile": profile.model_dump(),
            }

        operator = cleanup.enter_context(listening(keys=shown != "none" or bool(port)))
        if operator.present:
            tell(KEYS_HELP)
        recorder = _open_folder(out, plan, intake.layout, eeg)
        cleanup.callback(recorder.close)
        if shown != "none":
            displays.append(Terminal())
        rig = Rig(
            eeg,
            intake.layout,
            recorder,
            operator,
            displays,
            gate,
            _outlets(plan, intake.layout, eeg),
        )
        watched = display == "psychopy" or (display == "terminal" and operator.present)
        walk = Walk(plan, rig, intake.calibrate, facts, seed, paced=watched and not eeg.live)
        walk.run(blocks, intake.prepared)

    if recorder.error:
        raise InputError(
            f"{recorder.error.capitalize()}. What came before is kept in {out}. Free some space."
        )
    if report:
        write_report(out)
    return Session(out)


def _facts(layout: Layout, source: Source, notes: list[str]) -> dict[str, Any]:
    return {
        "started": datetime.now().astimezone().isoformat(timespec="seconds"),
        "source": {"name": layout.header.name, "live": source.live},
        "channels": dict(zip(layout.header.labels, layout.kinds, strict=True)),
        "eeg_channels": layout.eeg_names,
        "notes": notes,
        "versions": {"closedloop": __version__, "python": platform.python_version()}
        | {package: version(package) for package in _PACKAGES},
    }


def _open_folder(out: Path, protocol: Protocol, layout: Layout, source: Source) -> Recorder:
    if not isinstance(source, Simulation):
        return Recorder(out, protocol, layout, source.live, {})
    recorder = Recorder(out, protocol, layout, source.live, source.truth_units)
    (out / "scenario.toml").write_text(source.scenario.to_toml(), encoding="utf-8")
    return recorder


def _outlets(protocol: Protocol, layout: Layout, source: Source) -> Outlets | None:
    if not (source.live if protocol.signal.publish is None else protocol.signal.publish):
        return None
    units = {name: biomarker.unit for name, biomarker in protocol.biomarkers.items()}
    chunk = samples_per_chunk(protocol.signal.chunk_ms, layout.rate_hz)
    return Outlets(layout.eeg_names, protocol.rois, units, layout.rate_hz, chunk)
