"""A replay or a simulation held to real time, for a bench test with a real stimulator."""

import time
from dataclasses import replace

from closedloop.arrays import Array
from closedloop.drivers.source import Source
from closedloop.eeg.stream import Chunk

_LONGEST_WAIT_S = 0.01


class WallClock:
    """A `Clock` that keeps real time, in seconds on `time.perf_counter`."""

    def now(self) -> float:
        return time.perf_counter()

    def sleep(self, duration_s: float) -> None:
        time.sleep(duration_s)


class Paced(WallClock):
    """Wraps a recording or a simulation, so that its chunks come no faster than real time."""

    live = True
    timing = None
    marker_streams = notes = ()

    def __init__(self, source: Source) -> None:
        self.header = source.header
        self.length = source.length
        self.source = source
        self.origin_s = 0.0  # the wall clock's time at the source's zero
        self._next: Chunk | None = None

    def start(self) -> Array:
        return self.source.start()

    def read(self, samples: int) -> Chunk | None:
        if (chunk := self._next or self.source.read(samples)) is None:
            return None
        if chunk.start == 0 and not self._next:
            self.origin_s = self.now() - chunk.time_s
        time_s = self.origin_s + chunk.time_s
        self.sleep(min(max(0.0, time_s - self.now()), _LONGEST_WAIT_S))
        self._next = chunk if self.now() < time_s else None
        return None if self._next else replace(chunk, time_s=time_s)

    def close(self) -> None:
        self.source.close()
