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
    def __init__(self, taps: Taps, heard: Array, truth: Array, rate_hz: float) -> None:
        """`heard` and `truth` are the calibration's, samples × 1, that gave `taps`."""
        self.taps, self._count, self._rate_hz = taps, len(taps.weights), rate_hz
        stride = taps.stride
        around = sliding_window_view(heard[::stride, 0], 2 * self._count - 1)
        wanted = truth[::stride, 0][self._count - 1 :][: len(around)]
        self._hindsight = np.linalg.solve(ridge(around.T @ around, 1e-6), around.T @ wanted)

        rows = max(2, whole_chunks(_HOP_S, rate_hz, stride) // stride)
        self._hop, self._keep = rows * stride, np.exp(-rows * stride / rate_hz / _MEMORY_S)
        self._window = RingBuffer((2 * self._count + rows - 3) * stride + 1, 1)
        self._gram, self._cross, self._turn = (
            rows / len(around) * each for each in self._sums(around)
        )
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
        past, truth = np.ascontiguousarray(around[:, : self._count]), around @ self._hindsight
        return past.T @ past, truth @ past, np.asarray(np.vdot(truth[:-1], truth[1:]))

    def _refit(self) -> None:
        strided = self._window.samples[:: self.taps.stride, 0]
        gram, cross, turn = self._sums(sliding_window_view(strided, len(self._hindsight)))
        usual, this = np.trace(self._gram), np.trace(gram)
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
