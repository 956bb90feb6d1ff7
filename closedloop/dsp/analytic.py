"""The analytic signal of a band: its non-causal truth, and a causal estimate fitted to it.

The estimate is a complex FIR filter, found by ridge regression from the pipeline's own output to
the truth (the idea of Smetanin 2020). It therefore undoes the phase of our own filters.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import signal
from scipy.fft import next_fast_len
from scipy.special.cython_special import i0e, i1e  # for one number, far quicker than a ufunc

from closedloop.arrays import Array, Band
from closedloop.compiled import ComplexVector, Matrix, OutComplexVector, kernel
from closedloop.dsp.filters import narrow_band
from closedloop.dsp.ring_buffer import RingBuffer

_TRUTH_ORDER = 3
_SPAN_CYCLES_OF_BANDWIDTH = 2.0
_MAX_TAPS = 400
_RIDGE = 2e-4
# Each causal estimator, as a report's Methods name it.
ESTIMATORS = {
    "fitted": "a causal complex FIR filter, fitted to the calibration by ridge regression onto the "
    "zero-phase analytic signal (after Smetanin et al., 2020)",
    "echt": "the endpoint-corrected Hilbert transform (Schreglmann et al., 2021)",
    "autoregressive": "autoregressive forward prediction (after Chen et al., 2013)",
}


def true_analytic(samples: Array, band_hz: Band, rate_hz: float) -> Array:
    """Return a band's analytic signal along the first axis, looking ahead as well as back.

    It is a zero-phase band-pass followed by a Hilbert transform.
    """
    sections = narrow_band(band_hz, rate_hz, _TRUTH_ORDER)
    narrow = signal.sosfiltfilt(sections, samples, axis=0)
    analytic: Array = signal.hilbert(narrow, next_fast_len(len(narrow)), axis=0)[: len(narrow)]
    return analytic


@dataclass(frozen=True)
class Taps:
    """Estimates a band's analytic signal from past samples alone, as a complex FIR filter."""

    weights: Array  # complex, oldest first
    stride: int  # samples between taps
    error_share: float  # the error's power over the truth's, on the calibration

    @property
    def span(self) -> int:
        return (len(self.weights) - 1) * self.stride + 1


class RunningTaps:
    """Applies `taps` to a stream of samples × signals."""

    def __init__(self, taps: Taps, signals: int, kept: int = 0) -> None:
        """At least the newest `kept` samples are kept."""
        self.taps = taps
        self._span = taps.span
        self._window = RingBuffer(max(taps.span, kept), signals)
        self._estimate = np.zeros(signals, complex)

    def __call__(self, samples: Array) -> list[complex]:
        """Return each signal's estimate for the newest sample, or none until the taps are full."""
        self._take(samples)
        if self._window.count < self._span:
            return []
        _apply(self.taps.weights, self.taps.stride, self._window.samples, self._estimate)
        estimate: list[complex] = self._estimate.tolist()
        return estimate

    def skip(self) -> None:
        """Learn nothing from a stretch that includes the newest sample."""

    def catch_up(self) -> None:
        """Do the learning that no command has to wait for. Fixed taps have none."""

    def _take(self, samples: Array) -> None:
        self._window.push(samples)


@kernel
def _apply(
    weights: ComplexVector, stride: int, samples: Matrix, estimate: OutComplexVector
) -> None:
    first = len(samples) - 1 - (len(weights) - 1) * stride
    for c in range(len(estimate)):
        real = imaginary = 0.0
        for k in range(len(weights)):
            real += weights[k].real * samples[first + k * stride, c]
            imaginary += weights[k].imag * samples[first + k * stride, c]
        estimate[c] = complex(real, imaginary)


def mean_frequency(analytic: Array, rate_hz: float) -> float:
    """Return the mean frequency in Hz, weighted by power so that it lies at a rhythm's peak."""
    return float(np.angle(np.vdot(analytic[:-1], analytic[1:])) * rate_hz / (2 * np.pi))


def expected_cosine(over_error: float) -> float:
    """Return the mean cosine of a phasor's error in phase, from its power over its error's.

    A phasor in Gaussian noise has a von Mises phase, of concentration about 2 |z|² / σ².
    """
    return float(i1e(2 * over_error) / (i0e(2 * over_error) or math.nan))


def ridge(gram: Array, strength: float = _RIDGE) -> Array:
    """Return `gram` with `strength` times its mean eigenvalue added to the diagonal."""
    return np.asarray(gram + (strength * np.trace(gram) / len(gram) + 1e-100) * np.eye(len(gram)))


def fit_taps(
    heard: Array, truth: Array, band_hz: Band, top_hz: float, rate_hz: float, method: str = "fitted"
) -> Taps:
    """Fit one filter for all columns, from `heard` to the analytic signal `truth`.

    Both are samples × signals, and `heard` holds nothing above `top_hz`.
    """
    span_s = min(
        5.0, max(0.25, _SPAN_CYCLES_OF_BANDWIDTH / min(band_hz[1] - band_hz[0], band_hz[0]))
    )
    stride = max(1, int(rate_hz / (4 * top_hz)), int(span_s * rate_hz / _MAX_TAPS))
    count = round(span_s * rate_hz / stride)
    span = (count - 1) * stride + 1
    # The truth is unreliable at the recording's end; the first span is skipped at its start.
    past = sliding_window_view(heard[: -span // 2], span, axis=0)[::stride, :, ::stride]
    wanted = truth[span - 1 : -span // 2 : stride]
    gram, cross = np.zeros((count, count)), np.zeros(count, complex)
    for column in range(heard.shape[1]):
        windows = np.ascontiguousarray(past[:, column])
        gram += windows.T @ windows
        cross += wanted[:, column].real @ windows + 1j * (wanted[:, column].imag @ windows)
    regularised = ridge(gram)
    if method == "fitted":
        weights = np.linalg.solve(regularised, cross)
    else:
        design = _endpoint_corrected if method == "echt" else _autoregressive
        weights = design(regularised, band_hz, rate_hz / stride)
        # One complex factor undoes our band-pass's gain and phase at the rhythm's frequency.
        weights = weights * np.vdot(weights, cross) / np.vdot(weights, regularised @ weights)
    power = np.vdot(wanted, wanted).real
    error_power = max(0.0, power - np.vdot(weights, 2 * cross - gram @ weights).real)
    return Taps(np.array(weights, complex), stride, float(error_power / (power + 1e-100)))


def _endpoint_corrected(gram: Array, band_hz: Band, rate_hz: float) -> Array:
    """Return the taps of a Hilbert transform under a causal band-pass (Schreglmann 2021)."""
    frequencies = np.fft.fftfreq(len(gram), 1 / rate_hz)
    coefficients = signal.butter(1, band_hz, "bandpass", fs=rate_hz)
    _, response = signal.freqz(*coefficients, frequencies, fs=rate_hz)
    spectra = np.fft.fft(signal.hilbert(np.eye(len(gram))))
    return np.asarray(np.fft.ifft(spectra * response)[:, -1])


def _autoregressive(gram: Array, band_hz: Band, rate_hz: float) -> Array:
    """Return taps that continue the window, then take its true analytic signal.

    The window is continued by an autoregressive model (Chen 2013).
    """
    count = len(gram)
    order = count // 3
    model = np.linalg.solve(gram[-order - 1 : -1, -order - 1 : -1], gram[-order - 1 : -1, -1])
    continued = np.vstack([np.zeros((count, count)), np.eye(count), np.zeros((count, count))])
    for row in range(2 * count, 3 * count):
        continued[row] = model @ continued[row - order : row]
    return np.asarray(true_analytic(continued, band_hz, rate_hz)[2 * count - 1])
