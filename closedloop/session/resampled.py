"""The loop's inputs where it runs at a lower rate than the amplifier."""

import math
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from closedloop.arrays import Array
from closedloop.dsp.resampling.low_pass import LowPass
from closedloop.dsp.resampling.resampler import Resampler
from closedloop.eeg.recording import is_break
from closedloop.eeg.stream import Chunk, Event
from closedloop.protocol.tables.signal import Signal
from closedloop.session.equipment import Equipment
from closedloop.session.inputs import PresentInputs
from closedloop.session.recorder import Recorder


class ResampledInputs(PresentInputs):
    """Reads the amplifier, stores its samples, and hands on chunks at the session's rate.

    A chunk is timed by the moment that its samples stand for, so the filter's delay counts as their
    age. Markers are found among the amplifier's own samples, where no short pulse is lost.
    """

    def __init__(self, equipment: Equipment, signal: Signal, low_pass: LowPass) -> None:
        super().__init__(equipment, signal)
        self._layout = layout = equipment.layout
        codes = layout.columns("trigger").tolist()
        self._resampler = Resampler(low_pass, layout.as_sampled.rate_hz, layout.rate_hz, codes)
        self._change = self._resampler.change
        self._recorder = Recorder(equipment.writer, self._rate_hz)
        self._events: list[Event] = []  # that wait for their samples
        self._unsent = np.empty((0, len(self._layout.names)), np.float32)  # with no chunk yet
        self._stamps = np.empty(0)  # of the newest inputs
        self._newest_s = 0.0
        self._untimely_until = 0
        self._is_padding = False

    def next_chunk(self, start: int) -> Chunk | None:
        resampler = self._resampler
        missing = self._change.needed(start + self._samples) - resampler.pushed
        # A recording's last read may give no output, and then the next one ends the session.
        while not resampler.ready:
            if (read := self._read(missing)) is None:
                return None
            self._take_in(super().with_triggers(read))
        return self._chunk(start, resampler.ready)

    def with_triggers(self, chunk: Chunk) -> Chunk:
        return chunk

    def last_markers(self) -> Iterable[Event]:
        events, self._events = self._events, []
        return [*events, *map(self._moved, super().last_markers())]

    def _take_in(self, read: Chunk) -> None:
        stored = self._layout.stored(read.data)
        self._recorder.amplifier(stored)
        self._unsent = np.concatenate([self._unsent, stored])
        self._stamps = np.concatenate([self._stamps, read.stamps])
        self._newest_s = read.time_s
        self._untimely_until = self._untimely_until if read.timely else read.stop
        self._resampler.push(
            read.data if read.truth is None else np.hstack([read.data, read.truth])
        )
        self._events += map(self._moved, read.events)
        self._split_at_breaks(read)

    def _split_at_breaks(self, read: Chunk) -> None:
        """The step in the offsets at a break must stay one step, for a calibration to level it."""
        first = 0
        for event in read.events:
            if is_break(event.kind, event.value):
                self._resampler.split(event.sample)
                first, self._is_padding = max(0, event.sample - read.start), True
        if self._is_padding:  # a file may fill a break with zeros, which end in a second step
            recorded = np.flatnonzero(read.data[first:, self._layout.columns("eeg")].any(axis=1))
            if len(recorded):
                self._resampler.split(read.start + first + int(recorded[0]))
                self._is_padding = False

    def _moved(self, event: Event) -> Event:
        """Put an event on the nearest sample, and a break on the first after it."""
        at = event.sample / self._change.step
        sample = math.ceil(at) if is_break(event.kind, event.value) else math.floor(at + 0.5)
        return replace(event, sample=sample, amplifier_sample=event.sample)

    def _chunk(self, start: int, count: int) -> Chunk:
        change, pushed, stop = self._change, self._resampler.pushed, start + count
        taken, channels = self._resampler.take(count), len(self._layout.names)
        data, truth = taken[:, :channels], taken[:, channels:]
        own = change.needed(stop) - change.needed(start)
        sampled, self._unsent = self._unsent[:own], self._unsent[own:]
        events = tuple(event for event in self._events if event.sample < stop)
        if events:
            self._events = [event for event in self._events if event.sample >= stop]
        return Chunk(
            start,
            data,
            self._stamps_of(np.arange(start, stop) * change.step),
            self._newest_s - (pushed - 1 - (stop - 1) * change.step) / change.from_hz,
            events,
            change.needed(start) >= self._untimely_until,
            truth if truth.size else None,
            sampled,
        )

    def _stamps_of(self, centres: Array) -> Array:
        """Count on from the input before each, since the one after may lie beyond a gap."""
        before = centres.astype(int)
        rows = before - (self._resampler.pushed - len(self._stamps))
        stamps: Array = self._stamps[rows] + (centres - before) / self._change.from_hz
        self._stamps = self._stamps[rows[-1] :]
        return stamps
