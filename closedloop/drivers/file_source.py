"""A recording as a source, as fast as it is read."""

from collections import deque

import numpy as np

from closedloop.arrays import Array
from closedloop.drivers.source import SourceEnded
from closedloop.eeg.clock import SampleClock
from closedloop.eeg.recording import Recording
from closedloop.eeg.stream import Chunk

_READ_AHEAD_S = 10.0


class FileSource:
    """Serves a recording in chunks as fast as they are asked for, on a simulated clock."""

    live = False
    timing = None
    marker_streams = notes = ()

    def __init__(self, recording: Recording, delay_s: float = 0.0) -> None:
        """`delay_s` is the time that a sample is taken to need from the scalp to the loop."""
        self.header = recording.header
        self.length: int | None = recording.length
        self._recording = recording
        self._delay_s = delay_s
        self._events = deque(recording.events)
        self._breaks = deque(recording.breaks)
        self._broken_until = 0
        self._clock = SampleClock(self.header.rate_hz)
        self._ahead = np.empty((0, len(self.header.labels)))
        self._position = 0
        self._origin_s = self._now_s = 0.0

    def now(self) -> float:
        return self._now_s

    def sleep(self, duration_s: float) -> None:
        self._now_s += duration_s

    def start(self) -> Array:
        return self._recording.preview()

    def read(self, samples: int) -> Chunk:
        recording = self._recording
        rate_hz = self.header.rate_hz
        start = self._position
        stop = self._position = min(start + samples, recording.length)
        if stop == start:
            raise SourceEnded
        if len(self._ahead) < stop - start:
            last = min(recording.length, stop + round(_READ_AHEAD_S * rate_hz))
            self._ahead = recording.read(start, last)
        data, self._ahead = self._ahead[: stop - start], self._ahead[stop - start :]

        events = []
        while self._events and self._events[0].sample < stop:
            events.append(self._events.popleft())
        while self._breaks and self._breaks[0].sample < stop:
            met = self._breaks.popleft()
            events.append(met.as_event(rate_hz))
            self._broken_until = met.sample + met.padding + 1
        unbroken = start >= self._broken_until
        # Time starts after whatever set-up has used, and counts samples whatever their stamps say.
        if start == 0:
            self._origin_s = self._now_s
        times = self._origin_s + np.arange(start, stop) / rate_hz
        time_s = self._origin_s + (stop - 1) / rate_hz
        self._now_s = max(self._now_s, time_s + self._delay_s)
        if recording.stamps is None:
            return Chunk(start, data, times, time_s, tuple(events), unbroken)
        events += self._clock.observe(stamps := recording.stamps[start:stop])
        return Chunk(start, data, stamps, time_s, tuple(events), unbroken and self._clock.timely)

    def close(self) -> None:
        pass
