"""The spectrum of a biomarker's signals, and whether a rhythm stands out in its band."""

import numpy as np
from scipy import signal

from closedloop.arrays import Array, Band
from closedloop.dsp.filters import band_pass

# A spectrum is taken of the newest 16 s, once a second, as soon as there are 4 s.
MEMORY_S = 16.0
SHORTEST_S = 4.0
EVERY_S = 1.0
MIN_PROMINENCE = 1.6
NO_RHYTHM = "no rhythm in the band"
# A segment with this many times the median power holds a jolt, which must not rule for 16 s.
_JOLT = 6.0


class BandSpectrum:
    """Measures one band against the 1/f background on either side of it."""

    def __init__(self, band_hz: Band, passed_hz: Band, rate_hz: float) -> None:
        """`passed_hz` is the loop's band-pass, whose slopes are taken out of the spectrum."""
        self._stride = max(1, int(rate_hz / (3 * passed_hz[1])))
        self._rate_hz = rate_hz
        low, high = band_hz
        segment_s = min(SHORTEST_S, 4 / min(low, high - low))
        self._taper = signal.get_window("hann", round(segment_s * rate_hz / self._stride))
        self._frequencies = at = np.fft.rfftfreq(len(self._taper), self._stride / rate_hz)
        _, response = signal.sosfreqz(band_pass(passed_hz, rate_hz), at, fs=rate_hz)
        self._undo_filter = 1 / np.maximum(np.abs(response) ** 2, 1e-2)
        self._band = (at >= low) & (at <= high)
        below = (at >= 0.45 * low) & (at <= 0.8 * low)
        above = (at >= 1.2 * high) & (at <= 1.8 * high)
        self._flanks = below | above

    def density(self, samples: Array) -> Array:
        """Return Welch's spectrum of samples × signals, as the mean over the signals."""
        length = len(self._taper)
        thinned = samples[:: self._stride]
        segments = np.lib.stride_tricks.sliding_window_view(thinned, length, axis=0)[:: length // 2]
        powers = (np.abs(np.fft.rfft(segments * self._taper)) ** 2).mean(axis=1)
        usual = powers[:, self._band | self._flanks].sum(axis=1)
        density = powers[usual <= _JOLT * np.median(usual)].mean(axis=0)
        scale = 2 * self._stride / self._rate_hz / (self._taper @ self._taper)
        return np.asarray(density * scale * self._undo_filter)

    def band_power(self, density: Array) -> float:
        return float(density[self._band].sum() * self._frequencies[1])

    def peak_hz(self, density: Array) -> float:
        """Return the band's mean frequency, weighted by the squared density to favour a peak."""
        weights = density[self._band] ** 2 + 1e-100
        return float(weights @ self._frequencies[self._band] / weights.sum())

    def prominence(self, density: Array) -> float:
        """Return the band's power over that of a power law through its flanks."""
        if np.count_nonzero(self._flanks) < 2 or not density[self._flanks].all():
            return 0.0
        line = np.polyfit(np.log(self._frequencies[self._flanks]), np.log(density[self._flanks]), 1)
        background = np.exp(np.polyval(line, np.log(self._frequencies[self._band])))
        return float(density[self._band].sum() / background.sum())
