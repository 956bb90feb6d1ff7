"""Biomarkers made of band power: shares, ratios, ERD/ERS and laterality."""

import math

import numpy as np

from closedloop.arrays import Array, Band
from closedloop.biomarkers.base import Training
from closedloop.dsp.filters import Filter, narrow_band

_SHORTEST_REST_S = 1.0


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


class Ratio:
    def __init__(self, training: Training) -> None:
        self._above = BandPower(training, training.settings.band_hz)
        self._below = BandPower(training, training.settings.over_hz)

    def __call__(self, samples: Array) -> float:
        return _divided(self._above(samples).sum(), self._below(samples).sum())


class Laterality:
    """(A − B) / (A + B), for the power of the first place and of the second."""

    def __init__(self, training: Training) -> None:
        self._power = BandPower(training, training.settings.band_hz)

    def __call__(self, samples: Array) -> float:
        first, second = self._power(samples).reshape(2, -1).sum(axis=1)
        return _divided(first - second, first + second)


class Erd:
    """Percent change of power (Pfurtscheller 1999): negative is desynchronisation."""

    def __init__(self, training: Training) -> None:
        band_hz, rate_hz = training.settings.band_hz, training.rate_hz
        self._power, resting = BandPower(training, band_hz), BandPower(training, band_hz)
        chunks = np.array_split(training.cleaned, round(10 * len(training.cleaned) / rate_hz))
        self._reference = float(np.nanmean([resting(chunk).sum() for chunk in chunks]))
        self._follows_rest = training.settings.baseline == "rest"
        self._shortest = _SHORTEST_REST_S * rate_hz
        self._resting, self._sum, self._count = False, 0.0, 0

    def enter(self, state: str) -> None:
        self._resting = state == "rest" and self._follows_rest
        if not self._resting:
            if self._count >= self._shortest:
                self._reference = self._sum / self._count
            self._sum, self._count = 0.0, 0

    def __call__(self, samples: Array) -> float:
        power = float(self._power(samples).sum())
        if self._resting and math.isfinite(power):
            self._sum, self._count = self._sum + power * len(samples), self._count + len(samples)
        return 100 * (_divided(power, self._reference) - 1)


def _divided(above: float, below: float) -> float:
    return float(above / below) if below > 1e-12 else math.nan
