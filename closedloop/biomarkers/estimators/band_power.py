"""What the biomarkers that are made of band power share."""

import math

import numpy as np

from closedloop.arrays import Array, Band
from closedloop.biomarkers.base import (
    Training,
)
from closedloop.dsp.filters import Filter, narrow_band


def power_account(span_s: float) -> str:
    """Say how `BandPower` works, for a report's Methods."""
    return (
        "Band power was the squared output of a causal Butterworth band-pass, averaged "
        f"exponentially with a time constant of {span_s / 2:g} s."
    )


class BandPower:
    """Each signal's power, averaged exponentially with half the biomarker's span as time constant.

    These are averages anyway, so a steep band-pass is worth its delay here.
    """

    def __init__(self, training: Training, band_hz: Band | None) -> None:
        """With no band, it is all that the loop's band-pass lets through."""
        rate_hz, span_s = training.rate_hz, training.settings.memory_s
        self._band = band_hz and Filter(narrow_band(band_hz, rate_hz, order=4))
        keep = math.exp(-2 / (span_s * rate_hz))
        self._average = Filter(np.array([[1 - keep, 0, 0, 1, -keep, 0]]))
        self._unsettled = round((2 * span_s + 0.5) * rate_hz)

    def __call__(self, samples: Array) -> Array:
        power = self._average((self._band(samples) if self._band else samples) ** 2)[-1]
        self._unsettled -= len(samples)
        return np.asarray(power * (math.nan if self._unsettled > 0 else 1))


class PowerRatio:
    """The power in `band_hz` over that in `over_hz`, or else over all that the loop passes."""

    def __init__(self, training: Training) -> None:
        self._above = BandPower(training, training.settings.band_hz)
        self._below = BandPower(training, training.settings.over_hz)

    def __call__(self, samples: Array) -> float:
        return divided(self._above(samples).sum(), self._below(samples).sum())


def divided(above: float, below: float) -> float:
    """Return the quotient of two powers, or NaN where there is none to divide by."""
    return float(above / below) if below > 1e-12 else math.nan
