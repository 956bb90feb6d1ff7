"""What a session is made from: a protocol and a source, or the folder of an earlier session."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass

from closedloop.drivers.source import Source
from closedloop.eeg.layout import Layout
from closedloop.feedback.groups import Allocation
from closedloop.launch.stimulator.plan import ArmedStimulator, StimulationPlan
from closedloop.protocol.schedule import Step
from closedloop.protocol.schema import Protocol
from closedloop.session.blocks.calibration import Calibrated
from closedloop.session.equipment import Equipment
from closedloop.session.inputs import Inputs
from closedloop.session.steering.director import Director
from closedloop.store.summary import Enrolment


@dataclass(frozen=True)
class SessionPlan:
    """What is settled before a window opens or a stimulator is armed."""

    protocol: Protocol
    steps: list[Step]
    seed: int
    allocation: Allocation
    enrolment: Enrolment
    source: Source
    clocked: Source  # the same as the loop reads it: a real stimulator needs real time
    layout: Layout  # as far as it is known without a live stream's samples
    stimulation: StimulationPlan
    calibrates: bool  # whether it has a calibration, or will record one
    forecasts: list[str]  # from a calibration that it brings, for whoever arms the stimulator
    field_files: Mapping[str, bytes]  # the pads' field, by name within the folder
    window: bool  # whether the participant's window opens
    own_code: bool  # whether that may run a display that is a Python file
    publishes: bool  # on LSL
    recorded: bool  # whether the EEG is from earlier, so that no command can reach it
    blanks_pulses: bool  # whether an artifact after a trigger is kept from the filters


@dataclass(frozen=True)
class Beginning:
    """What is settled once the source has started."""

    layout: Layout
    calibrated: Calibrated | None  # if the session brings its calibration with it
    notes: list[str]  # for the summary


class Origin(ABC):
    """All that differs between a new session and a replay. Making one does whatever is slow."""

    plan: SessionPlan

    @abstractmethod
    def begin(self, stimulator: ArmedStimulator, displays: list[str]) -> Beginning:
        """Start the source. `displays` names what the participant is shown."""

    @abstractmethod
    def inputs(self, equipment: Equipment) -> Inputs: ...

    @abstractmethod
    def director(self, equipment: Equipment) -> Director: ...
