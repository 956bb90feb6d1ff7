"""Strategies in which a biomarker's size sets the current (thesis §1.4.2)."""

import math

import numpy as np

from closedloop.stimulation.strategies.base import Moment, Request, Setup

# Ramps take seconds, so the envelope is averaged before it is compared.
_SMOOTHING_S = 0.5


class LevelFollower:
    """On or off about a threshold, with hysteresis; or in proportion, over the baseline's range."""

    def __init__(
        self, setup: Setup, low: float, threshold: float, high: float, smoothing_s: float
    ) -> None:
        self._setup, self._smoothing_s = setup, smoothing_s
        self._low, self._threshold, self._span = low, threshold, max(high - low, 1e-30)
        self._value, self._share = math.nan, 0.0

    def __call__(self, moment: Moment) -> Request | None:
        block = self._setup.block
        if moment.settling:
            return Request(block.current_ma_pp, self._setup.frequency_hz)
        if math.isfinite(moment.value):
            keep = math.exp(-moment.chunk_s / self._smoothing_s) if self._smoothing_s else 0
            previous = self._value if math.isfinite(self._value) else moment.value
            self._value = moment.value + keep * (previous - moment.value)
            self._share = self._respond()
        return Request(self._share * block.current_ma_pp, self._setup.frequency_hz)

    def _respond(self) -> float:
        block = self._setup.block
        above = block.direction == "above"
        if block.response == "proportional":
            share = min(max((self._value - self._low) / self._span, 0.0), 1.0)
            share = share if above else 1 - share
            return (
                share
                if share in (0, 1) or abs(share - self._share) > block.hysteresis / 2
                else self._share
            )
        beyond = (self._value - self._threshold) / self._span * (1 if above else -1)
        return float(beyond > 0) if abs(beyond) > block.hysteresis / 2 else self._share


def amplitude(setup: Setup) -> LevelFollower:
    low, threshold, high = np.percentile(setup.baseline, [5, setup.block.percentile, 95])
    return LevelFollower(setup, low, threshold, high, _SMOOTHING_S)


def evoked(setup: Setup) -> LevelFollower:
    return LevelFollower(setup, 0.0, 0.5, 1.0, 0.0)
