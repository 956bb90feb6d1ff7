"""Who decides what happens between two chunks: in a session, the operator and the devices."""

from typing import NamedTuple, Protocol

from closedloop.background import in_background
from closedloop.drivers.source import SourceEnded
from closedloop.eeg.stream import Event
from closedloop.protocol.tables.blocks import is_open_ended
from closedloop.session.blocks.calibration import Calibrate, CalibrationRecording
from closedloop.session.blocks.prompt import ANSWER
from closedloop.session.equipment import Equipment
from closedloop.session.steering.running_step import RunningStep
from closedloop.session.steering.supervisor import Quit
from closedloop.store.summary import StepSummary

COMPLETED = "completed"
_SOURCE_ENDED = "the source ended"


class RecordingEnded(Exception):
    """The operator has ended an open-ended last block, and so the session is complete."""


class Ending(NamedTuple):
    """A session's last state, "done" or "aborted", and the reason that its summary gives."""

    state: str
    reason: str


class Director(Protocol):
    """Makes a session's decisions that its protocol and its EEG leave open.

    A replay has a director of its own, which reads them from the first session's log.
    """

    attended: bool  # whether a person can resume, so that a pause stops a block's clock
    paces_pauses: bool  # whether a recording is slowed to real time during a pause

    def between_chunks(self, running: RunningStep) -> None:
        """Apply the pauses, resumptions, changes, skips and early ends that are due."""

    def review(self, running: RunningStep) -> None:
        """Look for faults once more, after a step's last chunk."""

    def calibrate(self, running: RunningStep, recording: CalibrationRecording, ended: bool) -> None:
        """Install the calibration after its block. `ended` says that the source has no more."""

    def summary_of(self, running: RunningStep) -> StepSummary:
        """Return the entry in the summary for a step that is over."""

    def ending(self, running: RunningStep) -> Ending:
        """Say how the session ends, now that its source has ended in this step."""


class OperatorDirector:
    """The `Director` of a session that runs for the first time."""

    def __init__(self, equipment: Equipment, calibrate: Calibrate) -> None:
        self._operator = equipment.operator
        self._live = equipment.source.live
        self._calibrate = calibrate
        self._displays = equipment.displays
        self.attended = equipment.operator.present
        at_a_window = self._live and any(each.takes_keys for each in equipment.displays)
        self._can_ask = self.attended or equipment.scripted or at_a_window
        # While a person decides, a recording must not race to its end.
        self.paces_pauses = self.attended and not self._live

    def between_chunks(self, running: RunningStep) -> None:
        operator = self._operator
        self.review(running)
        while operator.changes:
            running.change(operator.changes.popleft())
        while operator.skips and not running.skipped:
            if operator.skips.popleft() == running.place:
                running.skip()
        for display in self._displays:
            operator.typed.extend(display.typed())
        while operator.typed and not running.outcome():
            running.press(operator.typed.popleft())
        outcome = running.outcome()
        if running.asks and not self._can_ask:
            outcome = Event(running.loop.samples, ANSWER)
        if outcome and not running.over:
            running.finish(outcome)

    def review(self, running: RunningStep) -> None:
        try:
            running.supervisor.review(running.step.block.kind == "stimulation")
        except Quit:
            if not running.awaits_its_end:
                raise
            running.loop.log(Event(running.loop.samples, "operator", "ended the recording"))
            raise RecordingEnded from None
        running.enter()

    def calibrate(self, running: RunningStep, recording: CalibrationRecording, ended: bool) -> None:
        if ended or not self._live:
            running.loop.install(*recording.fit(self._calibrate))
            return
        fitted = in_background(lambda: recording.fit(self._calibrate))
        try:
            while not fitted.done():
                running.supervisor.check_for_an_end()
                running.await_the_fit()
        except SourceEnded:
            pass  # the calibration is still worth saving; the next block meets the end again
        running.loop.install(*fitted.result())

    def summary_of(self, running: RunningStep) -> StepSummary:
        return running.summary()

    def ending(self, running: RunningStep) -> Ending:
        if running.paused_by:
            return Ending("aborted", running.paused_by)
        if is_open_ended(running.step.block):
            return Ending("done", COMPLETED)
        return Ending("aborted" if self._live else "done", _SOURCE_ENDED)
