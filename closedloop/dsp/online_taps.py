"""Fitting that goes on during the session, because a rhythm's frequency drifts.

A third of a hertz moves a fixed estimator's phase by several degrees. In hindsight, a moment later,
the truth of each sample is known, and the ridge regression is extended by it.
"""

from dataclasses import replace

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from closedloop.arrays import Array
from closedloop.dsp.analytic import Taps, ridge
from closedloop.dsp.ring_buffer import RingBuffer, pieces, whole_chunks

_MEMORY_S = 20.0
_HOP_S = 0.5
# A stretch counts for no more than this many usual ones, so an artifact can't take the fit over.
_HEAVIEST = 2.0


class OnlineTaps:
    """Refits an analytic-signal filter about twice a second, on about the last 20 s.

    `taps` is the present filter, and `frequency_hz` the rhythm's mean frequency.
    """

    def __init__(self, taps: Taps, heard: Array, truth: Array, rate_hz: float) -> None:
        """`heard` and `truth` are the calibration's, samples × 1, that gave `taps`."""
        self.taps = taps
        self._count = len(taps.weights)
        self._rate_hz = rate_hz
        stride = taps.stride
        around = sliding_window_view(heard[::stride, 0], 2 * self._count - 1)
        wanted = truth[::stride, 0][self._count - 1 :][: len(around)]
        self._hindsight = np.linalg.solve(ridge(around.T @ around, 1e-6), around.T @ wanted)

        rows = max(2, whole_chunks(_HOP_S, rate_hz, stride) // stride)
        self._hop = rows * stride
        self._keep = np.exp(-rows * stride / rate_hz / _MEMORY_S)
        self._window = RingBuffer((2 * self._count + rows - 3) * stride + 1, 1)
        gram, cross, turn = self._sums(around)
        share = rows / len(around)  # of the calibration, that makes one hop
        self._gram = share * gram
        self._cross = share * cross
        self._turn = share * turn
        self._due = False
        self.frequency_hz = self._mean_frequency()

    def push(self, samples: Array) -> None:
        for cut in pieces(self._window.count, len(samples), self._hop):
            self.catch_up()
            self._window.push(samples[cut])
            self._due = self._window.count % self._hop == 0 and self._window.full

    def catch_up(self) -> None:
        if self._due:
            self._due = False
            self._refit()

    def _sums(self, around: Array) -> tuple[Array, Array, Array]:
        """Return the regression's two sums, and one whose angle is the phase step per stride."""
        past = np.ascontiguousarray(around[:, : self._count])
        truth = around @ self._hindsight
        return past.T @ past, truth @ past, np.asarray(np.vdot(truth[:-1], truth[1:]))

    def _refit(self) -> None:
        strided = self._window.samples[:: self.taps.stride, 0]
        gram, cross, turn = self._sums(sliding_window_view(strided, len(self._hindsight)))
        usual = np.trace(self._gram)
        this = np.trace(gram)
        if this < 1e-3 * usual:
            return  # a flat stretch teaches nothing, and must not wear the fit away
        share = (1 - self._keep) * min(1, _HEAVIEST * usual / (this + 1e-100))
        self._gram = self._keep * self._gram + share * gram
        self._cross = self._keep * self._cross + share * cross
        self._turn = self._keep * self._turn + share * turn
        parts = np.linalg.solve(
            ridge(self._gram), np.column_stack([self._cross.real, self._cross.imag])
        )
        self.taps = replace(self.taps, weights=parts @ [1, 1j])
        self.frequency_hz = self._mean_frequency()

    def _mean_frequency(self) -> float:
        return float(np.angle(self._turn) * self._rate_hz / self.taps.stride / (2 * np.pi))
