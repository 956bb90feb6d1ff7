"""The loop's inputs as a session recorded them."""

from collections.abc import Iterable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from closedloop.arrays import Array
from closedloop.drivers.source import Source
from closedloop.eeg.stream import Chunk, Event, RateChange
from closedloop.session.blocks.feedback import INHIBIT
from closedloop.session.inputs import LATE, Inputs
from closedloop.session.replay.log import Cut, ReplayLog


class Sampled(NamedTuple):
    """The amplifier's own samples, of a session that ran at a lower rate. Its guards read them."""

    change: RateChange
    samples: Array


class LoggedInputs:
    """The `Inputs` of a replay. `present` stands in for whatever the log doesn't hold."""

    def __init__(
        self, log: ReplayLog, source: Source, present: Inputs, sampled: Sampled | None
    ) -> None:
        self._log = log
        self._source = source
        self._present = present
        self._sampled = sampled
        self._cut: Cut | None = None

    def next_chunk(self, start: int) -> Chunk | None:
        self._cut = self._log.cuts.get(start, self._cut)
        cut = self._cut
        chunk = self._source.read(cut.length) if cut else self._present.next_chunk(start)
        if chunk is None or self._sampled is None:
            return chunk
        change, samples = self._sampled
        own = samples[change.needed(chunk.start) : change.needed(chunk.stop)]
        return replace(chunk, sampled=np.array(own))

    def is_late(self, chunk: Chunk) -> bool:
        return self._cut.late if self._cut else self._present.is_late(chunk)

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
