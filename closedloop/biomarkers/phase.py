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
from closedloop.dsp.analytic import expected_cosine, mean_frequency
from closedloop.dsp.online_taps import OnlineTaps
from closedloop.dsp.ring_buffer import RingBuffer
from closedloop.plugins import Plugins, find

_OUR_ESTIMATORS = ("fitted", "echt", "autoregressive")


class PhaseBiomarker(MeasuredBiomarker):
    """The phase of a rhythm, by one of our estimators or by one that a lab has registered."""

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

    def fit(self, training: Training) -> Estimator:
        if self.estimator in _OUR_ESTIMATORS:
            return AnalyticPhase(training)
        ours = replace(training, settings=self.model_copy(update={"estimator": "fitted"}))
        [factory] = self.plugins().values()
        return LabPhase(factory, training, AnalyticPhase(ours))


class AnalyticPhase(PhaseEstimator):
    """The angle of a causal estimate of one signal's analytic signal."""

    def __init__(self, training: Training) -> None:
        self._taps, truth = training.analytic()
        self._frequency_hz = mean_frequency(truth, training.rate_hz)
        self.band_hz = training.settings.band_hz
        self._error_power = self._taps.error_share * float(np.mean(np.abs(truth) ** 2))
        self._window = RingBuffer(self._taps.span, 1)
        self._analytic = complex(math.nan)
        self._online = None
        if training.settings.estimator == "fitted":
            self._online = OnlineTaps(self._taps, training.signals, truth, training.rate_hz)

    def __call__(self, samples: Array) -> float:
        self._window.push(samples)
        if online := self._online:
            online.push(samples)
            self._taps = online.taps
            self._frequency_hz = online.frequency_hz
        if self._window.full:
            self._analytic = complex(self._taps.newest(self._window.samples)[0])
        return self.predict(0)

    def catch_up(self) -> None:
        if self._online:
            self._online.catch_up()

    def predict(self, ahead_s: float) -> float:
        turned = cmath.rect(1, math.tau * self._frequency_hz * ahead_s)
        return math.degrees(cmath.phase(self._analytic * turned))

    @property
    def frequency_hz(self) -> float:
        return self._frequency_hz

    @property
    def confidence(self) -> float:
        return float(expected_cosine(abs(self._analytic) ** 2 / max(self._error_power, 1e-100)))
