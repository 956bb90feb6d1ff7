"""A session that runs for the first time, on a live stream, a recording or a simulation."""

from contextlib import ExitStack
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from closedloop.drivers.brainflow.address import require_own_port
from closedloop.eeg.electrodes.montages import read_electrodes
from closedloop.eeg.readers.files import EegInput
from closedloop.errors import InputError
from closedloop.feedback.allocation import describe_opened
from closedloop.field.estimate import field_files
from closedloop.head.loading import load_head
from closedloop.launch.allocation import assign_group
from closedloop.launch.assemble import assemble_and_run
from closedloop.launch.check import checked_protocol
from closedloop.launch.displays import choose_display
from closedloop.launch.host import Host
from closedloop.launch.origin import Beginning, Origin, SessionPlan
from closedloop.launch.outputs import with_osc
from closedloop.launch.source import input_checks
from closedloop.launch.source.calibration_input import read_calibration
from closedloop.launch.source.lateness import require_prompt
from closedloop.launch.source.setup import SourceSetup
from closedloop.launch.stimulator.connection import is_playback
from closedloop.launch.stimulator.plan import ArmedStimulator, Consent, StimulationPlan
from closedloop.progress import tell
from closedloop.protocol.base import Settings
from closedloop.protocol.schedule import Step, until_calibrated
from closedloop.protocol.schema import Protocol
from closedloop.protocol.tables.blocks import feedback_in
from closedloop.session.equipment import Equipment
from closedloop.session.inputs import Inputs, PresentInputs
from closedloop.session.resampled import ResampledInputs
from closedloop.session.steering.director import Director, OperatorDirector
from closedloop.simulation.source import Simulation
from closedloop.store.folder import SessionFolder
from closedloop.store.summary import Enrolment


@dataclass(frozen=True)
class RunFlags:
    """The options of a new session, which `closedloop.run` explains."""

    calibration: EegInput | None = None
    head: str | Path | None = None
    electrodes: str | Path | None = None
    stimulator: Settings | None = None
    port: str | None = None
    participant: str | None = None
    yes: bool = False
    bench: bool = False
    from_block: int = 1
    seed: int = 0
    period: int | None = None
    osc: int | str | None = None
    only_calibration: bool = False  # for the console, which has it reviewed before going on


def conduct(
    protocol: Settings, source: EegInput, out: Path, host: Host, flags: RunFlags
) -> int | None:
    """Run a new session to its end, and return the signal that interrupted it, if one did."""
    SessionFolder(out).require_free()
    checked = checked_protocol(protocol)
    checked = checked if flags.osc is None else with_osc(checked, flags.osc)
    return assemble_and_run(partial(NewSession, checked, source, host, flags), out, host)


class NewSession(Origin):
    """Checks a protocol against its source and stimulator, and fits a calibration that is given."""

    def __init__(
        self, protocol: Protocol, given: EegInput, host: Host, flags: RunFlags, cleanup: ExitStack
    ) -> None:
        allocation, enrolment = assign_group(
            protocol, flags.participant, flags.period, flags.seed, flags.from_block
        )
        steps = input_checks.steps_to_run(
            protocol, flags.calibration is not None, flags.from_block, flags.seed, allocation
        )
        steps = _calibration_alone(steps) if flags.only_calibration else steps
        blocks = [step.block for step in steps]
        consent = Consent(flags.yes, flags.bench, host.arming)
        stimulation = StimulationPlan(
            protocol, steps, flags.stimulator, flags.port, flags.participant, consent
        )
        electrodes = read_electrodes(Path(flags.electrodes)) if flags.electrodes else None
        head = load_head(flags.head) if flags.head else None
        resting = None
        if flags.calibration is not None:
            resting = read_calibration(flags.calibration, protocol.signal)

        require_own_port(given, flags.port)
        source, protocol = input_checks.open_source(given, protocol, flags.seed)
        cleanup.callback(source.close)
        window = choose_display(host.display, protocol, source.live) == "psychopy"
        clocked = stimulation.clocked(source)
        self._notes = input_checks.check_length(blocks, source)
        self._notes += input_checks.check_simulated_pads(protocol, source)
        self._setup = SourceSetup(protocol, source, resting, electrodes, flags.seed, head)
        protocol = self._setup.protocol
        self._notes += input_checks.check_responses(protocol, source, bool(stimulation.port))
        self._notes += _order_notes(protocol, flags)
        field: dict[str, bytes] = {}
        if protocol.pads and not flags.only_calibration:
            field, unmet = field_files(
                protocol,
                head or load_head(None),
                flags.head,
                stimulation.blocks,
                stimulation.cap_ma_pp,
            )
            self._notes += unmet

        forecasts = self._setup.prepared[1].forecasts if self._setup.prepared else {}
        self.plan = SessionPlan(
            protocol=protocol,
            steps=steps,
            seed=flags.seed,
            allocation=allocation,
            enrolment=_with_extent(enrolment, flags),
            source=source,
            clocked=clocked,
            layout=self._setup.layout,
            stimulation=stimulation,
            calibrates=resting is not None or any(each.kind == "calibration" for each in blocks),
            forecasts=[f"Forecast: {each}." for each in forecasts.values()],
            field_files=field,
            window=window,
            own_code=True,
            publishes=source.live if protocol.signal.publish is None else protocol.signal.publish,
            recorded=is_playback(source) and not isinstance(source, Simulation),
            blanks_pulses=stimulation.blanks_pulses,
        )

    def begin(self, stimulator: ArmedStimulator, displays: list[str]) -> Beginning:
        plan = self.plan
        notes = self._notes + self._setup.start()
        notes += plan.source.notes
        if stimulator.gate:
            require_prompt(plan.source, plan.protocol.signal, self._setup.layout)
        has_feedback = any(feedback_in(step.block) for step in plan.steps)
        if plan.source.live and has_feedback and not displays:
            notes.append("No participant's window is open, so they are shown no feedback.")
        if opened := plan.enrolment.get("key_opened"):
            notes.append(describe_opened(opened))
        if not plan.calibrates:
            notes.append("With no calibration, the EEG is only band-passed and re-referenced.")
        unsaid = () if plan.stimulation.port else stimulator.notes  # a dry run has no arming
        for line in (f"Source: {self._setup.layout.describe()}.", *notes, *unsaid):
            tell(line)
        return Beginning(self._setup.layout, self._setup.prepared, notes + stimulator.notes)

    def inputs(self, equipment: Equipment) -> Inputs:
        signal = self.plan.protocol.signal
        if (low_pass := self._setup.low_pass) is None:
            return PresentInputs(equipment, signal)
        return ResampledInputs(equipment, signal, low_pass)

    def director(self, equipment: Equipment) -> Director:
        return OperatorDirector(equipment, self._setup.calibrate)


def _calibration_alone(steps: list[Step]) -> list[Step]:
    if all(step.block.kind != "calibration" for step in steps):
        raise InputError("There is no calibration to record. Add a calibration block.")
    return until_calibrated(steps)


def _order_notes(protocol: Protocol, flags: RunFlags) -> list[str]:
    shuffled = (each for each in protocol.feedback_blocks if len(each.conditions) > 1)
    if flags.participant and not flags.seed and any(each.order == "random" for each in shuffled):
        return [
            "Every participant gets this order of trials. To give each their own, set order = "
            '"per-participant".'
        ]
    return []


def _with_extent(enrolment: Enrolment, flags: RunFlags) -> Enrolment:
    return {**enrolment, "from_block": flags.from_block, "only_calibration": flags.only_calibration}
