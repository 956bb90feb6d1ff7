"""One step of a session while it runs, and all that can be done to it between two chunks."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import cast

from closedloop.calibration.refit import Change
from closedloop.drivers.display import Outlook, View
from closedloop.eeg.stream import Event
from closedloop.protocol.limits import MIN_CALIBRATION_S
from closedloop.protocol.schedule import Step
from closedloop.protocol.schema import Protocol
from closedloop.protocol.tables.blocks import Prompt, is_open_ended
from closedloop.protocol.tables.stimulation import StimulationBlock
from closedloop.session.blocks.base import Activity
from closedloop.session.blocks.calibration import CalibrationRecording
from closedloop.session.blocks.feedback_state import FeedbackState
from closedloop.session.blocks.kinds import activities_of
from closedloop.session.blocks.stimulation.state import StimulationState
from closedloop.session.loop import Loop
from closedloop.session.map_worker import MapWorker
from closedloop.session.steering.live_changes import LiveChanges
from closedloop.session.steering.supervisor import PAUSED, STOP_KEYS, Supervisor
from closedloop.store.summary import BlockResults, StepSummary

SKIPPED = "skipped"
_IDLE = Activity()


@dataclass(frozen=True)
class SessionState:
    """What all the steps of a session share."""

    loop: Loop
    supervisor: Supervisor
    changes: LiveChanges
    feedback: FeedbackState
    stimulation: StimulationState
    seed: int
    save_summary: Callable[[], None]


class RunningStep:
    """A step with its activities. Its director may skip it, change it, or let it go on."""

    def __init__(self, step: Step, place: int, outlook: Outlook, session: SessionState) -> None:
        self.step = step
        self.place = place
        self.loop = session.loop
        self.supervisor = session.supervisor
        self.skipped = False
        self._outlook = outlook
        self._session = session
        self._first_sample = self.loop.samples
        self._block = activities_of(step, place, self.loop, session.feedback, session.stimulation)
        self._outcome: Event | None = None
        whole = self.protocol.blocks[step.number - 1]
        self._sealed_notice: str | None = None
        if self.protocol.seals_stimulation and isinstance(whole, StimulationBlock):
            most = "" if whole.stimulus else f", at most {whole.highest_ma_pp:g} mA pp"
            self._sealed_notice = f"blinded{most}; Space or Esc stops"
        self._begun = False
        self._paused_samples = 0
        self._still_by: str | None = None

    @property
    def protocol(self) -> Protocol:
        return self._session.changes.protocol

    @property
    def paused_by(self) -> str | None:
        return self._still_by or self.supervisor.paused_by

    @property
    def over(self) -> bool:
        """Whether it has ended before its time."""
        return self.skipped or self._outcome is not None

    @property
    def asks(self) -> bool:
        """Whether it waits for a person's key or answer."""
        return isinstance(self.step.block, Prompt)

    @property
    def awaits_its_end(self) -> bool:
        """Whether it is open-ended and has recorded something usable, with no fault pending."""
        recorded = self.loop.samples - self._first_sample - self._paused_samples
        least = MIN_CALIBRATION_S * self.loop.rate_hz if self.calibration else 1
        faultless = self.paused_by in (None, PAUSED, *STOP_KEYS)
        return is_open_ended(self.step.block) and recorded >= least and faultless

    @property
    def maps(self) -> MapWorker | None:
        return self.loop.maps

    @property
    def calibration(self) -> CalibrationRecording | None:
        """What it has recorded to calibrate on, if it is a calibration block."""
        return next(
            (a for a in self._block.activities if isinstance(a, CalibrationRecording)), None
        )

    def enter(self) -> None:
        """Begin, or go on after a pause. Nothing happens while a pause lasts."""
        step, loop = self.step, self.loop
        if self.supervisor.paused_by or (self._begun and loop.machine.state != "paused"):
            return
        planned_s = None if self._begun else step.block.duration_s
        self._keep_sealed()
        loop.go(step.block.kind, planned_s)
        if step.part and not self._begun:
            loop.log(Event(loop.samples, step.part, step.condition or "trial", planned_s or 0))
        self._begun = True

    def take_chunk(self, remaining_s: float) -> int:
        """Take one chunk through the loop, and return its length. A pause only records it."""
        if not self.supervisor.paused_by:
            self._keep_sealed()
            return self.loop.step(self._block, remaining_s)
        count = self.loop.step(_IDLE, remaining_s)
        self._paused_samples += count
        return count

    def show(self, remaining_s: float | None) -> None:
        if self.loop.equipment.displays:
            if self.paused_by:
                view = self._paused_view(remaining_s)
            else:
                view = View(self.step.block.kind, remaining_s, outlook=self._outlook)
                view = self._block.add_to(view)
            if self._sealed_notice and not self.paused_by:
                notice = view.notice if self.asks else self._sealed_notice
                view = replace(view, current_ma_pp=None, notice=notice)
            self.loop.show(view, "" if self._sealed_notice else self.step.condition)

    def await_the_fit(self) -> None:
        """Record one more chunk after a calibration block, while that is being fitted."""
        self.loop.step(_IDLE, math.inf)
        view = self._block.add_to(View(self.step.block.kind, outlook=self._outlook))
        self.loop.show(replace(view, notice="fitting the filters"))

    @contextmanager
    def standing_still(self, reason: str) -> Iterator[None]:
        """Show as paused, but log nothing. This is for a replay, which takes no chunk meanwhile."""
        self._still_by = reason
        try:
            yield
        finally:
            self._still_by = None

    def stop(self) -> None:
        """Stop its activities, and so any current, for a pause or for good."""
        self._block.pause()

    def press(self, key: str) -> None:
        if not self.paused_by:
            self._block.press(key)

    def outcome(self) -> Event | None:
        """Return the event with which its activities would end it now, if any would."""
        return None if self.paused_by else self._block.outcome()

    def finish(self, outcome: Event) -> None:
        """End it early, since its question is answered or its pulses are given."""
        self._outcome = outcome
        self.loop.log(outcome)

    def end(self) -> None:
        self.stop()
        self._block.end(self._outcome)

    def change(self, change: Change) -> None:
        session = self._session
        if revision := session.changes.apply(change):
            self.step = session.changes.present(self.step)
            session.feedback.revise(revision)
            if revision.refitted:
                session.stimulation.judges.clear()
            if revision.relearning:
                session.stimulation.unsettle()
            self._block.revise(self.step.block, revision)
            session.save_summary()

    def skip(self) -> None:
        """End the step early, unless it is a calibration that is still too short."""
        step, loop = self.step, self.loop
        if (recording := self.calibration) and recording.recorded_s < MIN_CALIBRATION_S:
            why = (
                f"skip: the calibration has {math.floor(recording.recorded_s)} s of EEG, and needs "
                f"{MIN_CALIBRATION_S:g} s. Let it run on."
            )
            loop.log(Event(loop.samples, "refused", why))
            return
        self.stop()
        self.skipped = True
        self.supervisor.await_operator()
        what = f"{SKIPPED} {step.part or step.block.kind} in block {step.number}"
        loop.log(Event(loop.samples, "operator", what))

    def results(self) -> BlockResults:
        """Return its results so far, as the operator may see them."""
        return {} if self._sealed_notice else self._block.results()

    def summary(self) -> StepSummary:
        step, rate_hz = self.step, self.loop.rate_hz
        summary: StepSummary = {
            "kind": step.block.kind,
            "number": step.number,
            "condition": step.condition,
            "repeat": step.repeat,
            "onset_s": self._first_sample / rate_hz,
            "duration_s": (self.loop.samples - self._first_sample) / rate_hz,
        }
        summary.update(cast(StepSummary, self._block.results()))
        if self._paused_samples:
            summary["paused_s"] = self._paused_samples / rate_hz
        if self.skipped:
            summary["skipped"] = True
        return summary

    def _keep_sealed(self) -> None:
        if self._sealed_notice:
            self.loop.seal()

    def _paused_view(self, remaining_s: float | None) -> View:
        """The step's own clock isn't shown, but what is left of it counts towards the whole."""
        own_s = 0.0 if self.asks else remaining_s or 0.0
        outlook = self._outlook._replace(later_s=self._outlook.later_s + own_s)
        notice = f"{self.paused_by} (r resumes, q ends)"
        return View("paused", None, "Paused", notice, outlook=outlook)
