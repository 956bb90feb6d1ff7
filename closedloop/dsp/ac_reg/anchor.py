"""What the calibration says of the EEG that lies under the artifact.

All learning is done on innovations: the part of each sample that the EEG's own past doesn't
predict. A current that follows a rhythm is made from that past, so it correlates with the rhythm
but not with its innovation. Regression on innovations therefore leaves the rhythm alone.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import convolution_matrix, solve_toeplitz
from scipy.ndimage import minimum_filter1d, uniform_filter1d

from closedloop.arrays import Array, Band
from closedloop.dsp.ring_buffer import whole_chunks

_HOP_S = 0.04
_LOWEST_RATE_HZ = 100.0
_LONGEST_S = 60.0
_TAPER_S = 0.25
_PAST_S = 0.15
_PAST_CYCLES = 1.2
_MOST_TAPS = 100
# White noise of this share of the EEG's power is assumed in it. A deeper notch at a rhythm would
# hide the artifact there too. Where no rhythm is followed, it need hardly be notched.
_NOISE_FLOOR, _NOISE_FLOOR_IN_OPEN_LOOP = 0.05, 0.4
# A followed rhythm is taken to be at least this many times all else in its signal, in power. It may
# well grow to that, as when the eyes close after the calibration.
_RHYTHM_SHARE = 2.0
_EIGENVALUE_FLOOR = 1e-3
_NEAR_HZ = 2.0
# A covariance from so narrow a band rests on few samples, so the whole band's is mixed in.
_BROAD_SHARE = 0.5


@dataclass(frozen=True)
class Followed:
    """The rhythm that current follows: its signal in the calibration, its band and frequency."""

    signal: Array
    band_hz: Band
    frequency_hz: float


@dataclass(frozen=True)
class Whitening:
    """A change of channels after which a covariance is the identity, and the way back."""

    to_white: Array
    from_white: Array

    @classmethod
    def of(cls, covariance: Array) -> "Whitening":
        values, vectors = np.linalg.eigh(covariance)
        scales = np.sqrt(values)
        return cls(vectors / scales, (vectors * scales).T)


class RestingAnchor:
    """Holds the calibration's covariances, and the filter that gives innovations.

    Learning reads every `stride`-th sample, a `hop` of samples at a time. `innovations` is the
    matrix that takes a hop's strided samples, after `history` earlier ones, to their innovations.
    """

    def __init__(
        self, eeg: Array, calm: Array, rate_hz: float, top_hz: float, followed: Followed | None
    ) -> None:
        """`eeg` is samples × channels, of which `calm` count. It holds nothing above `top_hz`."""
        self.follows = followed is not None
        self.stride = max(1, int(rate_hz / max(_LOWEST_RATE_HZ, 2.5 * top_hz)))
        self.rate_hz = rate_hz / self.stride
        self.hop = whole_chunks(_HOP_S, rate_hz, self.stride)
        self.hop_s = self.hop / rate_hz
        width = round(_TAPER_S * rate_hz)
        taper = uniform_filter1d(minimum_filter1d(calm.astype(float), width), width)
        taper = taper[:: self.stride, None][-round(_LONGEST_S * self.rate_hz) :]
        taper = taper / np.sqrt(np.mean(taper**2)) if taper.any() else np.ones_like(taper)
        resting = eeg[:: self.stride][-len(taper) :] * taper

        if followed:
            signal = followed.signal[:: self.stride, None][-len(taper) :] * taper
            products = self._products(signal, _PAST_CYCLES / followed.band_hz[0])
            products += self._missing_peak(signal[:, 0], followed, len(products))
        else:
            products = self._products(resting, _PAST_S)
        products[0] += _NOISE_FLOOR if followed else _NOISE_FLOOR_IN_OPEN_LOOP
        taps = np.append(1, -solve_toeplitz(products[:-1], products[1:]))
        self.history = len(taps) - 1
        self.innovations = convolution_matrix(taps, self.history + self.hop // self.stride, "valid")

        new = sum(
            tap * resting[self.history - lag : len(resting) - lag] for lag, tap in enumerate(taps)
        )
        self.covariance = _covariance(resting)
        self.innovation_covariance = _covariance(np.asarray(new))
        self.innovation_whitening = Whitening.of(self.innovation_covariance)
        self._spectra = np.fft.rfft(resting, axis=0).astype(np.complex64) / len(resting)
        self._frequencies = np.fft.rfftfreq(len(resting), 1 / self.rate_hz)

    def near(self, frequency_hz: float) -> Whitening:
        """Return the whitening of the EEG around a frequency, where the artifact lies."""
        near = np.abs(self._frequencies - frequency_hz) < max(_NEAR_HZ, frequency_hz / 10)
        spectra = self._spectra[near].astype(complex)
        narrow = 2 * (spectra.conj().T @ spectra).real
        share = _BROAD_SHARE * np.trace(narrow) / np.trace(self.covariance)
        return Whitening.of(narrow + (share + 1e-9) * self.covariance)

    def _products(self, signals: Array, past_s: float) -> Array:
        """Return the signals' pooled autocorrelation, from lag 0."""
        order = min(_MOST_TAPS, round(max(past_s, _PAST_S) * self.rate_hz))
        sums = [np.vdot(signals[lag:], signals[: len(signals) - lag]) for lag in range(order + 1)]
        return np.array(sums) / (sums[0] + 1e-100)

    def _missing_peak(self, signal: Array, followed: Followed, count: int) -> Array:
        """Return the autocorrelation of what the rhythm lacks of its assumed share."""
        low_hz, high_hz = followed.band_hz
        power = np.abs(np.fft.rfft(signal)) ** 2
        at = np.fft.rfftfreq(len(signal), 1 / self.rate_hz)
        share = power[(at >= low_hz) & (at <= high_hz)].sum() / (power.sum() + 1e-100)
        lags_s = np.arange(count) / self.rate_hz
        fading = np.exp(-np.pi * (high_hz - low_hz) / 2 * lags_s)
        peak = fading * np.cos(2 * np.pi * followed.frequency_hz * lags_s)
        return np.asarray(max(0.0, _RHYTHM_SHARE * (1 - share) - share) * peak)


def _covariance(samples: Array) -> Array:
    """An average reference or a repair leaves a direction empty, so each is given a floor."""
    covariance = samples.T @ samples / len(samples)
    floor = _EIGENVALUE_FLOOR * np.trace(covariance) / len(covariance) + 1e-40
    return np.asarray(covariance + floor * np.eye(len(covariance)))
