"""The envelope of a band."""

import math
from typing import Literal

from closedloop.arrays import Array
from closedloop.biomarkers.base import (
    Estimator,
    LearningEstimator,
    MeasuredBiomarker,
    Training,
)
from closedloop.dsp.analytic import ESTIMATORS, RunningTaps
from closedloop.dsp.online_taps import OnlineTaps
from closedloop.protocol.tables.biomarkers import (
    BAND_KEYS,
    SIGNAL_UNIT,
)

# A causal envelope lags by about this over its bandwidth. A wide band's would lag so little that
# its neighbours leak in, so it is given the rest of `_LEAST_LAG_S`.
_NATURAL_LAG_CYCLES = 0.25
_LEAST_LAG_S = 0.04
_REFIT_EVERY_S = 2.0
# Longer than a phase's, so that neighbouring blocks are measured with nearly the same filter.
_MEMORY_S = 60.0


class AmplitudeBiomarker(MeasuredBiomarker):
    """The size of a rhythm, which is its envelope, with the least delay that its band allows. A
    sine reads as half of its peak-to-peak size. Several channels give their root mean square.
    """

    reads = BAND_KEYS | {"estimator"}
    measured_in = SIGNAL_UNIT
    channels_as = "rms"

    estimator: Literal["fitted", "echt", "autoregressive"] = "fitted"
    """How the envelope is estimated at the newest sample. `"fitted"` is a filter that is learnt
    from this participant's EEG. `"echt"` is the endpoint-corrected Hilbert transform, and
    `"autoregressive"` forecasts the signal first.
    """

    keeps_fitting: bool = True
    """Whether the `"fitted"` estimator goes on learning after the calibration. It is refitted every
    2 s with a minute of memory, and never on EEG that has an artifact or is under current. A
    session that saved no such key is replayed without it.
    """

    @property
    def account(self) -> str:
        refitted = f", and refitted every {_REFIT_EVERY_S:g} s on clean EEG"
        refitted *= self.estimator == "fitted" and self.keeps_fitting
        pooled = " Over several channels it was the root mean square." * (len(self.channels) > 1)
        return f"Amplitude was the envelope from {ESTIMATORS[self.estimator]}{refitted}.{pooled}"

    def fit(self, training: Training) -> Estimator:
        return AmplitudeEstimator(training, self.keeps_fitting)


class AmplitudeEstimator(LearningEstimator):
    """The length of the analytic signal over all its signals, so a sinusoid reads as its peak."""

    def __init__(self, training: Training, keeps_fitting: bool) -> None:
        low_hz, high_hz = training.settings.band_hz
        heard, fitted = training.signals, training.settings.estimator == "fitted"
        delay_s = max(0.0, _LEAST_LAG_S - _NATURAL_LAG_CYCLES / (high_hz - low_hz))
        taps, truth = training.analytic(delay_s if fitted else 0)
        self._running = RunningTaps(taps, heard.shape[1])
        if fitted and keeps_fitting and OnlineTaps.can_learn(taps, heard):
            self._running = OnlineTaps(
                taps, heard, truth, training.rate_hz, _REFIT_EVERY_S, _MEMORY_S
            )

    def __call__(self, samples: Array) -> float:
        if not (analytic := self._running(samples)):
            return math.nan
        # Least squares shrinks what it is unsure of; this gives the truth's power back.
        explained = max(1 - self._running.taps.error_share, 0.1)
        return math.hypot(*map(abs, analytic)) / math.sqrt(explained)

    def distrust(self) -> None:
        """AC-REG takes some of the rhythm. To learn that would bias what follows the current."""
        self._running.skip()

    def catch_up(self) -> None:
        self._running.catch_up()
