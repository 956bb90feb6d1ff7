"""A live LSL stream as a source."""

import time
from collections import deque
from contextlib import suppress

import numpy as np
import pylsl
from pylsl.util import LostError
from pylsl.util import TimeoutError as LslTimeoutError

from closedloop.arrays import Array
from closedloop.drivers.lsl.markers import MarkerStreams
from closedloop.drivers.lsl.streams import PLAYBACK, clock_offset_s, find_stream, read_header
from closedloop.drivers.source import SourceEnded
from closedloop.eeg.live_clock import FOREIGN_AHEAD_S, FOREIGN_S, LiveClock
from closedloop.eeg.stream import Chunk, Event
from closedloop.errors import InputError

_PREVIEW_S = 0.5
_LONGEST_PREVIEW_S = 3.0
_CONNECT_S = 10.0
# Longer than the usual chunk, or the loop would often be away just as that arrives.
_WAIT_S = 0.015
_BUFFER_VALUES = 2**20
_FORGET_S = 2.0
# An amplifier's connector may be restarted; a played recording never comes back.
_GONE_AFTER_S = 8.0
# A marker waits this long at most for the clock to decide whether samples were lost.
_DOUBT_S = 3.0


class LslSource:
    """Reads a live LSL stream in chunks, with the network's markers placed on its samples.

    Times are seconds on this computer's LSL clock, and samples keep the stream's own units.
    """

    live = True
    length: int | None = None

    def __init__(self, name: str) -> None:
        """Find the stream and read its description, without subscribing to its samples."""
        self._resolver = pylsl.ContinuousResolver(forget_after=_FORGET_S)
        stream = find_stream(name, self._resolver)
        self._identity = (stream.name(), stream.source_id())
        self._inlet = pylsl.StreamInlet(stream)
        try:
            self.header = read_header(f"the stream '{name}'", self._inlet.info(_CONNECT_S))
            self._offset_s = clock_offset_s(self._inlet, _CONNECT_S)
        except (LostError, LslTimeoutError):
            raise InputError(
                f"The LSL stream '{name}' doesn't answer. Check the firewall."
            ) from None
        self.is_playback = stream.source_id().startswith(PLAYBACK)
        count = len(self.header.labels)
        self._buffer = np.empty((max(1, _BUFFER_VALUES // count), count), self._inlet.np_dtype)
        # Samples, stamps and arrival time of each pull: joining a long backlog would be too slow.
        self._pulled: deque[tuple[Array, Array, float]] = deque()
        self._waiting = self._position = 0
        self._clock: LiveClock
        self._markers: MarkerStreams | None = None
        self._waiting_markers: list[tuple[float, float, str]] = []  # time, timestamp, text
        self._lost = False
        self._arrived_s = self.now()
        self._newest_stamp = 0.0

    def now(self) -> float:
        return float(pylsl.local_clock())

    def sleep(self, duration_s: float) -> None:
        time.sleep(duration_s)

    def start(self) -> Array:
        self._markers = MarkerStreams(self._resolver, self._identity[1])
        with suppress(LostError, LslTimeoutError):
            self._inlet.open_stream(_CONNECT_S)
        deadline_s = self.now() + _CONNECT_S
        rate_hz = self.header.rate_hz
        # Some amplifiers begin with zeros or NaN, which say nothing of the unit.
        for length_s in np.arange(_PREVIEW_S, _LONGEST_PREVIEW_S + 0.1, _PREVIEW_S):
            wanted = round(length_s * rate_hz)
            while self._waiting < wanted and self.now() < deadline_s and not self._lost:
                self._pull(wanted - self._waiting)
            if not self._waiting:
                raise InputError(f"No sample comes from {self.header.name}. Start the acquisition.")
            preview = np.concatenate([data for data, _, _ in self._pulled], dtype=float)
            moving = (np.diff(np.nan_to_num(preview), axis=0) != 0).sum(axis=0)
            if np.percentile(moving, 75) >= 0.5 * _PREVIEW_S * rate_hz:
                break
        _, stamps, arrived_s = min(self._pulled, key=lambda pull: pull[2] - pull[1][-1])
        self._clock = LiveClock(rate_hz, self._pulled[0][1][0], stamps[-1], arrived_s)
        return preview

    def read(self, samples: int) -> Chunk | None:
        self._pull(samples - self._waiting)
        self._collect_markers()
        if self._waiting < samples:
            if not self._gone():
                return None
            if not self._waiting:
                raise SourceEnded
        data, stamps, arrived_s = self._take(min(samples, self._waiting))
        start, self._position = self._position, self._position + len(stamps)
        events = self._clock.observe(stamps, arrived_s) + self._due_markers()
        return Chunk(start, data, stamps, self._clock.time_s, tuple(events), self._clock.timely)

    def close(self) -> None:
        """Let go of the stream. What has arrived can still be read, and then the source ends."""
        self._lost = True
        if self._markers:
            self._markers.close()
        # Both go on searching the network, and hold its ports, for as long as they exist.
        self._markers = self._inlet = self._resolver = None

    def _pull(self, missing: int) -> None:
        """Take all there is, since liblsl drops what it still holds when an outlet closes."""
        if self._lost:
            return
        try:
            data, stamps = self._inlet.pull_chunk(
                _WAIT_S if missing > 0 else 0.0,
                len(self._buffer),
                self._buffer,
                min_samples=min(max(missing, 1), len(self._buffer)),
                as_numpy=True,
            )
        except LostError:
            self._lost = True
            return
        if len(stamps):
            with suppress(LostError, LslTimeoutError):
                self._offset_s = clock_offset_s(self._inlet, 0)
            self._arrived_s = self.now()
            self._newest_stamp = stamps[-1] + self._offset_s
            self._pulled.append((data.copy(), stamps + self._offset_s, self._arrived_s))
            self._waiting += len(stamps)

    def _take(self, count: int) -> tuple[Array, Array, float]:
        self._waiting -= count
        taken = []
        while count:
            data, stamps, arrived_s = self._pulled.popleft()
            if len(stamps) > count:
                self._pulled.appendleft((data[count:], stamps[count:], arrived_s))
            taken.append((data[:count], stamps[:count]))
            count -= len(taken[-1][1])
        samples = np.concatenate([data for data, _ in taken], dtype=float)
        return samples, np.concatenate([stamps for _, stamps in taken]), arrived_s

    def _gone(self) -> bool:
        patience_s = _FORGET_S if self.is_playback else _GONE_AFTER_S
        if self._lost or self.now() - self._arrived_s < patience_s:
            return self._lost
        present = self._resolver.results()
        return all((stream.name(), stream.source_id()) != self._identity for stream in present)

    def _collect_markers(self) -> None:
        for stamp, text in self._markers.read() if self._markers else ():
            now_s = self.now()
            offset_s = self._clock.offset_s
            # On LSL's clock, on the EEG stream's own, or on a third: then it is put as it arrives.
            if -FOREIGN_AHEAD_S < now_s - stamp < FOREIGN_S:
                at_s = stamp
            elif self.is_playback or abs(stamp - self._newest_stamp) < FOREIGN_S:
                at_s = stamp + offset_s
            else:
                at_s = now_s
            self._waiting_markers.append((at_s, stamp, text))

    def _due_markers(self) -> list[Event]:
        if not self._waiting_markers:
            return []
        doubt_s = 0.0 if self._clock.timely else _DOUBT_S
        until_s = self._clock.stamped_s + 0.5 / self.header.rate_hz - doubt_s
        due = [marker for marker in self._waiting_markers if marker[0] < until_s]
        self._waiting_markers = [marker for marker in self._waiting_markers if marker[0] >= until_s]
        events = (
            Event(self._clock.sample_at(at_s), "marker", text, stamp=stamp)
            for at_s, stamp, text in due
        )
        return [event for event in events if event.sample >= 0]
