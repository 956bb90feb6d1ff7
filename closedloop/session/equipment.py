"""What a session is handed."""

from dataclasses import dataclass

from closedloop.drivers.display import Display
from closedloop.drivers.lsl.outlets import Outlets
from closedloop.drivers.operator import Operator
from closedloop.drivers.source import Source
from closedloop.eeg.layout import Layout
from closedloop.session.monitor import Monitor
from closedloop.stimulation.dose_log import DoseLog
from closedloop.stimulation.gate import SafetyGate
from closedloop.store.writer import FolderWriter


@dataclass(frozen=True)
class Equipment:
    """Everything outside the loop that a session reads or writes, opened and ready."""

    source: Source
    layout: Layout
    writer: FolderWriter
    operator: Operator
    displays: list[Display]
    gate: SafetyGate | None  # if the session stimulates
    outlets: Outlets | None
    dose: DoseLog | None  # if real current flows through a named participant
    monitor: Monitor | None
    recorded: bool  # whether the EEG is from earlier, so that no command can reach it
    paced: bool  # whether somebody watches a recording or a simulation, in real time
    scripted: bool  # whether a lab's own script shows the participant a task
    blanks_pulses: bool  # whether triggers go out that may leave an artifact
