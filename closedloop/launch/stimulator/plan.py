"""A session's stimulation: checked before anything starts, then armed."""

from contextlib import ExitStack
from typing import Any

from closedloop.drivers.paced import Paced
from closedloop.drivers.source import Source
from closedloop.drivers.stimulators.registry import delivers
from closedloop.eeg.layout import Layout
from closedloop.errors import InputError
from closedloop.launch.check import Settings
from closedloop.launch.stimulator import arming_notes, connection, dose_limits
from closedloop.protocol.base import load
from closedloop.protocol.describe import describe_block
from closedloop.protocol.profile import Profile
from closedloop.protocol.schema import Protocol
from closedloop.protocol.tables.blocks import AnyBlock, StimulationBlock
from closedloop.simulation.source import Simulation
from closedloop.stimulation.dose_log import DoseLog
from closedloop.stimulation.gate import SafetyGate
from closedloop.stimulation.participant import Participant
from closedloop.stimulation.strategies.replay import Replay


class StimulationPlan:
    """Refuses what can't or mustn't be given, tells the operator the rest, and opens the gate."""

    def __init__(
        self,
        protocol: Protocol,
        blocks: list[AnyBlock],
        stimulator: Settings | None,
        port: str | None,
        participant: str | None,
        arming: connection.Arming | None = None,
        unrounded: bool = False,
    ) -> None:
        if port and not stimulator:
            raise InputError("--port needs --stimulator, the profile of the device on that port.")
        self._protocol, self._profile = protocol, load(Profile, stimulator or "generator")
        self._blocks = [block for block in blocks if isinstance(block, StimulationBlock)]
        self.port = port if self._blocks else None
        # A dry run neither reads nor adds to anyone's record.
        self._person = Participant(participant) if self.port and participant is not None else None
        replays = [(block, dose_limits.replay_of(protocol, block)) for block in self._blocks]
        dose_limits.check_dose(protocol, replays, self._profile)
        self.notes = self._notes_on_the_blocks(replays)
        if self.port:
            dose_limits.check_participant(self._person, protocol.safety, self._blocks)
            device = delivers(self._profile)
            self.notes += arming_notes.participant_notes(self._person, self._blocks, device)
        self._arming = arming
        self._unrounded = unrounded
        self.gate: SafetyGate | None = None
        self.dose: DoseLog | None = None

    @property
    def cap_ma_pp(self) -> float | None:
        """None where a trigger leaves the current to the stimulator."""
        if delivers(self._profile) == "triggers":
            return None
        return dose_limits.strictest(
            self._profile, self._protocol.safety, self._person
        ).current_ma_pp

    def clocked(self, source: Source, yes: bool, bench: bool) -> Source:
        """The source as the loop should read it: a real device needs real time."""
        if not self.port:
            return source
        connection.require_a_brain(source, self.port, bench)
        connection.require_a_person(yes or self._arming is not None)
        if bench:
            self.notes.append("This is a bench test: nobody may be connected to the stimulator.")
        return source if source.live else Paced(source)

    def arm(
        self, source: Source, layout: Layout, calibrated: bool, yes: bool, cleanup: ExitStack
    ) -> None:
        """Arming comes first: until then, not even the port is opened."""
        if not self._blocks:
            return
        if self.port:
            self.notes += arming_notes.guard_notes(layout, calibrated, delivers(self._profile))
            plan = [describe_block(block, self._protocol) for block in self._blocks]
            connection.ask_to_arm(self._profile, self.port, [*plan, *self.notes], yes, self._arming)
            # Another session may have run, or a titration, while the question stood.
            dose_limits.check_participant(self._person, self._protocol.safety, self._blocks)
        caps = dose_limits.strictest(self._profile, self._protocol.safety, self._person)
        self.gate = gate = connection.connect(
            self._profile, self.port, source, caps, cleanup, self._unrounded
        )
        if self._person:
            self.dose = DoseLog(self._person, gate)
            cleanup.callback(self.dose.close)
        if isinstance(source, Paced) and isinstance(source.source, Simulation):
            source.source.connect(lambda times: gate.commanded.render(times + source.origin_s), 0)
        gate.arm()

    def facts(self) -> dict[str, Any]:
        device = {
            "port": self.port,
            "emulated": not self.port,
            "delivers": delivers(self._profile),
            "profile": self._profile.model_dump(),
        }
        return {"stimulator": device} if self._blocks else {}

    def _notes_on_the_blocks(
        self, replays: list[tuple[StimulationBlock, Replay | None]]
    ) -> list[str]:
        protocol = self._protocol
        caps = dose_limits.strictest(self._profile, protocol.safety, None)
        notes = [
            note for block in self._blocks for note in arming_notes.block_notes(protocol, block)
        ]
        notes += arming_notes.pulse_notes(replays, caps, delivers(self._profile))
        return list(dict.fromkeys(notes))
