"""The envelope of a band."""

import math

import numpy as np

from closedloop.arrays import Array
from closedloop.biomarkers.estimator import Training
from closedloop.dsp.window import Window


class Amplitude:
    """The length of the analytic signal over all its signals, so a sinusoid reads as its peak."""

    def __init__(self, training: Training) -> None:
        self._taps, _ = training.analytic()
        self._window = Window(self._taps.span, training.signals.shape[1])
        # Least squares shrinks what it is unsure of; this gives the truth's power back.
        self._gain = 1 / math.sqrt(max(1 - self._taps.error_share, 0.1))

    def __call__(self, samples: Array) -> float:
        self._window.push(samples)
        if not self._window.full:
            return math.nan
        return self._gain * float(np.linalg.norm(self._taps.newest(self._window.samples)))
