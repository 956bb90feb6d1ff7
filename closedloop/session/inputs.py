"""What the loop takes in beside the samples, and what so depends on when things happen."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Protocol

import numpy as np

from closedloop.arrays import Array
from closedloop.drivers.live.source import LiveSource
from closedloop.drivers.source import usual_push_s
from closedloop.eeg.stream import Chunk, Event, samples_per_chunk
from closedloop.eeg.triggers import Triggers
from closedloop.maps.movements import MovementMarkers
from closedloop.protocol.tables.signal import Signal
from closedloop.session.equipment import Equipment
from closedloop.stimulation.gate import STALE_S

LATE = "late or lost samples"


class Inputs(Protocol):
    """A session finds these as it runs. A replay is handed those that the session recorded."""

    def next_chunk(self, start: int) -> Chunk | None:
        """Read the chunk that begins at that sample, or return None if it has yet to come."""

    def is_late(self, chunk: Chunk) -> bool:
        """Whether the chunk is too old to act on, or follows lost samples."""

    def with_triggers(self, chunk: Chunk) -> Chunk:
        """Return the chunk with its triggers and movements as markers in its events, each once."""

    def last_markers(self) -> Iterable[Event]:
        """Return the markers that `with_triggers` still holds back when the session ends."""

    def markers(self, chunk: Chunk) -> Iterable[Event]:
        """Return the events that reach the estimators with this chunk."""

    def commanded(self, chunk: Chunk, stimulated: bool) -> tuple[Array | float, bool]:
        """Return the current in mA, where no channel records it, and whether any is asked for.

        Of current with a carrier, it is the envelope, which no channel records.
        `stimulated` says whether the last chunk still showed current.
        """

    def hold(self, chunk: Chunk, state: str) -> str | None:
        """Return a hold that takes the place of the pipeline's own, if there is one."""


class PresentInputs:
    """The `Inputs` of a session that runs for the first time: from its source and its gate."""

    def __init__(self, equipment: Equipment, signal: Signal) -> None:
        self._source = equipment.source
        self._samples = samples_per_chunk(signal.chunk_ms, equipment.layout.rate_hz)
        self._follows_pushes = signal.follow_pushes
        self._gate = equipment.gate
        self._rate_hz = equipment.layout.rate_hz
        self._delay_s = equipment.layout.delay_s
        self._has_reference = bool(len(equipment.layout.columns("reference")))
        self._triggers = Triggers(equipment.layout.as_sampled, usual_push_s(equipment.source))
        self._movements = MovementMarkers(equipment.layout.as_sampled, signal)

    def next_chunk(self, start: int) -> Chunk | None:
        return self._read(self._samples)

    def is_late(self, chunk: Chunk) -> bool:
        """Without current, the age that is normal for the source is allowed for."""
        age_s = self._source.now() - chunk.time_s
        if age_s > STALE_S and not self._gate:
            timing = self._source.timing
            age_s -= self._delay_s + (timing.lag_s if timing else 0)
        return not chunk.timely or age_s > STALE_S

    def with_triggers(self, chunk: Chunk) -> Chunk:
        events = self._triggers.find(chunk.start, chunk.data, chunk.events)
        events += self._movements.find(chunk.data)
        return replace(chunk, events=tuple(events)) if events or chunk.events else chunk

    def last_markers(self) -> Iterable[Event]:
        return self._triggers.remaining()

    def markers(self, chunk: Chunk) -> Iterable[Event]:
        return chunk.events

    def commanded(self, chunk: Chunk, stimulated: bool) -> tuple[Array | float, bool]:
        gate = self._gate
        if gate is None or not (gate.running or stimulated):
            return 0.0, False
        modulated = bool(gate.commanded.segment(chunk.time_s).carrier_hz)
        if self._has_reference and not modulated:
            return 0.0, bool(gate.level_ma_pp)
        times = chunk.time_s + np.arange(1 - len(chunk.data), 1) / self._rate_hz
        analytic = gate.commanded.render(times)
        current = np.abs(analytic) if modulated else analytic.real
        return current.astype(np.float32), bool(gate.level_ma_pp)

    def hold(self, chunk: Chunk, state: str) -> str | None:
        return None

    def _read(self, samples: int) -> Chunk | None:
        if self._follows_pushes and isinstance(self._source, LiveSource):
            return self._source.read_push()
        return self._source.read(samples)
