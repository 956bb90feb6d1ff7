"""Event-related desynchronisation and synchronisation (ERD/ERS)."""

import math

import numpy as np

from closedloop.arrays import Array, Band
from closedloop.biomarkers.base import (
    Estimator,
    MeasuredBiomarker,
    Training,
)
from closedloop.biomarkers.estimators.band_power import BandPower, divided, power_account
from closedloop.protocol.tables.biomarkers import (
    BAND_KEYS,
)

_SHORTEST_REST_S = 1.0


class ErdBiomarker(MeasuredBiomarker):
    """Event-related desynchronisation (ERD): the percent change of a band's power from the
    calibration, or from the latest rest. A negative value is desynchronisation.
    """

    reads = BAND_KEYS | {"span_s", "baseline"}
    measured_in = "%"
    usual_span_s = 0.5

    def describe(self, band: str, passed_hz: Band) -> str:
        before = "the calibration" if self.baseline == "calibration" else "the latest rest"
        return f"percent change of {band} power from {before}"

    @property
    def account(self) -> str:
        return (
            f"{power_account(self.memory_s)} Its percent change measured event-related "
            "desynchronisation (Pfurtscheller & Lopes da Silva, 1999)."
        )

    def fit(self, training: Training) -> Estimator:
        return ErdEstimator(training)


class ErdEstimator:
    """It gives the percent change of power (Pfurtscheller 1999). Negative is desynchronisation."""

    def __init__(self, training: Training) -> None:
        band_hz, rate_hz = training.settings.band_hz, training.rate_hz
        self._power = BandPower(training, band_hz)
        resting = BandPower(training, band_hz)
        chunks = np.array_split(training.cleaned, round(10 * len(training.cleaned) / rate_hz))
        self._reference = float(np.nanmean([resting(chunk).sum() for chunk in chunks]))
        self._follows_rest = training.settings.baseline == "rest"
        self._shortest = _SHORTEST_REST_S * rate_hz
        self._resting = False
        self._sum = 0.0
        self._count = 0

    def enter(self, state: str) -> None:
        self._resting = state == "rest" and self._follows_rest
        if not self._resting:
            if self._count >= self._shortest:
                self._reference = self._sum / self._count
            self._sum = 0.0
            self._count = 0

    def __call__(self, samples: Array) -> float:
        power = float(self._power(samples).sum())
        if self._resting and math.isfinite(power):
            self._sum = self._sum + power * len(samples)
            self._count = self._count + len(samples)
        return 100 * (divided(power, self._reference) - 1)
