"""`run`: one session, from its checks to its report."""

from contextlib import ExitStack
from pathlib import Path
from typing import Any

from threadpoolctl import threadpool_limits

from closedloop.analysis.report import report as write_report
from closedloop.analysis.session import Session
from closedloop.api import inputs, outputs
from closedloop.api.calibrating import read_calibration
from closedloop.api.checking import Settings, checked_protocol
from closedloop.api.displays import choose_display
from closedloop.api.intake import Intake
from closedloop.api.stimulation_plan import StimulationPlan
from closedloop.drivers.display import Display
from closedloop.drivers.operator import KEYS_HELP, listening
from closedloop.drivers.terminal import Terminal
from closedloop.drivers.window import Window
from closedloop.eeg.electrodes import read_electrodes
from closedloop.errors import InputError
from closedloop.progress import tell
from closedloop.protocol.blocks import AnyBlock
from closedloop.protocol.schema import Protocol
from closedloop.session.loop import Rig
from closedloop.session.recorder import require_free
from closedloop.session.walk import Walk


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
    bench: bool = False,
    from_block: int = 1,
    seed: int = 0,
    report: bool = True,
) -> Session:
    """Run a protocol, and give the session that it leaves in the folder `out`.

    `source` is a recording (a path or an `mne.io.Raw`), "lsl:NAME" or "sim:SCENARIO".
    `calibration` is a recording or an earlier session's folder. The other arguments are the flags
    of `closedloop run`. A mistake raises `InputError` before anything is recorded.
    """
    require_free(out := Path(out))
    if seed < 0:
        raise InputError("The seed is negative. Give 0 or more.")
    plan = checked_protocol(protocol)
    blocks = _blocks_from(from_block, plan, calibration is not None)
    stimulation = StimulationPlan(plan, blocks, stimulator, port, participant)
    measured = read_electrodes(Path(electrodes)) if electrodes else None

    # One BLAS thread: on matrices this small, more only add delay and jitter.
    with threadpool_limits(1), ExitStack() as cleanup:
        given = None if calibration is None else read_calibration(calibration, plan)
        eeg, plan = inputs.open_source(source, plan, seed)
        cleanup.callback(eeg.close)
        shown = choose_display(display, plan, eeg.live)
        clocked = stimulation.clocked(eeg, yes, bench)
        notes = inputs.check_length(blocks, eeg)
        intake = Intake(plan, eeg, given, measured, seed)

        displays: list[Display] = []
        if shown == "psychopy":
            displays.append(window := Window())
            cleanup.callback(window.close)
        stimulation.arm(clocked, yes, cleanup)

        notes += intake.start()
        layout = intake.layout
        if given is None and all(block.kind != "calibration" for block in blocks):
            notes.append("With no calibration, the EEG is only band-passed and re-referenced.")
        for line in (f"Source: {layout.describe()}.", *notes):
            tell(line)
        facts = outputs.facts(layout, eeg, notes + stimulation.notes) | stimulation.facts()

        operator = cleanup.enter_context(listening(keys=shown != "none" or bool(stimulation.port)))
        if operator.present:
            tell(KEYS_HELP)
        recorder = outputs.open_folder(out, plan, layout, eeg, clocked.live)
        cleanup.callback(recorder.close)
        if outlets := outputs.open_outlets(plan, layout, eeg):
            cleanup.callback(outlets.close)
        if shown != "none":
            displays.append(Terminal())

        gate, dose = stimulation.gate, stimulation.dose
        rig = Rig(clocked, layout, recorder, operator, displays, gate, outlets, dose)
        watched = display == "psychopy" or (display == "terminal" and operator.present)
        paced = watched and not clocked.live
        walk = Walk(plan, rig, intake.calibrate, facts | {"participant": participant}, seed, paced)
        walk.run(blocks, intake.prepared)

    if recorder.error:
        cause = recorder.error[0].upper() + recorder.error[1:]
        raise InputError(f"{cause}. What came before is kept in {out}. Free some space.")
    if report:
        write_report(out)
    return Session(out)


def _blocks_from(number: int, protocol: Protocol, calibrated: bool) -> list[AnyBlock]:
    if not 1 <= number <= len(protocol.blocks):
        raise InputError(
            f"--from-block is {number}, but the protocol has blocks 1 to {len(protocol.blocks)}. "
            "`closedloop check` numbers them."
        )
    rest = protocol.model_copy(update={"blocks": protocol.blocks[number - 1 :]})
    return inputs.blocks_to_run(rest, calibrated)
