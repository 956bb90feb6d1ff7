"""Walking a protocol's blocks, through pauses and faults, to one of its ends."""

import gc
import math
import time
from collections.abc import Mapping
from typing import Any

from closedloop.calibration.calibration import Calibration
from closedloop.calibration.filters import Filters
from closedloop.drivers.display import View
from closedloop.drivers.source import SourceEnded
from closedloop.eeg.stream import Event
from closedloop.errors import InputError
from closedloop.protocol.blocks import AnyBlock, CalibrationBlock, RestBlock
from closedloop.protocol.feedback import FeedbackBlock
from closedloop.protocol.schedule import Step
from closedloop.protocol.schema import Protocol
from closedloop.session.activity import Activity, Calibrate, Calibrating
from closedloop.session.feedback import Allocation, Coach, Feedback, Rest
from closedloop.session.loop import Loop, Rig
from closedloop.session.stimulating import Stimulating

COMPLETED, SOURCE_ENDED, INTERRUPTED = "completed", "the source ended", "interrupted"
_PATIENCE_WITH_SILENCE_S = 10.0
_PATIENCE_WITH_BAD_CHANNELS_S = 2.0
_MOST_CATCHING_UP_S = 0.2
_BAD_CAP = "too many channels are bad"


class _Abort(Exception):
    pass


class Walk:
    def __init__(
        self,
        protocol: Protocol,
        rig: Rig,
        calibrate: Calibrate,
        allocation: Allocation,
        facts: Mapping[str, Any],
        seed: int,
    ) -> None:
        """`facts` go into the summary."""
        self._protocol, self._rig, self._calibrate = protocol, rig, calibrate
        self._facts, self._seed, self._rate_hz = facts, seed, rig.layout.rate_hz
        self.loop = Loop(protocol, rig)
        self._coach = Coach(protocol, allocation, self.loop)
        self._blocks: list[dict[str, Any]] = []
        self._faults: list[str] = []
        self._paused_by: str | None = None
        self._last_good_cap = 0
        self._ended = "unfinished"
        self._flips: dict[str, float] = {}
        self._maps: dict[str, Any] = {}
        self.step: Step | None = None
        self.activity = Activity()

    def run(
        self, steps: list[Step], prepared: tuple[Calibration, Filters] | None, paced: bool
    ) -> None:
        """However this ends, the current is zero and the folder says how.

        If `paced`, a replay's feedback, cues and the rests between trials run in real time.
        For a monitor, every block does.
        """
        state, self.loop.paced = "aborted", paced
        try:
            if prepared:
                self.loop.install(*prepared)
            for step in steps:
                block, part_of = step.block, self._protocol.blocks[step.number - 1]
                self._run_step(
                    step, paced and bool(part_of.kind == "feedback" or self._rig.monitor)
                )
            state, self._ended = "done", COMPLETED
        except SourceEnded:
            cut_short = self._rig.source.live and block.duration_s is not None
            state = "aborted" if cut_short or self._paused_by else "done"
            whole = block.duration_s is None
            self._ended = self._paused_by or (COMPLETED if whole else SOURCE_ENDED)
        except _Abort as abort:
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
            "faults": self._faults,
            "samples": self.loop.samples,
            "rate_hz": self._rate_hz,
            "compute_ms": self.loop.timing.summary_ms(),
            "blocks": self._blocks,
            "display": self._flips,
            "maps": self._maps,
            "seed": self._seed,
            **self._facts,
        }

    def _run_step(self, step: Step, paced: bool) -> None:
        first, block, activity = self.loop.samples, step.block, self._activity(step)
        self.step, self.activity = step, activity
        gc.freeze()  # or a sweep through all that the libraries hold stops the loop for 100 ms
        self.loop.go(block.kind, block.duration_s)
        if step.part:
            self.loop.log(Event(first, step.part, step.condition or "trial", block.duration_s or 0))
        self._rig.recorder.summary(self.summary())
        try:
            self._spend(step, activity, paced)
        except SourceEnded:
            if isinstance(activity, Calibrating):
                self.loop.install(*activity.fit())
            raise
        else:
            if isinstance(activity, Calibrating):
                self._fit(activity)
        finally:
            activity.pause()
            span = {
                "onset_s": first / self._rate_hz,
                "duration_s": (self.loop.samples - first) / self._rate_hz,
            }
            place = {"number": step.number, "condition": step.condition, "repeat": step.repeat}
            self._blocks.append({"kind": block.kind, **place, **span, **activity.results()})

    def _activity(self, step: Step) -> Activity:
        block, rig = step.block, self._rig
        if isinstance(block, CalibrationBlock):
            return Calibrating(self._calibrate, self._rate_hz, block.instruction)
        if isinstance(block, FeedbackBlock):
            return Feedback(step, block, len(self._blocks), self._coach, rig.recorder)
        if isinstance(block, RestBlock):
            return Rest(block.instruction or "", self._coach)
        assert rig.gate, "a session with stimulation is handed a gate"
        return Stimulating(
            block, self._protocol, rig, rig.gate, self.loop, (self._seed, step.number)
        )

    def _spend(self, step: Step, activity: Activity, paced: bool) -> None:
        """Run until the block's samples have passed. A pause stops its clock, if it can end."""
        block = step.block
        left = math.inf if block.duration_s is None else round(block.duration_s * self._rate_hz)
        due_s, waits = time.monotonic(), self._rig.operator.present
        pace_hz = self._rate_hz * (self._rig.monitor.speed if self._rig.monitor else 1)
        while left > 0:
            self._supervise(block, activity)
            running = Activity() if self._paused_by else activity
            count = self.loop.step(running, left / self._rate_hz)
            left -= 0 if self._paused_by and waits else count
            remaining_s = left / self._rate_hz if math.isfinite(left) else None
            view = activity.view(block.kind, remaining_s)
            if self._paused_by:
                view = View("paused", None, "Paused", f"{self._paused_by} (r resumes, q ends)")
            self.loop.show(view, step.condition)
            # While a person decides, a replay must not race to its end.
            if paced or (self._paused_by and waits and not self._rig.source.live):
                due_s = max(due_s, time.monotonic() - _MOST_CATCHING_UP_S) + count / pace_hz
                time.sleep(max(0, due_s - time.monotonic()))
        self._supervise(block, activity)
        if self._paused_by:
            raise _Abort(self._paused_by)

    def _fit(self, calibrating: Calibrating) -> None:
        if not self._rig.source.live:
            self.loop.install(*calibrating.fit())
            return
        fitted = calibrating.fit_in_background()
        view = View("calibration", None, calibrating.instruction, "fitting the filters")
        try:
            while not fitted.done():
                self._check_for_an_end()
                self.loop.step(Activity(), math.inf)
                self.loop.show(view)
        except SourceEnded:
            pass  # the calibration is still worth saving; the next block meets the end again
        self.loop.install(*fitted.result())

    def _check_for_an_end(self) -> None:
        rig = self._rig
        rig.recorder.flush()
        while rig.operator.markers:
            self.loop.log(Event(self.loop.samples, "marker", rig.operator.markers.popleft()))
        if rig.operator.interrupted:
            raise _Abort(INTERRUPTED)
        if "quit" in rig.operator.orders:
            raise _Abort("the operator ended the session")
        if rig.recorder.error:
            self._faults.append(rig.recorder.error)
            raise _Abort(rig.recorder.error)
        if self.loop.silent_s > _PATIENCE_WITH_SILENCE_S and not rig.operator.present:
            rig.source.close()  # it then gives what it still holds, and ends

    def _supervise(self, block: AnyBlock, activity: Activity) -> None:
        self._check_for_an_end()
        rig, filters = self._rig, self.loop.pipeline.filters
        if not (filters and filters.watch.too_many):
            self._last_good_cap = self.loop.samples
            if self._paused_by == _BAD_CAP and block.kind != "stimulation":
                self._resume(block)
        bad_cap = (
            self.loop.samples - self._last_good_cap > _PATIENCE_WITH_BAD_CHANNELS_S * self._rate_hz
        )

        troubles = [rig.gate and rig.gate.fault, rig.dose and rig.dose.error, bad_cap and _BAD_CAP]
        troubles += [display.trouble() for display in rig.displays]
        while rig.operator.orders and rig.operator.orders[0] != "quit":
            if rig.operator.orders.popleft() == "stop":
                troubles.append("the operator pressed stop")
            elif self._paused_by:
                self.loop.log(Event(self.loop.samples, "operator", "resumed"))
                self._resume(block)
                troubles = []
        for trouble in filter(None, troubles):
            # A bad cap's pause may end by itself, so a worse trouble must take its place.
            if not self._paused_by or self._paused_by == _BAD_CAP != trouble:
                self._pause(str(trouble), activity)

    def _pause(self, reason: str, activity: Activity) -> None:
        if self._rig.gate:
            self._rig.gate.trip(reason)
        activity.pause()
        self._paused_by = reason
        self._faults.append(reason)
        self.loop.log(Event(self.loop.samples, "fault", reason))
        if self.loop.machine.state != "paused":
            self.loop.go("paused")
        self._rig.recorder.summary(self.summary())

    def _resume(self, block: AnyBlock) -> None:
        if self._rig.gate:
            self._rig.gate.resume()
        for display in self._rig.displays:
            display.revive()
        self._paused_by = None
        self.loop.go(block.kind)
