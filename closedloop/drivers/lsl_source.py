"""A live LSL stream as a source."""

import time
from contextlib import suppress

import numpy as np
import pylsl
from pylsl.util import LostError
from pylsl.util import TimeoutError as LslTimeoutError

from closedloop.arrays import Array
from closedloop.drivers.lsl_markers import MarkerStreams
from closedloop.drivers.lsl_streams import PLAYBACK, described_channels, find_stream
from closedloop.drivers.source import SourceEnded
from closedloop.eeg.clock import SampleClock
from closedloop.eeg.stream import Chunk, Event
from closedloop.eeg.xdf import stream_header
from closedloop.errors import InputError

_PREVIEW_S = 0.5
_CONNECT_S = 10.0
_WAIT_S = 0.01
_GONE_AFTER_S = 2.0
# Timestamps further than this from LSL's clock are on some other, such as the amplifier's own.
_FOREIGN_CLOCK_S = 30.0


class LslSource:
    live = True
    length: int | None = None

    def __init__(self, name: str) -> None:
        """Reads the stream's description, without subscribing to its samples."""
        stream = find_stream(name)
        self._identity = (stream.name(), stream.source_id())
        self._inlet = pylsl.StreamInlet(stream)
        try:
            info = self._inlet.info(_CONNECT_S)
            self._offset_s: float = self._inlet.time_correction(_CONNECT_S)
        except (LostError, LslTimeoutError):
            raise InputError(
                f"The LSL stream '{name}' doesn't answer. Check the firewall."
            ) from None
        count, rate_hz = info.channel_count(), info.nominal_srate()
        self.header = stream_header(
            f"the stream '{name}'", rate_hz, described_channels(info), count
        )
        self.is_playback = info.source_id().startswith(PLAYBACK)
        self._buffer = np.empty((4096, count), self._inlet.np_dtype)
        self._data, self._stamps = np.empty((0, count)), np.empty(0)
        self._clock = SampleClock(max(rate_hz, 1))
        self._markers: MarkerStreams | None = None
        self._waiting_markers: list[tuple[float, str]] = []
        self._position, self._lost = 0, False
        self._foreign_s = 0.0
        self._arrived_s = self.now()

    def now(self) -> float:
        return float(pylsl.local_clock())

    def sleep(self, duration_s: float) -> None:
        time.sleep(duration_s)

    def start(self) -> Array:
        self._markers = MarkerStreams()
        time.sleep(0.6)  # so that marker streams are joined before the first sample
        wanted, deadline_s = round(_PREVIEW_S * self.header.rate_hz), self.now() + _CONNECT_S
        with suppress(LostError, LslTimeoutError):
            self._inlet.open_stream(_CONNECT_S)
        while len(self._stamps) < wanted and self.now() < deadline_s and not self._lost:
            self._pull(wanted - len(self._stamps))
        if not len(self._stamps):
            raise InputError(f"No sample comes from {self.header.name}. Start the acquisition.")
        if abs(late_s := self._arrived_s - self._stamps[-1]) > _FOREIGN_CLOCK_S:
            self._foreign_s = late_s
        return self._data

    def read(self, samples: int) -> Chunk | None:
        self._pull(samples - len(self._stamps))
        if len(self._stamps) < samples:
            if not self._gone():
                return None
            if not len(self._stamps):
                raise SourceEnded
        data, self._data = self._data[:samples], self._data[samples:]
        stamps, self._stamps = self._stamps[:samples], self._stamps[samples:]
        start, self._position = self._position, self._position + len(stamps)
        events = self._clock.observe(stamps + self._foreign_s)
        if self._foreign_s and start == 0:
            events.append(Event(0, "clock", "timestamps are not on LSL's clock; timed by arrival"))
        time_s = self._clock.time_of(self._position - 1)
        events += self._markers_until(time_s)
        return Chunk(start, data, stamps, time_s, tuple(events), self._clock.timely)

    def close(self) -> None:
        if self._markers:
            self._markers.close()
        self._inlet.close_stream()

    def _pull(self, missing: int) -> None:
        """Take all there is, since liblsl drops what it still holds when an outlet closes."""
        if self._lost:
            return
        try:
            _, stamps = self._inlet.pull_chunk(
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
                self._offset_s = self._inlet.time_correction(0)
            self._data = np.concatenate([self._data, self._buffer[: len(stamps)]])
            self._stamps = np.concatenate([self._stamps, stamps + self._offset_s])
            self._arrived_s = self.now()

    def _gone(self) -> bool:
        if self._lost or self.now() - self._arrived_s < _GONE_AFTER_S or not self._markers:
            return self._lost
        present = self._markers.resolver.results()
        return all((stream.name(), stream.source_id()) != self._identity for stream in present)

    def _markers_until(self, time_s: float) -> list[Event]:
        waiting = self._waiting_markers + (self._markers.read() if self._markers else [])
        # A marker from a clock of its own is put where it arrived.
        now_s = self.now()
        waiting = [
            (at if abs(at - now_s) < _FOREIGN_CLOCK_S else now_s, text) for at, text in waiting
        ]
        self._waiting_markers = [marker for marker in waiting if marker[0] > time_s]
        due = ((self._clock.sample_at(at_s), text) for at_s, text in waiting if at_s <= time_s)
        return [Event(sample, "marker", text) for sample, text in due if sample >= 0]
