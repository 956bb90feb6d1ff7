"""`run`: one session, from its checks to its report."""

from contextlib import ExitStack
from pathlib import Path
from typing import Any

from threadpoolctl import threadpool_limits

from closedloop.drivers.display import Display
from closedloop.drivers.operator import KEYS_HELP, Operator, listening, pass_on
from closedloop.drivers.terminal import Terminal
from closedloop.eeg.electrodes.montages import read_electrodes
from closedloop.eeg.layout import Layout
from closedloop.errors import InputError
from closedloop.feedback.allocation import describe_opened
from closedloop.field.estimate import field_files
from closedloop.head.loading import load_head
from closedloop.launch import outputs
from closedloop.launch.allocation import assign_group
from closedloop.launch.check import Settings, checked_protocol
from closedloop.launch.displays import choose_display, displays_shown, open_window
from closedloop.launch.source import input_checks
from closedloop.launch.source.calibration_input import read_calibration
from closedloop.launch.source.setup import SourceSetup
from closedloop.launch.stimulator.connection import Arming, is_playback
from closedloop.launch.stimulator.plan import StimulationPlan
from closedloop.progress import tell
from closedloop.reports.session.page import report as write_report
from closedloop.session.loop import Equipment
from closedloop.session.monitor import Monitor
from closedloop.session.recorder import require_free
from closedloop.session.runner import SessionRunner
from closedloop.simulation.source import Simulation
from closedloop.store.reader import Session


class Guest(Display):
    """A script or a console, which stands in for the terminal and its keys."""

    operator: Operator
    display = "none"  # the participant's
    draws = False  # whether it shows the participant their feedback itself
    monitor: Monitor | None = None
    arming: Arming | None = None

    def attend(self, walk: SessionRunner, layout: Layout) -> None:
        """The session is about to begin."""
        return


def run(
    protocol: Settings,
    source: Any,
    out: str | Path,
    *,
    calibration: Any = None,
    head: str | Path | None = None,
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
    of `closedloop run`. A mistake raises `InputError` before anything is recorded. Ctrl-C or
    SIGTERM ends the session in order, and reaches the calling script once the folder is whole.
    """
    interrupted = conduct(
        protocol,
        source,
        Path(out),
        display,
        calibration=calibration,
        head=head,
        electrodes=electrodes,
        stimulator=stimulator,
        port=port,
        participant=participant,
        yes=yes,
        bench=bench,
        from_block=from_block,
        seed=seed,
    )
    try:
        if report:
            write_report(out)
    finally:
        pass_on(interrupted)
    return Session(out)


def conduct(
    protocol: Settings,
    source: Any,
    out: Path,
    display: str | Guest,
    *,
    calibration: Any = None,
    head: str | Path | None = None,
    electrodes: str | Path | None = None,
    stimulator: Settings | None = None,
    port: str | None = None,
    participant: str | None = None,
    yes: bool = False,
    bench: bool = False,
    from_block: int = 1,
    seed: int = 0,
    only_calibration: bool = False,
) -> int | None:
    """Run a session to its end, and return the signal that interrupted it, if one did."""
    require_free(out)
    plan = checked_protocol(protocol)
    steps = input_checks.steps_to_run(plan, calibration is not None, from_block, seed)
    allocation, facts = assign_group(plan, steps, participant, seed)
    facts |= {"from_block": from_block, "only_calibration": only_calibration}
    if only_calibration:
        if all(step.block.kind != "calibration" for step in steps):
            raise InputError("There is no calibration to record. Add a calibration block.")
        steps = steps[: [step.block.kind for step in steps].index("calibration") + 1]
    blocks = [step.block for step in steps]
    guest = display if isinstance(display, Guest) else None
    arming = guest.arming if guest else None
    stimulation = StimulationPlan(plan, blocks, stimulator, port, participant, arming)
    measured = read_electrodes(Path(electrodes)) if electrodes else None
    anatomy = load_head(head) if head else None

    # One BLAS thread: on matrices this small, more only add delay and jitter.
    with threadpool_limits(1), ExitStack() as cleanup:
        given = None if calibration is None else read_calibration(calibration, plan)
        eeg, plan = input_checks.open_source(source, plan, seed)
        cleanup.callback(eeg.close)
        asked = display if isinstance(display, str) else display.display
        shown = choose_display(asked, plan, eeg.live)
        clocked = stimulation.clocked(eeg, yes, bench)
        notes = input_checks.check_length(blocks, eeg) + input_checks.check_simulated_pads(
            plan, eeg
        )
        intake = SourceSetup(plan, eeg, given, measured, seed, anatomy)
        field: dict[str, bytes] = {}
        if plan.pads and not only_calibration:  # slow, so before the stream is subscribed to
            on = anatomy or load_head(None)
            field, unmet = field_files(plan, on, head, blocks, stimulation.cap_ma_pp)
            notes += unmet
        window = open_window(plan, cleanup) if shown == "psychopy" else None
        calibrated = given is not None or any(block.kind == "calibration" for block in blocks)
        stimulation.arm(clocked, intake.layout, calibrated, yes, cleanup)

        notes += intake.start()
        facts["displays"] = displays_shown(window, bool(guest and guest.draws))
        if eeg.live and any(b.kind == "feedback" for b in blocks) and not facts["displays"]:
            notes.append("No participant's window is open, so they are shown no feedback.")
        if opened := facts.get("key_opened"):
            notes.append(describe_opened(opened))
        layout, learner = intake.layout, eeg.learner if isinstance(eeg, Simulation) else None
        if not calibrated:
            notes.append("With no calibration, the EEG is only band-passed and re-referenced.")
        unsaid = () if stimulation.port else stimulation.notes  # a dry run has no arming
        for line in (f"Source: {layout.describe()}.", *notes, *unsaid):
            tell(line)
        facts |= outputs.facts(layout, eeg, notes + stimulation.notes) | stimulation.facts()

        keys = shown != "none" or bool(stimulation.port)
        operator = guest.operator if guest else cleanup.enter_context(listening(keys))
        if operator.present and not guest:
            tell(KEYS_HELP)
        recorder = outputs.open_folder(
            out, plan, layout, eeg, clocked.live, allocation.group, field
        )
        cleanup.callback(recorder.close)
        if outlets := outputs.open_outlets(plan, layout, eeg):
            cleanup.callback(outlets.close)
        if window:
            window.session = out

        terminal = (
            Terminal(plan.blinded, not stimulation.port) if shown != "none" and not guest else None
        )
        displays: list[Display] = [each for each in (window, terminal, guest, learner) if each]
        gate, dose, monitor = stimulation.gate, stimulation.dose, guest.monitor if guest else None
        recorded = is_playback(eeg) and not isinstance(eeg, Simulation)
        rig = Equipment(
            clocked, layout, recorder, operator, displays, gate, outlets, dose, monitor, recorded
        )
        watched = bool(window or guest) or (display == "terminal" and operator.present)
        walk = SessionRunner(plan, rig, intake.calibrate, allocation, facts, seed)
        if guest:
            guest.attend(walk, layout)
        walk.run(steps, intake.prepared, paced=watched and not clocked.live)

    outputs.require_written(recorder)
    return operator.interrupted
