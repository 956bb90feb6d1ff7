"""Walking a protocol's blocks, through pauses, skips and changes, to one of its ends."""

import gc
import math
import time
from collections.abc import Mapping
from typing import Any

from closedloop.calibration.calibration import Calibration
from closedloop.calibration.loop_filters import LoopFilters
from closedloop.calibration.refit import Change
from closedloop.drivers.display import View
from closedloop.drivers.source import SourceEnded
from closedloop.eeg.stream import Event
from closedloop.errors import InputError
from closedloop.protocol.limits import MIN_CALIBRATION_S
from closedloop.protocol.schedule import Step
from closedloop.protocol.schema import Protocol
from closedloop.protocol.tables.blocks import CalibrationBlock, RestBlock
from closedloop.protocol.tables.feedback import FeedbackBlock
from closedloop.session.blocks.base import Activity, Calibrate, Calibrating
from closedloop.session.blocks.feedback import Allocation, Feedback, FeedbackState, Rest
from closedloop.session.blocks.stimulation.activity import Stimulating
from closedloop.session.live_changes import LiveChanges
from closedloop.session.loop import Equipment, Loop
from closedloop.session.supervisor import PAUSED, Abort, Supervisor

COMPLETED, SOURCE_ENDED = "completed", "the source ended"
SKIPPED = "skipped"
_MOST_CATCHING_UP_S = 0.2


class SessionRunner:
    def __init__(
        self,
        protocol: Protocol,
        rig: Equipment,
        calibrate: Calibrate,
        allocation: Allocation,
        facts: Mapping[str, Any],
        seed: int,
        loop: Loop | None = None,
    ) -> None:
        """`facts` go into the summary."""
        self._rig, self._calibrate = rig, calibrate
        self._facts, self._seed, self._rate_hz = facts, seed, rig.layout.rate_hz
        self.loop = loop or Loop(protocol, rig)
        self._coach = FeedbackState(protocol, allocation, self.loop)
        self._supervisor = Supervisor(rig, self.loop, self._on_pause)
        self._revisions = LiveChanges(protocol, self.loop)
        self._waits = rig.operator.present  # whether a pause stops a block's clock
        self._blocks: list[dict[str, Any]] = []
        self._ended = "unfinished"
        self._flips: dict[str, float] = {}
        self._maps: dict[str, Any] = {}
        self._begun, self._skipped, self._paused = False, False, 0  # of the running step
        self.step: Step | None = None
        self.place = 0  # of the running step, from 0
        self.activity = Activity()

    @property
    def protocol(self) -> Protocol:
        """With the changes made so far."""
        return self._revisions.protocol

    @property
    def paused_by(self) -> str | None:
        return self._supervisor.paused_by

    def run(
        self, steps: list[Step], prepared: tuple[Calibration, LoopFilters] | None, paced: bool
    ) -> None:
        """However this ends, the current is zero and the folder says how.

        If `paced`, a replay's feedback, cues and the rests between trials run in real time.
        For a monitor, every block does.
        """
        state, self.loop.paced = "aborted", paced
        try:
            if prepared:
                self.loop.install(*prepared)
            for self.place, step in enumerate(steps):
                feedback = self.protocol.blocks[step.number - 1].kind == "feedback"
                watched = paced and bool(feedback or self._rig.monitor)
                self._run_step(self._revisions.present(step), watched, step is steps[-1])
            state, self._ended = "done", COMPLETED
        except SourceEnded:
            state, self._ended = self._at_the_source_s_end(step)
        except Abort as abort:
            self._ended = str(abort)
        except BaseException as error:
            self._ended = f"{'' if isinstance(error, InputError) else 'an error: '}{error}"
            raise
        finally:
            if self._rig.gate:
                self.loop.record_receipts(self._rig.gate.close())
            self.loop.go(state)
            for display in self._rig.displays:
                self._flips |= display.close()
            self._maps = self.loop.mapping.close() if self.loop.mapping else {}
            self._rig.recorder.summary(self.summary())
            gc.unfreeze()

    def summary(self) -> dict[str, Any]:
        return {
            "states": self.loop.machine.visited,
            "ended": self._ended,
            "faults": self._supervisor.faults,
            "samples": self.loop.samples,
            "rate_hz": self._rate_hz,
            "compute_ms": self.loop.compute.summary_ms(),
            "busy_ms": self.loop.busy.summary_ms(),
            "blocks": self._blocks,
            "changes": self._revisions.made,
            "attended": self._waits,
            "display": self._flips,
            "maps": self._maps,
            "seed": self._seed,
            **self._facts,
        }

    def _at_the_source_s_end(self, step: Step) -> tuple[str, str]:
        """The last state, and why."""
        whole, paused_by = step.block.duration_s is None, self._supervisor.paused_by
        cut_short = self._rig.source.live and not whole
        state = "aborted" if cut_short or paused_by else "done"
        return state, paused_by or (COMPLETED if whole else SOURCE_ENDED)

    def _run_step(self, step: Step, paced: bool, last: bool) -> None:
        first, activity = self.loop.samples, self._activity(step)
        self.step, self.activity = step, activity
        self._begun, self._skipped, self._paused = False, False, 0
        gc.freeze()  # or a sweep through all that the libraries hold stops the loop for 100 ms
        self._enter(step)
        self._rig.recorder.summary(self.summary())
        try:
            self._spend(step, paced)
            if last or not self._waits:  # otherwise the next step waits for the operator
                self._require_no_fault(step)
        except SourceEnded:
            if isinstance(activity, Calibrating):
                self._fit(activity, ended=True)
            raise
        else:
            if isinstance(activity, Calibrating):
                self._fit(activity, ended=False)
        finally:
            activity.pause()
            self._blocks.append(self._account(step, first))

    def _account(self, step: Step, first: int) -> dict[str, Any]:
        place = {"number": step.number, "condition": step.condition, "repeat": step.repeat}
        span = {
            "onset_s": first / self._rate_hz,
            "duration_s": (self.loop.samples - first) / self._rate_hz,
        }
        unusual = {"paused_s": self._paused / self._rate_hz, SKIPPED: self._skipped}
        unusual = {key: value for key, value in unusual.items() if value}
        return {"kind": step.block.kind, **place, **span, **unusual, **self.activity.results()}

    def _activity(self, step: Step) -> Activity:
        block, rig = step.block, self._rig
        if isinstance(block, CalibrationBlock):
            return Calibrating(self._calibrate, self._rate_hz, block.instruction)
        if isinstance(block, FeedbackBlock):
            return Feedback(step, block, self.place, self._coach, rig.recorder)
        if isinstance(block, RestBlock):
            return Rest(block.instruction or "", self._coach)
        assert rig.gate, "a session with stimulation is handed a gate"
        return Stimulating(
            block, self.protocol, rig, rig.gate, self.loop, (self._seed, step.number)
        )

    def _enter(self, step: Step) -> None:
        """The step begins, or goes on after a pause; but not while one lasts."""
        if self._supervisor.paused_by or (self._begun and self.loop.machine.state != "paused"):
            return
        planned_s = None if self._begun else step.block.duration_s
        self.loop.go(step.block.kind, planned_s)
        if step.part and not self._begun:
            label = step.condition or "trial"
            self.loop.log(Event(self.loop.samples, step.part, label, planned_s or 0))
        self._begun = True

    def _spend(self, step: Step, paced: bool) -> None:
        """Run until the block's samples have passed. A pause stops its clock, if it can end."""
        block, activity, due_s = step.block, self.activity, time.monotonic()
        left = math.inf if block.duration_s is None else round(block.duration_s * self._rate_hz)
        while left > 0:
            self._attend(step)
            if self._skipped:
                return
            paused_by = self._supervisor.paused_by
            count = self.loop.step(Activity() if paused_by else activity, left / self._rate_hz)
            self._paused += count if paused_by else 0
            left -= 0 if paused_by and self._waits else count
            view = activity.view(block.kind, left / self._rate_hz if math.isfinite(left) else None)
            self.loop.show(paused_view(paused_by) if paused_by else view, step.condition)
            if paced or (paused_by and self._decides()):
                pace_hz = self._rate_hz * (self._rig.monitor.speed if self._rig.monitor else 1)
                due_s = max(due_s, time.monotonic() - _MOST_CATCHING_UP_S) + count / pace_hz
                time.sleep(max(0, due_s - time.monotonic()))

    def _decides(self) -> bool:
        """While a person decides, a recording must not race to its end."""
        return self._waits and not self._rig.source.live

    def _attend(self, step: Step) -> None:
        """All that happens between two chunks."""
        operator = self._rig.operator
        self._review(step)
        while operator.changes:
            self._change(operator.changes.popleft())
        while operator.skips and not self._skipped:
            if operator.skips.popleft() == self.place:
                self._skip(step)

    def _review(self, step: Step) -> None:
        self._supervisor.review(step.block.kind == "stimulation")
        self._enter(step)

    def _require_no_fault(self, step: Step) -> None:
        self._review(step)
        paused_by = self._supervisor.paused_by
        if paused_by and not (self._waits and paused_by == PAUSED):
            raise Abort(paused_by)

    def _on_pause(self) -> None:
        self.activity.pause()
        self._rig.recorder.summary(self.summary())

    def _change(self, change: Change) -> None:
        if self.step and (revision := self._revisions.apply(change)):
            self.step = self._revisions.present(self.step)
            self._coach.revise(revision)
            self.activity.revise(self.step.block, revision)
            self._rig.recorder.summary(self.summary())

    def _skip(self, step: Step) -> None:
        activity, now = self.activity, self.loop.samples
        if isinstance(activity, Calibrating) and activity.recorded_s < MIN_CALIBRATION_S:
            why = (
                f"skip: the calibration has {math.floor(activity.recorded_s)} s of EEG, and needs "
                f"{MIN_CALIBRATION_S:g} s. Let it run on."
            )
            self.loop.log(Event(now, "refused", why))
            return
        activity.pause()
        self._skipped = True
        self._supervisor.await_operator()
        what = f"{SKIPPED} {step.part or step.block.kind} in block {step.number}"
        self.loop.log(Event(now, "operator", what))

    def _fit(self, calibrating: Calibrating, ended: bool) -> None:
        if ended or not self._rig.source.live:
            self.loop.install(*calibrating.fit())
            return
        fitted = calibrating.fit_in_background()
        try:
            while not fitted.done():
                self._supervisor.check_for_an_end()
                self._await_the_fit(calibrating)
        except SourceEnded:
            pass  # the calibration is still worth saving; the next block meets the end again
        self.loop.install(*fitted.result())

    def _await_the_fit(self, calibrating: Calibrating) -> None:
        self.loop.step(Activity(), math.inf)
        self.loop.show(View("calibration", None, calibrating.instruction, "fitting the filters"))


def paused_view(reason: str) -> View:
    return View("paused", None, "Paused", f"{reason} (r resumes, q ends)")
