"""Slow cortical potentials: the level now, against that just before the trial."""

import math

import numpy as np

from closedloop.arrays import Array, Band
from closedloop.biomarkers.base import (
    Estimator,
    MeasuredBiomarker,
    Training,
)
from closedloop.dsp.ring_buffer import RingBuffer
from closedloop.protocol.tables.biomarkers import (
    SIGNAL_UNIT,
)

_LEVEL_S = 0.5


class SlowPotentialBiomarker(MeasuredBiomarker):
    """A slow cortical potential: the EEG's mean over the last half second, less its mean over the
    `span_s` before the trial. It skips the band-pass, and so needs a DC amplifier. In a region,
    outwards is positive. It has no value under current, or just after a channel's repair.
    """

    reads = frozenset({"span_s"})
    measured_in = SIGNAL_UNIT
    takes_networks = False
    slow = True
    channels_as = "mean"
    roi_along = "outward"

    def describe(self, band: str, passed_hz: Band) -> str:
        return f"slow potential, against {self.memory_s:g} s before each trial,"

    @property
    def account(self) -> str:
        return (
            "The slow potential bypassed the band-pass, and was the mean of the latest "
            f"{_LEVEL_S:g} s."
        )

    def fit(self, training: Training) -> Estimator:
        return SlowPotentialEstimator(training)


class SlowPotentialEstimator:
    """The mean of one signal's last half second, less its mean before the trial began."""

    def __init__(self, training: Training) -> None:
        self._level = RingBuffer(round(_LEVEL_S * training.rate_hz), 1)
        self._before = RingBuffer(round(training.settings.memory_s * training.rate_hz), 1)
        self._baseline = math.nan

    def enter(self, state: str) -> None:
        if state == "feedback" and self._before.full:
            self._baseline = float(self._before.samples.mean())

    def __call__(self, samples: Array) -> float:
        """NaN among the samples says that their level can't be compared with any earlier."""
        self._level.push(samples)
        self._before.push(samples)
        if np.isnan(samples).any() or math.isnan(self._baseline):
            self._baseline = math.nan
            self.enter("feedback")
        return float(self._level.samples.mean()) - self._baseline if self._level.full else math.nan
