"""Slow cortical potentials: the level now, against that just before the trial."""

import math

import numpy as np

from closedloop.arrays import Array
from closedloop.biomarkers.base import Training
from closedloop.dsp.ring_buffer import RingBuffer

_LEVEL_S = 0.5


class SlowPotential:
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
