"""The phase of a rhythm, its confidence, and its prediction."""

import cmath
import math

import numpy as np
from scipy.special import i0e, i1e

from closedloop.arrays import Array
from closedloop.biomarkers.base import Training
from closedloop.dsp.analytic import mean_frequency
from closedloop.dsp.online_taps import OnlineTaps
from closedloop.dsp.ring_buffer import RingBuffer


class Phase:
    """Degrees, with 0 at the positive peak."""

    def __init__(self, training: Training) -> None:
        self._taps, truth = training.analytic()
        self.frequency_hz = mean_frequency(truth, training.rate_hz)  # the person's own
        self.band_hz = training.settings.band_hz
        self._error_power = self._taps.error_share * float(np.mean(np.abs(truth) ** 2))
        self._window = RingBuffer(self._taps.span, 1)
        self._analytic = complex(math.nan)
        self._refitting = None
        if training.settings.estimator == "fitted":
            self._refitting = OnlineTaps(self._taps, training.signals, truth, training.rate_hz)

    def __call__(self, samples: Array) -> float:
        self._window.push(samples)
        if refitting := self._refitting:
            refitting.push(samples)
            self._taps, self.frequency_hz = refitting.taps, refitting.frequency_hz
        if self._window.full:
            self._analytic = complex(self._taps.newest(self._window.samples)[0])
        return self.predict(0)

    def catch_up(self) -> None:
        if self._refitting:
            self._refitting.catch_up()

    def predict(self, ahead_s: float) -> float:
        """The phase that long after the newest sample."""
        turned = cmath.rect(1, math.tau * self.frequency_hz * ahead_s)
        return math.degrees(cmath.phase(self._analytic * turned))

    @property
    def confidence(self) -> float:
        """The expected cosine of the phase error: near 0 in a trough of the envelope, else near 1.

        A phasor in Gaussian noise has a von Mises phase, of concentration about 2 |z|² / σ².
        """
        concentration = 2 * abs(self._analytic) ** 2 / max(self._error_power, 1e-100)
        return float(i1e(concentration) / i0e(concentration))
