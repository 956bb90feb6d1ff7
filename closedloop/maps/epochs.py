"""Band-passed epochs around markers, cut from a stream as it comes."""

from collections.abc import Iterator
from dataclasses import dataclass

import mne
import numpy as np
from scipy.signal import fftconvolve

from closedloop.arrays import Array
from closedloop.dsp.ring_buffer import RingBuffer, pieces
from closedloop.protocol.tables.maps import Map

_LATEST_MARKER_S = 5.0


@dataclass(frozen=True)
class Epoch:
    """Holds the band-passed EEG around one onset: its window and its baseline, in volts.

    `onset` is a sample number. Both arrays are empty if the EEG was not there to be cut.
    """

    onset: int
    window: Array  # samples × channels
    baseline: Array
    rejected: str | None  # why


class Epochs:
    """Cuts band-passed epochs from a stream, at markers or, for a map of power, every second.

    The filter is MNE's linear-phase FIR, so an epoch is ready half its length after its end.
    """

    def __init__(self, settings: Map, rate_hz: float, channels: int, first: int) -> None:
        """`first` is the number of the first sample that will come."""
        self._taps = mne.filter.create_filter(None, rate_hz, *settings.band_hz, verbose="error")
        self._half = len(self._taps) // 2
        self._first = first
        self._limit_v = settings.reject_uv * 1e-6
        self._hop = round(rate_hz)
        # Both ends belong to a span, as in MNE.
        self.spans = [(round(a * rate_hz), round(b * rate_hz) + 1) for a, b in settings.spans_s]
        self._start, self._stop = min(a for a, _ in self.spans), max(b for _, b in self.spans)
        length = self._stop - self._start + 2 * self._half + round(_LATEST_MARKER_S * rate_hz)
        self._eeg = RingBuffer(length, channels)
        self._held = RingBuffer(length, 1)
        self._onsets: list[int] = []
        self._regular = not settings.follows_markers

    def mark(self, onset: int) -> None:
        """Ask for an epoch around the sample `onset`."""
        if onset >= self._first:
            self._onsets = sorted({*self._onsets, onset})

    def push(self, eeg: Array, held: Array) -> Iterator[Epoch]:
        """Take EEG (samples × channels, volts), and yield the epochs that it completes.

        `held` has one flag a sample; an epoch with a held sample is rejected.
        """
        for cut in pieces(self._eeg.count, len(eeg), self._hop):
            if self._regular and self._eeg.count % self._hop == 0 and self._eeg.count >= self._half:
                self.mark(self._first + self._eeg.count)
            self._eeg.push(eeg[cut])
            self._held.push(held[cut, None])
            newest = self._first + self._eeg.count
            while self._onsets and self._onsets[0] + self._stop + self._half <= newest:
                yield self._cut(self._onsets.pop(0), newest)

    def _cut(self, onset: int, newest: int) -> Epoch:
        start = onset + self._start - self._half - newest + self._eeg.length
        if start < max(0, self._eeg.length - self._eeg.count):
            return Epoch(onset, np.empty(0), np.empty(0), "too early, or marked too late")
        padded = slice(start, start + self._stop - self._start + 2 * self._half)
        eeg = fftconvolve(self._eeg.samples[padded], self._taps[:, None], "valid", axes=0)
        window, baseline = (eeg[a - self._start : b - self._start] for a, b in self.spans)
        rejected = None
        if self._held.samples[padded][self._half : -self._half].any() or np.isnan(eeg).any():
            rejected = "hold"
        elif np.ptp(eeg, axis=0).max() > self._limit_v:
            rejected = "too large"
        return Epoch(onset, window, baseline, rejected)
