"""The phase of a rhythm, its confidence, and its prediction."""

import cmath
import math
from dataclasses import replace

import numpy as np

from closedloop.arrays import Array, Band
from closedloop.biomarkers.base import (
    Estimator,
    MeasuredBiomarker,
    PhaseEstimator,
    Training,
)
from closedloop.biomarkers.estimators.lab_phase import LabPhase
from closedloop.dsp.analytic import ESTIMATORS, RunningTaps, expected_cosine, mean_frequency
from closedloop.dsp.online_taps import OnlineTaps
from closedloop.plugins import Plugins, find

_OUR_ESTIMATORS = ("fitted", "echt", "autoregressive")
_REFIT_EVERY_S = 0.5
_MEMORY_S = 20.0


class PhaseBiomarker(MeasuredBiomarker):
    """The phase of a rhythm, with 0° at its positive peak. It is that of the channels' mean, or of
    a region's current along the rhythm's main axis, where outwards is positive.
    """

    reads = frozenset({"band_hz", "estimator"})
    gives = "phase"
    measured_in = "degrees"
    takes_networks = False
    channels_as = "mean"
    roi_along = "rhythm"

    def describe(self, band: str, passed_hz: Band) -> str:
        if self.estimator in _OUR_ESTIMATORS:
            return f"{band} phase"
        return f"{band} phase, by the lab's own '{self.estimator}',"

    def plugins(self) -> Plugins:
        if self.estimator in _OUR_ESTIMATORS:
            return {}
        return {("biomarker", self.estimator): find("biomarker", self.estimator, _OUR_ESTIMATORS)}

    @property
    def account(self) -> str:
        how = ESTIMATORS.get(self.estimator, f"the laboratory's own estimator '{self.estimator}'")
        refitted = f", and refitted every {_REFIT_EVERY_S:g} s" * (self.estimator == "fitted")
        of = " of the channels' mean" * (len(self.channels) > 1)
        if self.regions:
            of = " of the source current along the rhythm's main axis, taken as positive outwards"
        return f"Phase was estimated by {how}{refitted}, with 0° at the positive peak{of}."

    def fit(self, training: Training) -> Estimator:
        if self.estimator in _OUR_ESTIMATORS:
            return AnalyticPhase(training)
        ours = replace(training, settings=self.model_copy(update={"estimator": "fitted"}))
        [factory] = self.plugins().values()
        return LabPhase(factory, training, AnalyticPhase(ours))


class AnalyticPhase(PhaseEstimator):
    """The angle of a causal estimate of one signal's analytic signal."""

    def __init__(self, training: Training) -> None:
        taps, truth = training.analytic()
        self._frequency_hz = mean_frequency(truth, training.rate_hz)
        self.band_hz = training.settings.band_hz
        self._error_power = max(taps.error_share * float(np.mean(np.abs(truth) ** 2)), 1e-100)
        self._analytic = complex(math.nan)
        self._phase_deg = math.nan
        self._online = None
        if training.settings.estimator == "fitted":
            heard, rate_hz = training.signals, training.rate_hz
            self._online = OnlineTaps(taps, heard, truth, rate_hz, _REFIT_EVERY_S, _MEMORY_S)
        self._running = self._online or RunningTaps(taps, 1)

    def __call__(self, samples: Array) -> float:
        if estimate := self._running(samples):
            self._analytic = estimate[0]
            self._phase_deg = math.degrees(cmath.phase(self._analytic))
        if self._online:
            self._frequency_hz = self._online.frequency_hz
        return self._phase_deg

    def catch_up(self) -> None:
        self._running.catch_up()

    def predict(self, ahead_s: float) -> float:
        return math.remainder(self._phase_deg + 360 * self._frequency_hz * ahead_s, 360)

    @property
    def frequency_hz(self) -> float:
        return self._frequency_hz

    @property
    def confidence(self) -> float:
        return expected_cosine(abs(self._analytic) ** 2 / self._error_power)
