"""The waveforms that the artifact is made of, all derived from the stimulation reference.

The first two are the reference now and a moment earlier, which give any gain and lag. Two more
delays allow for a reference that is filtered or timed otherwise than the EEG. The rest are its
powers, each at two delays: a chain that isn't quite linear turns those into harmonics.
"""

import numpy as np

from closedloop.arrays import Array
from closedloop.dsp.filters import Filter
from closedloop.dsp.ring_buffer import RingBuffer

MAIN = 2  # the waveforms whose gains are tracked
_DELAYS = 4
_HIGHEST_POWER = 7
# A power is taken of no more than this many times the largest value so far. Beyond that, what was
# learnt of it would be extrapolated without bound.
_HEADROOM = 2.0


class Waveforms:
    """Turns the unfiltered reference into waveforms, band-passed like the EEG.

    `powers` says for each waveform which power of the reference it is.
    """

    def __init__(self, sections: Array, stride: int, hop: int, span: int) -> None:
        """The newest `span` samples are kept. `sections` are those of the EEG's filter."""
        self._filter = Filter(sections)
        self._exponents = np.arange(1, _HIGHEST_POWER + 1)
        self.powers = np.array([1] * _DELAYS + np.repeat(self._exponents[1:], 2).tolist())
        delays = [
            *range(0, _DELAYS * stride, stride),
            *[0, max(1, stride // 2)] * (_HIGHEST_POWER - 1),
        ]
        self._window = RingBuffer(span + max(delays), _HIGHEST_POWER)
        rows = np.arange(max(delays), self._window.length)[:, None] - np.array(delays)
        self._places = rows * _HIGHEST_POWER + self.powers - 1
        self._raw = RingBuffer(hop, 1)
        self._offset: float | None = None
        self._largest = 0.0
        self._has_moved = False

    def push(self, raw: Array) -> None:
        """Take at most a hop of the reference's next samples."""
        if self._offset is None:
            self._offset = float(raw[0])
            self._filter(np.zeros((1, _HIGHEST_POWER)))
        if not (self._has_moved or np.count_nonzero(raw - self._offset)):
            return  # all is still zero, as it stays in a session with no stimulation
        self._has_moved = True
        centred = self._raw.advance(len(raw))
        np.subtract(raw[:, None], self._offset, out=centred)
        limit = _HEADROOM * self._largest
        powers = np.minimum(np.maximum(centred, -limit), limit) ** self._exponents
        powers[:, :1] = centred
        self._window.push(self._filter(powers))

    def end_hop(self) -> None:
        self._largest = max(self._largest, float(np.abs(self._raw.samples).max()))

    def newest(self, rows: slice) -> Array:
        """Return these rows of the span, as samples × waveforms."""
        waveforms: Array = self._window.samples.take(self._places[rows])
        return waveforms
