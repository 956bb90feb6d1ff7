"""A replay's decisions, which are those that the first session logged."""

import time
from collections import deque
from collections.abc import Iterable

from closedloop.calibration.refit import Change
from closedloop.eeg.stream import Event
from closedloop.session.blocks.calibration import Calibrated, CalibrationRecording
from closedloop.session.blocks.prompt import ANSWER
from closedloop.session.blocks.stimulation.activity import FINISHED
from closedloop.session.equipment import Equipment
from closedloop.session.replay.log import ReplayLog
from closedloop.session.steering.director import Ending
from closedloop.session.steering.running_step import SKIPPED, RunningStep
from closedloop.session.steering.supervisor import STOP_KEYS, Abort
from closedloop.store.summary import StepSummary

_HELD = "the replay is held"
_POLL_S = 0.02


class ReplayDirector:
    """The `Director` of a replay. Its viewer can hold the replay or end it, but not alter it."""

    paces_pauses = False

    def __init__(
        self,
        equipment: Equipment,
        log: ReplayLog,
        changes: Iterable[Change],
        calibrated: Calibrated | None,
    ) -> None:
        """`changes` are the log's, fitted and in order. `calibrated` is the session's own."""
        self._equipment = equipment
        self._log = log
        self._due = deque(log.interventions)
        self._changes = iter(changes)
        self._calibrated = calibrated
        self.attended = log.attended

    def between_chunks(self, running: RunningStep) -> None:
        loop = running.loop
        self._serve_the_viewer(running)
        while self._due and not running.over:
            first = self._due[0]
            if (first.event.sample, first.states) > (loop.samples, len(loop.machine.visited)):
                break
            self._perform(self._due.popleft().event, running)

    def review(self, running: RunningStep) -> None:
        self.between_chunks(running)

    def calibrate(self, running: RunningStep, recording: CalibrationRecording, ended: bool) -> None:
        while not ended and running.loop.samples < self._log.calibrated:
            self._serve_the_viewer(running)
            running.await_the_fit()
        if self._calibrated and running.loop.samples >= self._log.calibrated:
            running.loop.install(*self._calibrated)

    def summary_of(self, running: RunningStep) -> StepSummary:
        """Keep the original's verdict: the EEG is under its current, and not the emulator's."""
        summary = running.summary()
        if summary["kind"] != "stimulation":
            return summary
        summary.pop("evidence", None)
        if "lock_verified" in summary:
            summary["lock_verified"] = False
        for part in summary.get("parts", ()):
            part.pop("lock_verified", None)
        for original in self._log.summary["blocks"][running.place : running.place + 1]:
            if "evidence" in original:
                summary["evidence"] = original["evidence"]
            if "lock_verified" in original:
                summary["lock_verified"] = original["lock_verified"]
            if "parts" in original:
                summary["parts"] = original["parts"]
        return summary

    def ending(self, running: RunningStep) -> Ending:
        summary = self._log.summary
        return Ending("done" if summary["states"][-1] == "done" else "aborted", summary["ended"])

    def _perform(self, event: Event, running: RunningStep) -> None:
        supervisor = running.supervisor
        if event.kind == "fault":
            supervisor.fault(event.value)
        elif event.kind == "state":
            supervisor.resume()
            running.enter()
        elif event.kind == "change":
            running.change(next(self._changes))
        elif (event.kind, event.value) == ("operator", "paused"):
            supervisor.pause()
        elif event.kind == "operator" and event.value in STOP_KEYS:
            supervisor.stop(event.value)
        elif event.kind == "operator" and event.value.startswith(SKIPPED):
            running.skip()
        elif event.kind in (ANSWER, FINISHED):
            running.finish(event)
        else:
            running.loop.log(event)

    def _serve_the_viewer(self, running: RunningStep) -> None:
        """Stand still from any order but "resume" until that order comes."""
        if self._orders(running) <= {"resume"}:
            return
        with running.standing_still(_HELD):
            while True:
                running.show(None)
                time.sleep(_POLL_S)
                if self._orders(running) == {"resume"}:
                    return

    def _orders(self, running: RunningStep) -> set[str]:
        operator = self._equipment.operator
        for ignored in (operator.markers, operator.skips, operator.changes, operator.typed):
            ignored.clear()
        running.supervisor.check_for_an_end()
        for trouble in filter(None, (display.trouble() for display in self._equipment.displays)):
            raise Abort(trouble)
        return running.supervisor.orders()
