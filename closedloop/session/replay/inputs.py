"""The loop's inputs as a session recorded them."""

from collections.abc import Iterable

from closedloop.arrays import Array
from closedloop.eeg.stream import Chunk, Event
from closedloop.session.blocks.feedback import INHIBIT
from closedloop.session.inputs import LATE, Inputs
from closedloop.session.replay.log import ReplayLog


class LoggedInputs:
    """The `Inputs` of a replay. Where the log has no commanded current, `present` stands in."""

    def __init__(self, log: ReplayLog, present: Inputs) -> None:
        self._log = log
        self._present = present

    def with_triggers(self, chunk: Chunk) -> Chunk:
        return chunk  # they are among the logged events already

    def last_markers(self) -> Iterable[Event]:
        return ()

    def markers(self, chunk: Chunk) -> Iterable[Event]:
        heard = self._log.heard
        return chunk.events if heard is None else heard.get(chunk.start, ())

    def commanded(self, chunk: Chunk, stimulated: bool) -> tuple[Array | float, bool]:
        logged = self._log.commanded
        if logged is None or len(logged) < chunk.stop:
            return self._present.commanded(chunk, stimulated)
        return logged[chunk.start : chunk.stop, 0], bool(logged[chunk.start, 1])

    def hold(self, chunk: Chunk, state: str) -> str | None:
        """A late chunk may prolong a hold of any name, so all are taken but a block's own."""
        hold = self._log.holds.get(chunk.stop - 1)
        blocks_own = hold != LATE and (state == "stimulation" or (hold or "").startswith(INHIBIT))
        return None if blocks_own else hold
