"""The envelope of a band."""

import math
from typing import Literal

from closedloop.arrays import Array
from closedloop.biomarkers.base import (
    Estimator,
    MeasuredBiomarker,
    Training,
)
from closedloop.dsp.ring_buffer import RingBuffer
from closedloop.protocol.tables.biomarkers import (
    BAND_KEYS,
    SIGNAL_UNIT,
)

# A causal envelope lags by about this over its bandwidth. A wide band's would lag so little that
# its neighbours leak in, so it is given the rest of `_LEAST_LAG_S`.
_NATURAL_LAG_CYCLES = 0.25
_LEAST_LAG_S = 0.04


class AmplitudeBiomarker(MeasuredBiomarker):
    """The size of a rhythm, with the least delay that its band allows."""

    reads = BAND_KEYS | {"estimator"}
    measured_in = SIGNAL_UNIT
    channels_as = "rms"

    estimator: Literal["fitted", "echt", "autoregressive"] = "fitted"

    def fit(self, training: Training) -> Estimator:
        return AmplitudeEstimator(training)


class AmplitudeEstimator:
    """The length of the analytic signal over all its signals, so a sinusoid reads as its peak."""

    def __init__(self, training: Training) -> None:
        low_hz, high_hz = training.settings.band_hz
        delay_s = max(0.0, _LEAST_LAG_S - _NATURAL_LAG_CYCLES / (high_hz - low_hz))
        self._taps, _ = training.analytic(delay_s if training.settings.estimator == "fitted" else 0)
        self._window = RingBuffer(self._taps.span, training.signals.shape[1])
        # Least squares shrinks what it is unsure of; this gives the truth's power back.
        self._gain = 1 / math.sqrt(max(1 - self._taps.error_share, 0.1))

    def __call__(self, samples: Array) -> float:
        self._window.push(samples)
        if not self._window.full:
            return math.nan
        return self._gain * math.hypot(*map(abs, self._taps.newest(self._window.samples).tolist()))
