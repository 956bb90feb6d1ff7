"""Channels that are flat or at the amplifier's rails, which can be told with no calibration."""

import numpy as np

from closedloop.arrays import Array
from closedloop.dsp.ring_buffer import RingBuffer

_CLIPPING_RANGE_V = 1e-3
_CLIPPING_SHARE = 0.06
# An amplifier's own noise spans more than this.
_FLAT_RANGE_V = 1e-7
_WINDOW_S = 0.25
_HOP_S = 0.1


def flat_and_clipping(raw: Array, flat_range_v: float) -> tuple[Array, Array]:
    """Return the columns of `raw` (samples × channels, volts) that are flat, and that clip."""
    low, high = raw.min(axis=0), raw.max(axis=0)
    flat = np.flatnonzero(high - low <= flat_range_v)
    clipping = np.flatnonzero(high - low > _CLIPPING_RANGE_V)
    if len(clipping):
        at_rail = np.maximum(*((raw == rail).sum(0, np.int16) for rail in (low, high)))
        clipping = clipping[at_rail[clipping] >= max(4, _CLIPPING_SHARE * len(raw))]
    return flat, clipping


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
