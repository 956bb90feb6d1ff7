"""Coupling between two signals on a short window; of more signals, the mean over their pairs.

A source that leaks into both places adds to them with no lag. Imaginary coherence (Nolte 2004),
wPLI (Vinck 2011) and orthogonalised envelope correlation (Hipp 2012) ignore such a part. PLV
(Lachaux 1999) does not.
"""

import math
from collections.abc import Callable
from functools import partial
from itertools import combinations

import numpy as np
from scipy.signal import hilbert, sosfilt

from closedloop.arrays import Array
from closedloop.biomarkers.base import Estimator, Training
from closedloop.biomarkers.windowed import Windowed, fourier_kernel, segments
from closedloop.dsp.filters import narrow_band

_OVERLAP = 4  # a segment starts every quarter of its length
_TINY = 1e-100


def imaginary_coherence(first: Array, second: Array) -> Array:
    """Like the next two: from spectra (segments × frequencies) to a value for each frequency."""
    powers = [np.mean(np.abs(spectra) ** 2, axis=0) for spectra in (first, second)]
    cross = np.mean(first * second.conj(), axis=0)
    return np.asarray(cross.imag / np.sqrt(powers[0] * powers[1] + _TINY))


def wpli(first: Array, second: Array) -> Array:
    lagged = (first * second.conj()).imag
    return np.asarray(np.abs(lagged.mean(axis=0)) / (np.abs(lagged).mean(axis=0) + _TINY))


def plv(first: Array, second: Array) -> Array:
    cross = first * second.conj()
    return np.asarray(np.abs(np.mean(cross / (np.abs(cross) + _TINY), axis=0)))


def envelope_correlation(analytic: Array) -> float:
    """Each envelope against that of the other signal's part at right angles to it."""
    correlations = []
    for one, other in (analytic.T, analytic.T[::-1]):
        across = np.abs((other * one.conj()).imag) / (np.abs(one) + _TINY)
        if not (np.ptp(across) > 1e-9 and np.ptp(np.abs(one)) > 1e-9):
            return math.nan
        correlations.append(abs(np.corrcoef(np.abs(one), across)[0, 1]))
    return float(np.mean(correlations))


_SPECTRAL: dict[str, Callable[[Array, Array], Array]] = {
    "imaginary-coherence": imaginary_coherence,
    "wpli": wpli,
    "plv": plv,
}


def connectivity(training: Training) -> Estimator:
    settings, rate_hz = training.settings, training.rate_hz
    low_hz, high_hz = settings.band_hz
    if settings.measure == "envelope-correlation":
        sections = narrow_band(settings.band_hz, rate_hz)
        return Windowed(training, partial(_of_envelopes, sections))

    length = math.ceil(settings.segment_s * rate_hz)
    bins = np.fft.rfftfreq(length, 1 / rate_hz)
    kernel = fourier_kernel(length, bins[(bins >= low_hz) & (bins <= high_hz)], rate_hz)
    return Windowed(training, partial(_of_spectra, settings.measure, kernel))


def _of_envelopes(sections: Array, samples: Array) -> float:
    analytic = hilbert(sosfilt(sections, samples, 0), axis=0)
    return float(np.mean([envelope_correlation(analytic[:, pair]) for pair in _pairs(samples)]))


def _of_spectra(measure: str, kernel: Array, samples: Array) -> float:
    spectra = segments(samples, len(kernel), max(1, len(kernel) // _OVERLAP)) @ kernel
    first, second = _pairs(samples).T
    by_pair = _SPECTRAL[measure](spectra[:, first], spectra[:, second]).mean(axis=-1)
    return float(np.abs(by_pair).mean())


def _pairs(samples: Array) -> Array:
    return np.array(list(combinations(range(samples.shape[1]), 2)))
