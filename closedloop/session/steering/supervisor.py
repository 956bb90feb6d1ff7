"""When a session pauses, resumes or ends: faults, and the operator's orders."""

from collections.abc import Callable

from closedloop.drivers.display import ESCAPED
from closedloop.drivers.operator import ENDING_ORDERS
from closedloop.eeg.stream import Event
from closedloop.session.loop import Loop

INTERRUPTED, QUIT = "interrupted", "the operator ended the session"
STOPPED, PAUSED = "the operator pressed stop", "the operator paused the session"
STOP_KEYS = (STOPPED, ESCAPED)
_BAD_CAP = "too many channels are bad"
_PATIENCE_WITH_SILENCE_S = 10.0
_PATIENCE_WITH_BAD_CHANNELS_S = 2.0


class Abort(Exception):
    """The session must end now. The message is what its summary gives as the reason."""


class Quit(Abort):
    """The operator has chosen to end the session, which in an open-ended block is no abort."""


class Supervisor:
    """Pauses the session for a fault or an order, with the current off, and lets it resume."""

    def __init__(self, loop: Loop, on_pause: Callable[[], None]) -> None:
        self._equipment = loop.equipment
        self._loop = loop
        self._on_pause = on_pause
        self.faults: list[str] = []
        self.paused_by: str | None = None
        self._awaits_operator = False  # if so, the pause doesn't end when a bad cap recovers
        self._last_good_cap = 0

    def check_for_an_end(self) -> None:
        """Do what can't wait for a review, and raise `Abort` if the session must end."""
        equipment = self._equipment
        equipment.writer.flush()
        while equipment.operator.markers:
            self._loop.log(
                Event(self._loop.present, "marker", equipment.operator.markers.popleft())
            )
        if equipment.operator.interrupted:
            raise Abort(INTERRUPTED)
        if equipment.writer.error:
            self.faults.append(equipment.writer.error)
            raise Abort(equipment.writer.error)
        if changed := self._loop.source_fault:
            self.fault(changed)
            raise Abort(changed)
        if "quit" in equipment.operator.orders:
            raise Quit(QUIT)
        if "abort" in equipment.operator.orders:
            raise Abort(QUIT)
        if self._loop.silent_s > _PATIENCE_WITH_SILENCE_S and not equipment.operator.present:
            equipment.source.close()  # it then gives what it still holds, and ends

    def orders(self) -> set[str]:
        """Take all the orders that have gathered. An end is left for `check_for_an_end`."""
        waiting, taken = self._equipment.operator.orders, set()
        while waiting and waiting[0] not in ENDING_ORDERS:
            taken.add(waiting.popleft())
        return taken

    def review(self, stimulating: bool) -> None:
        """Pause or resume, as the devices' troubles and the operator's orders demand.

        A stop or a pause wins over a resume that came with it, in whichever order.
        """
        self.check_for_an_end()
        equipment = self._equipment
        orders = self.orders()
        bad_cap = self._watch_cap(may_resume=not (stimulating or orders))
        if self.paused_by and orders & {"resume", "stop", "pause"} == {"resume"}:
            self._log("operator", "resumed")
            self.resume()
            return
        tripped = (
            equipment.gate
            and equipment.gate.fault not in (PAUSED, _BAD_CAP)
            and equipment.gate.fault
        )
        troubles = [tripped, equipment.dose and equipment.dose.error, bad_cap and _BAD_CAP]
        troubles += [display.trouble() for display in equipment.displays]
        if "stop" in orders:
            troubles.append(STOPPED)
            equipment.operator.skips.clear()
        for trouble in filter(None, troubles):
            # These pauses are no faults, or may end by themselves, so a worse one takes over.
            if self.paused_by in (None, PAUSED, _BAD_CAP) and trouble != self.paused_by:
                # Under current, a stop may mean an adverse event, so the record keeps it as one.
                harmless = trouble in STOP_KEYS and not stimulating
                (self.stop if harmless else self.fault)(str(trouble))
        if "pause" in orders and not self._awaits_operator:
            self.pause()

    def fault(self, reason: str) -> None:
        self.faults.append(reason)
        self._log("fault", reason)
        self._halt(reason)

    def stop(self, reason: str) -> None:
        """Pause as for a fault, without calling it one."""
        self._log("operator", reason)
        self._halt(reason)

    def pause(self) -> None:
        self._awaits_operator = True
        self._log("operator", "paused")
        self._halt(self.paused_by or PAUSED)

    def await_operator(self) -> None:
        """If the session is paused, only a person's resume will end that."""
        self._awaits_operator = self.paused_by is not None

    def resume(self) -> None:
        if self._equipment.gate:
            self._equipment.gate.resume()
        for display in self._equipment.displays:
            display.revive()
        self.paused_by = None
        self._awaits_operator = False

    def _halt(self, reason: str) -> None:
        if self._equipment.gate:
            self._equipment.gate.trip(reason)
        self.paused_by = reason
        if self._loop.machine.state != "paused":
            self._loop.go("paused")
        self._on_pause()

    def _watch_cap(self, may_resume: bool) -> bool:
        """Whether too many channels have been bad for too long."""
        filters, samples = self._loop.pipeline.filters, self._loop.samples
        if not (filters and filters.watch.too_many):
            self._last_good_cap = samples
            if self.paused_by == _BAD_CAP and self._awaits_operator:
                self.paused_by = PAUSED
            elif self.paused_by == _BAD_CAP and may_resume:
                self.resume()
        patience = _PATIENCE_WITH_BAD_CHANNELS_S * self._equipment.layout.rate_hz
        return samples - self._last_good_cap > patience

    def _log(self, kind: str, value: str) -> None:
        self._loop.log(Event(self._loop.samples, kind, value))
