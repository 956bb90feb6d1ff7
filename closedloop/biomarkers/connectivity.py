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

from closedloop.arrays import Array, Band
from closedloop.biomarkers.base import (
    Estimator,
    MeasuredBiomarker,
    Training,
)
from closedloop.biomarkers.estimators.windowed import Windowed, fourier_kernel, segments
from closedloop.dsp.filters import narrow_band
from closedloop.protocol.tables.biomarkers import (
    BAND_KEYS,
)
from closedloop.protocol.tables.rois import MOST_NODES

_OVERLAP = 4  # a segment starts every quarter of its length
_TINY = 1e-100
_FEWEST_SEGMENTS = 3
_WORDS = {
    "imaginary-coherence": "imaginary coherence",
    "wpli": "weighted phase lag index",
    "plv": "phase-locking value (which one source leaking into both places also raises)",
    "envelope-correlation": "orthogonalised envelope correlation",
}


class ConnectivityBiomarker(MeasuredBiomarker):
    """The coupling between two to six `rois` or `channels`, or among the peaks of a network that is
    given as `roi`. It has no sign, and is the mean over all pairs. Short spans put chance well
    above zero, so compare it with a baseline.
    """

    reads = BAND_KEYS | {"span_s", "measure"}
    usual_span_s = 2.0
    most_places = MOST_NODES
    takes_networks = False
    roi_along = "rhythm"

    @property
    def spans_nodes(self) -> bool:
        return self.roi is not None

    @property
    def segment_s(self) -> float:
        """The length of the segments that are averaged: four cycles, with a bin in the band."""
        low_hz, high_hz = self.around_peak_hz or self.band_hz
        return max(8 / sum(self.band_hz), 1 / (high_hz - low_hz))

    def describe(self, band: str, passed_hz: Band) -> str:
        return f"{band} {_WORDS[self.measure]} over {self.memory_s:g} s"

    def check_keys(self) -> None:
        if self.memory_s < _FEWEST_SEGMENTS * self.segment_s:
            shortest_s = math.ceil(10 * _FEWEST_SEGMENTS * self.segment_s) / 10
            raise ValueError(
                f"this band needs a longer window. Set span_s to {shortest_s:g} or more"
            )

    @property
    def account(self) -> str:
        cited = {
            "imaginary-coherence": "the absolute imaginary coherency (Nolte et al., 2004)",
            "wpli": "the weighted phase lag index (Vinck et al., 2011)",
            "plv": "the phase-locking value (Lachaux et al., 1999)",
            "envelope-correlation": "orthogonalised envelope correlation (Hipp et al., 2012)",
        }
        segments = f", from segments of {self.segment_s:.2g} s that overlapped by 75%"
        return f"Coupling was {cited[self.measure]}{segments * (self.measure in _SPECTRAL)}."

    def fit(self, training: Training) -> Estimator:
        rate_hz = training.rate_hz
        if self.measure not in _SPECTRAL:
            return Windowed(training, partial(_of_envelopes, narrow_band(self.band_hz, rate_hz)))
        low_hz, high_hz = self.band_hz
        length = math.ceil(self.segment_s * rate_hz)
        bins = np.fft.rfftfreq(length, 1 / rate_hz)
        kernel = fourier_kernel(length, bins[(bins >= low_hz) & (bins <= high_hz)], rate_hz)
        return Windowed(training, partial(_of_spectra, self.measure, kernel))


def imaginary_coherence(first: Array, second: Array) -> Array:
    """Return a value a frequency, from two spectra (segments × frequencies), as do the next two."""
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
    """Correlate each envelope with that of the other signal's part at right angles to it."""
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
