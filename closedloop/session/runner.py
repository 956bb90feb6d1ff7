"""Running a protocol's steps, through pauses, skips and changes, to one of its ends."""

import gc
import math
import time
from collections.abc import Iterator
from contextlib import contextmanager

from closedloop.drivers.source import SourceEnded
from closedloop.errors import InputError
from closedloop.feedback.groups import Allocation
from closedloop.protocol.schedule import Step
from closedloop.protocol.schema import Protocol
from closedloop.protocol.tables.stimulation import StimulationBlock
from closedloop.session.blocks.calibration import Calibrated
from closedloop.session.blocks.feedback_state import FeedbackState
from closedloop.session.blocks.stimulation.state import StimulationState
from closedloop.session.loop import Loop
from closedloop.session.steering.director import COMPLETED, Director, Ending, RecordingEnded
from closedloop.session.steering.live_changes import LiveChanges
from closedloop.session.steering.outlook import outlooks
from closedloop.session.steering.running_step import RunningStep, SessionState
from closedloop.session.steering.supervisor import PAUSED, Abort, Supervisor
from closedloop.store.summary import FORMAT, UNFINISHED, Facts, MapSummary, StepSummary

_MOST_CATCHING_UP_S = 0.2


class SessionRunner:
    """Runs a protocol's steps in order, and lets a director act between their chunks.

    However the session ends, the current is zero and the folder says how.
    """

    def __init__(
        self,
        protocol: Protocol,
        loop: Loop,
        director: Director,
        allocation: Allocation,
        facts: Facts,
        seed: int,
    ) -> None:
        self._loop = loop
        self._equipment = loop.equipment
        self._director = director
        self._facts = facts
        self._session = SessionState(
            loop,
            Supervisor(loop, self._on_pause),
            LiveChanges(protocol, loop),
            FeedbackState(protocol, allocation, loop),
            StimulationState(seed),
            seed,
            self._save_summary,
        )
        self._running: RunningStep | None = None
        self._done: list[StepSummary] = []
        self._ending = Ending("aborted", UNFINISHED)
        self._flips: dict[str, float] = {}
        self._maps: dict[str, MapSummary] = {}

    def run(self, steps: list[Step], calibrated: Calibrated | None) -> None:
        """Run the session. `calibrated` is given if it brings its calibration from elsewhere."""
        try:
            if calibrated:
                self._loop.install(*calibrated)
            for place, (step, outlook) in enumerate(zip(steps, outlooks(steps), strict=True)):
                present = self._session.changes.present(step)
                running = RunningStep(present, place, outlook, self._session)
                self._run_step(running, last=step is steps[-1])
            self._ending = Ending("done", COMPLETED)
        except RecordingEnded:
            self._ending = Ending("done", COMPLETED)
        except SourceEnded:
            self._ending = self._director.ending(running)
        except Abort as abort:
            self._ending = Ending("aborted", str(abort))
        except BaseException as error:
            cause = str(error) if isinstance(error, InputError) else f"an error: {error}"
            self._ending = Ending("aborted", cause)
            raise
        finally:
            self._close()

    def _run_step(self, running: RunningStep, last: bool) -> None:
        director = self._director
        recording = running.calibration
        self._running = running
        if self._equipment.monitor:
            self._equipment.monitor.begin(running)
        gc.freeze()  # or a sweep through all that the libraries hold stops the loop for 100 ms
        running.enter()
        self._save_summary()
        try:
            self._take_chunks(running)
            if last or not director.attended:  # otherwise the next step waits for the operator
                self._require_no_fault(running)
        except (SourceEnded, RecordingEnded):
            if recording:
                director.calibrate(running, recording, ended=True)
            raise
        else:
            if recording:
                director.calibrate(running, recording, ended=False)
        finally:
            running.end()
            self._done.append(director.summary_of(running))

    def _take_chunks(self, running: RunningStep) -> None:
        """Run until the step's samples have passed. A pause stops its clock, if it can end."""
        director = self._director
        monitor = self._equipment.monitor
        rate_hz = self._loop.rate_hz
        duration_s = running.step.block.duration_s
        left = math.inf if duration_s is None else round(duration_s * rate_hz)
        paced = self._is_paced(running)
        due_s = time.perf_counter()  # on Windows, `monotonic` may tick only every 15.6 ms
        while left > 0:
            director.between_chunks(running)
            if running.over:
                return
            paused = running.paused_by
            count = running.take_chunk(left / rate_hz)
            left -= 0 if paused and director.attended else count
            running.show(left / rate_hz if math.isfinite(left) else None)
            if paced or (paused and director.paces_pauses):
                pace_hz = rate_hz * (monitor.speed if monitor else 1)
                due_s = max(due_s, time.perf_counter() - _MOST_CATCHING_UP_S) + count / pace_hz
                time.sleep(max(0, due_s - time.perf_counter()))

    def _is_paced(self, running: RunningStep) -> bool:
        """A viewer sees in real time what the participant does. A monitor sees all so."""
        equipment = self._equipment
        whole = running.protocol.blocks[running.step.number - 1]
        task = isinstance(whole, StimulationBlock) and (whole.caption or equipment.scripted)
        watched = whole.kind == "feedback" or task or running.asks or equipment.monitor
        # A program at the far end of OSC may follow the biomarkers in any block that has them.
        followed = running.protocol.signal.osc and whole.kind != "calibration"
        paced = equipment.paced and (watched or followed)
        return bool(paced) or (running.asks and self._director.paces_pauses)

    def _require_no_fault(self, running: RunningStep) -> None:
        self._director.review(running)
        paused_by = running.paused_by
        if paused_by and not (self._director.attended and paused_by == PAUSED):
            raise Abort(paused_by)

    def _on_pause(self) -> None:
        if self._running:
            self._running.stop()
        self._session.stimulation.unsettle()
        self._save_summary()

    def _close(self) -> None:
        """End the current first, and save the summary last, whatever fails in between."""
        loop = self._loop
        failures: list[BaseException] = []

        @contextmanager
        def going_on() -> Iterator[None]:
            try:
                yield
            except BaseException as error:
                self._session.supervisor.faults.append(f"an error at the close: {error}")
                failures.append(error)

        with going_on():
            if gate := self._equipment.gate:
                loop.record_receipts(gate.close())
        with going_on():
            loop.go(self._ending.state)
        for display in self._equipment.displays:
            with going_on():
                self._flips |= display.close()
        with going_on():
            self._maps = loop.maps.close() if loop.maps else {}
        self._save_summary()
        gc.unfreeze()
        if failures:
            raise failures[0]

    def _save_summary(self) -> None:
        loop, session = self._loop, self._session
        forecasts = loop.pipeline.filters.forecasts if loop.pipeline.filters else {}
        self._equipment.writer.summary(
            {
                "format": FORMAT,
                "states": loop.machine.visited,
                "ended": self._ending.reason,
                "faults": session.supervisor.faults,
                "samples": loop.samples,
                "rate_hz": loop.rate_hz,
                "compute_ms": loop.compute.summary_ms(),
                "busy_ms": loop.busy.summary_ms(),
                "blocks": self._done,
                "changes": session.changes.made,
                "attended": self._director.attended,
                "display": self._flips,
                "maps": self._maps,
                "forecasts": {
                    name: {
                        "has_rhythm": each.has_rhythm,
                        "prominence": each.prominence,
                        "plv": each.plv,
                        "best_plv": each.best_plv,
                    }
                    for name, each in forecasts.items()
                },
                "seed": session.seed,
                **self._facts,
            }
        )
