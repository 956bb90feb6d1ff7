"""Markers at the onsets of movements, from a limb's EMG, to which trials can be locked.

A muscle is active while its envelope stands above a multiple of its resting level. Activity that
lasts, and that follows a rest, is a movement. Its onset is then sought backwards, as the sample at
which a step in variance is likeliest (Page's cumulative sum), so that neither the threshold nor the
wait delays its date.
"""

import math
from collections import deque

import numpy as np
from scipy.signal import butter, iirnotch

from closedloop.arrays import Array
from closedloop.dsp.filters import Filter
from closedloop.dsp.ring_buffer import RingBuffer, bridge_gaps, pieces
from closedloop.eeg.layout import Layout
from closedloop.eeg.lookup import look_up_channel
from closedloop.eeg.stream import Event
from closedloop.protocol.tables.signal import Signal

# Below this lie the heartbeat and the swaying of leads.
HIGH_PASS_HZ = 30.0
ENVELOPE_S = 0.05
# A twitch, a heartbeat or an electrode's pop is over sooner, with the filters' ringing.
LASTING_S = 0.15
# The ringing after a huge step lasts longer, but its power soon fades to this share.
_FADED = 0.01
_NOTCH_WIDTH_HZ = 10.0  # a narrower one would ring for longer
_HOP_S = 0.01
_LOOK_BACK_S = 0.4
# The resting level is a low percentile of recent power, so it is found between movements too.
_LEVEL_WINDOW_S, _LEVEL_MEMORY_S, _LEVEL_PERCENTILE = 0.25, 60.0, 20
# The step that an onset is fitted with, as a ratio of variances. A large one dates onsets late.
_STEP = 4.0


class MovementMarkers:
    """Makes a marker at each movement's onset on the channels of `signal.movement_emg`."""

    def __init__(self, layout: Layout, signal: Signal) -> None:
        labels = signal.labels or layout.header.labels
        self._detectors = [
            (marker, column, OnsetDetector(layout.rate_hz, signal))
            for label, marker in signal.movement_markers.items()
            if (column := look_up_channel(label, layout.names, labels)) is not None
        ]

    def find(self, data: Array) -> list[Event]:
        """Return the markers that the next samples (× all the source's channels) confirm."""
        return [
            Event(onset, "marker", marker)
            for marker, column, detector in self._detectors
            for onset in detector(data[:, column])
        ]


class OnsetDetector:
    """Finds the onsets of movements in one channel of EMG, in any unit.

    It is causal, and its onsets don't depend on how the samples are cut into chunks.
    """

    def __init__(self, rate_hz: float, signal: Signal) -> None:
        self._filter = Filter(_sections(rate_hz))
        self._ratio = signal.movement_threshold**2
        self._hop = math.ceil(_HOP_S * rate_hz)
        self._window = round(ENVELOPE_S * rate_hz)
        self._lasting = round(LASTING_S * rate_hz)
        self._look_back = round(_LOOK_BACK_S * rate_hz)
        self._rest = round(signal.movement_rest_s * rate_hz)
        self._level_window = self._hop * round(_LEVEL_WINDOW_S * rate_hz / self._hop)
        self._levels: deque[float] = deque(maxlen=round(_LEVEL_MEMORY_S / _LEVEL_WINDOW_S))
        self._level = math.inf
        length = self._rest + self._look_back + self._lasting + self._hop
        self._recent = RingBuffer(length, 2)  # the samples as they came, and their filtered power
        self._last: Array | None = None
        self._active_since: int | None = None
        self._peak = 0.0  # of the envelope, since then
        self._moved_until = 0

    def __call__(self, samples: Array) -> list[int]:
        """Take the next samples, and return the numbers of the onsets that they confirm."""
        column = np.array(samples, float)[:, None]
        if not np.isfinite(column).all():
            column = bridge_gaps(column, np.zeros(1) if self._last is None else self._last)
        self._last = column[-1]
        rows = np.hstack([column, self._filter(column) ** 2])
        onsets = []
        for cut in pieces(self._recent.count, len(rows), self._hop):
            self._recent.push(rows[cut])
            if self._recent.count % self._hop == 0 and (onset := self._step()) is not None:
                onsets.append(onset)
        return onsets

    def _step(self) -> int | None:
        now = self._recent.count
        if now % self._level_window == 0:
            self._learn_level()
        envelope = float(self._recent.samples[-self._window :, 1].mean())
        self._peak = max(self._peak, envelope)
        if envelope <= max(self._ratio * self._level, _FADED * self._peak):
            self._active_since, self._peak = None, 0.0
            return None
        if self._active_since is None:
            self._active_since = now
        if now - self._active_since < self._lasting:
            return None
        rested = self._active_since - self._moved_until >= self._rest
        self._moved_until = now
        return self._onset(now - self._active_since) if rested else None

    def _learn_level(self) -> None:
        """A channel that is flat or lost says nothing of rest, and its return is no movement."""
        samples, power = self._recent.samples[-self._level_window :].T
        changes = np.flatnonzero(np.diff(samples))
        if np.diff(changes, prepend=0, append=len(samples)).max() > len(samples) / 2:
            self._moved_until = self._recent.count
            return
        self._levels.append(float(power.mean()))
        self._level = float(np.percentile(self._levels, _LEVEL_PERCENTILE))

    def _onset(self, active: int) -> int | None:
        """Date the activity of the last `active` samples, or return None if no rest preceded it."""
        power = self._recent.samples[-min(self._recent.count, self._recent.length) :, 1]
        before = power[: -active - self._window][-self._rest :]
        parts = np.array_split(before, len(before) // self._window)
        resting = max(self._level, float(np.median([part.mean() for part in parts])))
        if resting > math.sqrt(self._ratio) * self._level:  # a weak movement has only grown
            return None
        # A spike must not draw the onset to itself: it is capped, and a pause ends the search.
        shares = np.minimum(power[-active - self._look_back :] / resting, 2 * _STEP)
        evidence = np.cumsum(shares[::-1] - math.log(_STEP) / (1 - 1 / _STEP))
        paused = np.maximum.accumulate(evidence) - evidence > self._window / 2
        evidence[np.logical_or.accumulate(paused)] = -math.inf
        return self._recent.count - 1 - int(evidence.argmax())


def _sections(rate_hz: float) -> Array:
    """Return the high-pass, and a notch for either mains frequency, since none is known yet."""
    high_pass = butter(4, min(HIGH_PASS_HZ, rate_hz / 4), "highpass", fs=rate_hz, output="sos")
    notches = [
        np.concatenate(iirnotch(line_hz, line_hz / _NOTCH_WIDTH_HZ, rate_hz))
        for line_hz in (50, 60)
        if line_hz < rate_hz / 2
    ]
    return np.vstack([high_pass, *notches])
