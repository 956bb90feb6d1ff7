"""Walking a protocol again, as a script says that it went the first time."""

import time
from collections import deque
from collections.abc import Iterable, Mapping
from typing import Any

from closedloop.arrays import Array
from closedloop.calibration.refit import Change
from closedloop.eeg.stream import Chunk, Event
from closedloop.protocol.schedule import Step
from closedloop.protocol.schema import Protocol
from closedloop.session.blocks.base import Calibrate, Calibrating
from closedloop.session.blocks.feedback import INHIBIT, Allocation
from closedloop.session.loop import LATE, Equipment, Loop
from closedloop.session.pipeline import Reading
from closedloop.session.replay.log import ReplayLog
from closedloop.session.runner import SKIPPED, SessionRunner, paused_view
from closedloop.session.supervisor import STOP_KEYS, Abort

_HELD = "the replay is held"
_POLL_S = 0.02


class _Reloop(Loop):
    """Takes from the script whatever depended on when things arrived."""

    def __init__(self, protocol: Protocol, rig: Equipment, script: ReplayLog) -> None:
        super().__init__(protocol, rig)
        self._script = script

    def _with_triggers(self, chunk: Chunk, stored: Array) -> Chunk:
        return chunk  # the script has them already

    def _markers(self, chunk: Chunk) -> Iterable[Event]:
        heard = self._script.heard
        return chunk.events if heard is None else heard.get(chunk.start, ())

    def _commanded(self, chunk: Chunk) -> tuple[Array | float, bool]:
        logged = self._script.commanded
        if logged is None or len(logged) < chunk.stop:
            return super()._commanded(chunk)
        return logged[chunk.start : chunk.stop, 0], bool(logged[chunk.start, 1])

    def _read(self, chunk: Chunk, stored: Array) -> Reading:
        """A late chunk may prolong a hold of any name, so all are taken but a block's own."""
        reading, hold = super()._read(chunk, stored), self._script.holds.get(chunk.stop - 1)
        if hold == LATE or (
            hold and self.machine.state != "stimulation" and not hold.startswith(INHIBIT)
        ):
            reading.hold = hold
        return reading


class Rewalk(SessionRunner):
    """Its operator only watches: they can hold the replay or end it, but not alter it."""

    def __init__(
        self,
        protocol: Protocol,
        rig: Equipment,
        calibrate: Calibrate,
        allocation: Allocation,
        facts: Mapping[str, Any],
        script: ReplayLog,
        changes: Iterable[Change],
    ) -> None:
        """`changes` are the script's, in order."""
        loop, seed = _Reloop(protocol, rig, script), script.summary["seed"]
        super().__init__(protocol, rig, calibrate, allocation, facts, seed, loop)
        self._script, self._acts, self._changes = script, deque(script.acts), iter(changes)
        self._waits, self._held = script.attended, False

    @property
    def paused_by(self) -> str | None:
        return _HELD if self._held else self._supervisor.paused_by

    def _at_the_source_s_end(self, step: Step) -> tuple[str, str]:
        summary = self._script.summary
        return "done" if summary["states"][-1] == "done" else "aborted", summary["ended"]

    def _account(self, step: Step, first: int) -> dict[str, Any]:
        """The EEG is under the original's current, so the emulator's pauses prove nothing."""
        account, originals = super()._account(step, first), self._script.summary["blocks"]
        if step.block.kind != "stimulation":
            return account
        account = {key: value for key, value in account.items() if key != "evidence"}
        if "lock_verified" in account:
            account["lock_verified"] = False
        for part in account.get("parts", ()):
            part.pop("lock_verified", None)
        original = originals[self.place] if self.place < len(originals) else {}
        verdict = ("evidence", "lock_verified", "parts")
        return account | {key: original[key] for key in verdict if key in original}

    def _decides(self) -> bool:
        return False

    def _attend(self, step: Step) -> None:
        self._review(step)

    def _review(self, step: Step) -> None:
        self._serve_the_viewer()
        while self._acts and not self._skipped:
            act, now = self._acts[0], (self.loop.samples, len(self.loop.machine.visited))
            if (act.event.sample, act.states) > now:
                break
            self._perform(self._acts.popleft().event, step)

    def _perform(self, event: Event, step: Step) -> None:
        if event.kind == "fault":
            self._supervisor.fault(event.value)
        elif event.kind == "state":
            self._supervisor.resume()
            self._enter(step)
        elif event.kind == "change":
            self._change(next(self._changes))
        elif (event.kind, event.value) == ("operator", "paused"):
            self._supervisor.pause()
        elif event.kind == "operator" and event.value in STOP_KEYS:
            self._supervisor.stop(event.value)
        elif event.kind == "operator" and event.value.startswith(SKIPPED):
            self._skip(step)
        else:
            self.loop.log(event)

    def _fit(self, calibrating: Calibrating, ended: bool) -> None:
        while not ended and self.loop.samples < self._script.calibrated:
            self._serve_the_viewer()
            self._await_the_fit(calibrating)
        if self.loop.samples >= self._script.calibrated:
            self.loop.install(*calibrating.fit())

    def _serve_the_viewer(self) -> None:
        operator = self._rig.operator
        while True:
            for ignored in (operator.markers, operator.skips, operator.changes):
                ignored.clear()
            self._supervisor.check_for_an_end()
            for trouble in filter(None, (display.trouble() for display in self._rig.displays)):
                raise Abort(trouble)
            if orders := self._supervisor.orders():
                self._held = orders != {"resume"}
            if not self._held:
                return
            self.loop.show(paused_view(_HELD))
            time.sleep(_POLL_S)
