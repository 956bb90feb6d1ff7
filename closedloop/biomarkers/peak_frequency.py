"""The frequency of a band's spectral peak."""

import math

import numpy as np

from closedloop.arrays import Array, Band
from closedloop.biomarkers.base import (
    Estimator,
    MeasuredBiomarker,
    Training,
)
from closedloop.biomarkers.estimators.windowed import Windowed, fourier_kernel, segments

_SEGMENT_S = 1.0
_STEP_HZ = 0.05
_MOST_STEPS = 200
# Over the band's edges; the unevenness of a mere 1/f spectrum stays below this in a calibration.
_PROMINENCE = 1.5


class PeakFrequencyBiomarker(MeasuredBiomarker):
    """The frequency of a band's spectral peak, such as the individual alpha frequency. Power is
    multiplied by frequency first, so that the 1/f slope doesn't pull the peak down.
    """

    reads = frozenset({"band_hz", "span_s"})
    measured_in = "Hz"
    usual_span_s = 4.0
    finds_peak = True

    def describe(self, band: str, passed_hz: Band) -> str:
        return f"peak frequency within {band}"

    @property
    def account(self) -> str:
        return (
            "The peak frequency was the maximum of Welch's spectrum of the latest "
            f"{self.memory_s:g} s, multiplied by frequency to offset the 1/f slope."
        )

    def fit(self, training: Training) -> Estimator:
        spectrum = _Spectrum(self.band_hz, training.rate_hz, min(_SEGMENT_S, self.memory_s))
        return Windowed(training, spectrum.peak_hz)


class _Spectrum:
    """Welch's spectrum times frequency, so that the 1/f slope doesn't pull the peak down."""

    def __init__(self, band_hz: Band, rate_hz: float, segment_s: float) -> None:
        steps = min(_MOST_STEPS, max(2, round((band_hz[1] - band_hz[0]) / _STEP_HZ)))
        self.frequencies = np.linspace(*band_hz, steps + 1)
        self._kernel = fourier_kernel(round(segment_s * rate_hz), self.frequencies, rate_hz)

    def __call__(self, samples: Array) -> Array:
        length = len(self._kernel)
        spectra = segments(samples, length, max(1, length // 2)) @ self._kernel
        return np.asarray((np.abs(spectra) ** 2).mean(axis=(0, 1)) * self.frequencies)

    def peak_hz(self, samples: Array) -> float:
        power = self(samples)
        return float(self.frequencies[power.argmax()]) if power.max() > 1e-12 else math.nan


def resting_peak_hz(signals: Array, band_hz: Band, rate_hz: float) -> float | None:
    """Return the peak of samples × signals within a band, or None if it has no clear one."""
    spectrum = _Spectrum(band_hz, rate_hz, _SEGMENT_S)
    power = spectrum(signals)
    clear = power.max() > _PROMINENCE * max(power[0], power[-1])
    return float(spectrum.frequencies[power.argmax()]) if clear else None
