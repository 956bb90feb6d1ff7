"""Channels that are flat or at the amplifier's rails, which can be told with no calibration."""

import numpy as np

from closedloop.arrays import Array
from closedloop.compiled import Matrix, OutMatrix, kernel
from closedloop.dsp.ring_buffer import RingBuffer, bridge_gaps

_CLIPPING_RANGE_V = 1e-3
_CLIPPING_SHARE = 0.06
# An amplifier's own noise spans more than this.
_FLAT_RANGE_V = 1e-7
_WINDOW_S = 0.25
_HOP_S = 0.1


def flat_and_clipping(raw: Array, flat_range_v: float) -> tuple[Array, Array]:
    """Return the columns of `raw` (samples × channels, volts) that are flat, and that clip."""
    rails, counts = raw[[0, 0]], np.zeros((2, raw.shape[1]))
    _find_rails(raw, rails, counts)
    ranges, at_rail = rails[1] - rails[0], np.maximum(*counts)
    clipping = (ranges > _CLIPPING_RANGE_V) & (at_rail >= max(4, _CLIPPING_SHARE * len(raw)))
    return (ranges <= flat_range_v).nonzero()[0], clipping.nonzero()[0]


@kernel
def _find_rails(raw: Matrix, rails: OutMatrix, counts: OutMatrix) -> None:
    """Widen `rails` to each channel's least and greatest value, and count the samples on each."""
    for t in range(len(raw)):
        for c in range(raw.shape[1]):
            rails[0, c] = raw[t, c] if raw[t, c] < rails[0, c] else rails[0, c]
            rails[1, c] = raw[t, c] if raw[t, c] > rails[1, c] else rails[1, c]
    for t in range(len(raw)):
        for c in range(raw.shape[1]):
            counts[0, c] += raw[t, c] == rails[0, c]
            counts[1, c] += raw[t, c] == rails[1, c]


class RailWindow:
    """Keeps a faster amplifier's last quarter second, since resampling rounds its clipping off."""

    def __init__(self, channels: int, rate_hz: float) -> None:
        self._window = RingBuffer(round(_WINDOW_S * rate_hz), channels)
        self.push = self._window.push

    def clipping(self) -> Array:
        """Return the columns that clip."""
        samples = self._window.samples[-max(1, self._window.count) :]
        if not np.isfinite(samples.sum()):
            samples = bridge_gaps(samples, None)
        return flat_and_clipping(samples, 0.0)[1]


class StuckWatch:
    """Keeps the shares of channels that are flat and that clip, over the last quarter second."""

    def __init__(self, channels: int, rate_hz: float) -> None:
        self._window = RingBuffer(round(_WINDOW_S * rate_hz), channels)
        self._hop = round(_HOP_S * rate_hz)
        self._due = self._window.length
        self.flat = 0.0
        self.clipping = 0.0

    def update(self, raw: Array) -> None:
        self._window.push(raw)
        if self._window.count >= self._due:
            self._due = self._window.count + self._hop
            flat, clipping = flat_and_clipping(self._window.samples, _FLAT_RANGE_V)
            self.flat = len(flat) / raw.shape[1]
            self.clipping = len(clipping) / raw.shape[1]
