"""What anchored AC-REG learns from each hop of EEG under current."""

import math
from concurrent.futures import Future

import numpy as np

from closedloop.arrays import Array
from closedloop.background import in_background
from closedloop.dsp.ac_reg.anchor import RestingAnchor
from closedloop.dsp.ac_reg.distortion import Distortion
from closedloop.dsp.ac_reg.modes import Modes, Observed, find_modes, unknown_modes
from closedloop.dsp.ac_reg.trackers import MEMORIES_S, Trackers
from closedloop.dsp.ac_reg.waveforms import MAIN

_PRODUCTS_S = 2.0
_ERRORS_S = 30.0
_LOSSES_S = 8.0
_WATCHED = 2  # the tracker whose errors show the shared drift
# An error counts as its square up to about this many resting variances, and then ever less.
_OUTLIER = 4.0
# A lag drifts with this share of the variance of the gain.
_LAG_SHARE = 0.15
_OTHER_FREQUENCY = 1.25
# In hops: until the trackers have found the gains, until their losses tell them apart, between two
# searches for the modes, and for a search to run beside the loop.
_FOUND, _TOLD_APART, _BETWEEN_SEARCHES, _SEARCH = 6, 25, 12, 3


class Learning:
    """Keeps the artifact's `gains` (waveforms × channels) and its `modes` up to date.

    `peak` is the largest that the band-passed reference has been.
    """

    def __init__(self, anchor: RestingAnchor, powers: Array) -> None:
        channels = len(anchor.covariance)
        self._anchor = anchor
        self._distortion = Distortion(powers, channels, anchor.rate_hz)
        self._trackers = Trackers(channels, anchor.hop_s)  # of the modes
        self.modes = unknown_modes(channels)
        self.gains = np.zeros((len(powers), channels))
        self.peak = 0.0
        self._products = np.zeros((len(powers),) * 2)
        self._frequency_hz = math.nan
        self._quadrature = np.eye(MAIN)  # takes the main waveforms to a cosine and a sine
        self._shape = np.eye(MAIN)
        self._near = anchor.innovation_whitening  # until the frequency is known
        self._errors = np.zeros((channels, channels))
        self._error_count = self._exposure = 0.0
        self._losses = np.zeros((len(MEMORIES_S), channels))
        self._hops = 0
        self._search: Future[Modes] | None = None
        self._search_ends = 0

    @property
    def steady_patterns(self) -> Array:
        """The slowest tracker's artifact at the peak: RMS volts in phase and in quadrature."""
        return self._as_cosine_and_sine(self._trackers.gains[0] @ self.modes.patterns) / math.sqrt(
            2
        )

    def update(self, waveforms: Array, eeg: Array, elapsed_s: float) -> None:
        """Take a hop's strided samples, after their history. The last came `elapsed_s` before."""
        anchor = self._anchor
        recent = waveforms[anchor.history :]
        if (peak := float(np.abs(recent[:, 0]).max())) > self.peak:
            self._discount((self.peak / peak) ** 2)
            self.peak = peak
        self._products = (1 - anchor.hop_s / _PRODUCTS_S) * self._products + recent.T @ recent
        strength = min(1.0, 2 * float(np.mean(waveforms[:, 0] ** 2)) / self.peak**2)
        self._hops += 1
        if self._hops <= _FOUND or self._hops % _BETWEEN_SEARCHES == 0:
            self._follow_the_frequency()

        waveforms, eeg = anchor.innovations @ waveforms, anchor.innovations @ eeg
        if self._hops > _FOUND and self._distortion.take(waveforms, eeg, self._frequency_hz):
            power = float(np.sum(self.steady_patterns**2))
            self._distortion.fit(self.peak, power, self._products)
        signals = (eeg - waveforms @ self._distortion.gains) @ self.modes.filters
        errors = self._trackers.update(waveforms[:, :MAIN], signals, self._shape, elapsed_s)
        if self._hops == _BETWEEN_SEARCHES + _SEARCH:
            self._losses[:] = 0  # they were of the channels, not of modes
        if self._hops > _FOUND:
            self._weigh(errors, strength)
        self._renew_the_modes()
        self._combine()

    def remap(self, mixing: Array) -> None:
        """Carry over all that is known, because the EEG is from now on multiplied by `mixing`."""
        self._trackers.gains = self._trackers.gains @ (
            self.modes.patterns @ mixing @ self.modes.filters
        )
        self._errors = mixing.T @ self._errors @ mixing
        self._distortion.remap(mixing)
        self._combine()

    def _combine(self) -> None:
        tracked = np.einsum("kwm,km->wm", self._trackers.gains, self.modes.weights)
        self.gains = self._distortion.gains.copy()
        self.gains[:MAIN] += tracked @ self.modes.patterns

    def _discount(self, share: float) -> None:
        self._errors *= share
        self._error_count *= share
        self._exposure *= share

    def _weigh(self, errors: Array, strength: float) -> None:
        """Weak current counts for less, or the patterns would be gone when the strong returns."""
        hop_s = self._anchor.hop_s
        self._discount(1 - strength * hop_s / _ERRORS_S)
        watched = errors[_WATCHED] @ self.modes.patterns
        self._errors += (strength * watched).T @ watched
        self._error_count += strength * len(watched)
        self._exposure += strength * self._trackers.exposures[_WATCHED]
        squares = np.einsum("ktm,ktm->km", errors, errors) / (len(watched) * self.modes.noise)
        self._losses = (1 - strength * hop_s / _LOSSES_S) * self._losses + np.log(
            _OUTLIER + squares
        )

    def _follow_the_frequency(self) -> None:
        """Find the reference's frequency, and from it the directions of gain and of lag."""
        products = self._products
        cosine = (products[0, 1] + products[1, 2]) / (2 * products[1, 1] + 1e-100)
        turn = math.acos(min(max(cosine, -0.999), 0.9999))
        frequency_hz = turn * self._anchor.rate_hz / math.tau
        if not abs(math.log(frequency_hz / self._frequency_hz)) < math.log(_OTHER_FREQUENCY):
            self._frequency_hz = frequency_hz
            self._near = self._anchor.near(frequency_hz)
        self._quadrature = np.array([[1, 0], [-1 / math.tan(turn), 1 / math.sin(turn)]])
        gains = self._as_cosine_and_sine(self.gains[:MAIN])
        lag, gain = np.linalg.eigh(gains @ gains.T)[1].T @ self._quadrature
        self._shape = np.outer(gain, gain) + _LAG_SHARE * np.outer(lag, lag)

    def _as_cosine_and_sine(self, gains: Array) -> Array:
        """Return gains on the main waveforms as volts in phase and in quadrature, at the peak."""
        return np.asarray(self.peak * np.linalg.solve(self._quadrature.T, gains))

    def _renew_the_modes(self) -> None:
        """A search runs beside the loop, and is taken up on a fixed hop, so replays are exact."""
        if self._search and self._hops >= self._search_ends:
            modes, self._search = self._search.result(), None
            self._trackers.gains = self._trackers.gains @ (self.modes.patterns @ modes.filters)
            self.modes = modes
        if self._hops % _BETWEEN_SEARCHES == 0:
            count = max(self._error_count, self._anchor.rate_hz)  # a few are all large by chance
            seen = Observed(
                np.sum(self._as_cosine_and_sine(self.gains[:MAIN]) ** 2, axis=0),
                self._errors / count,
                self._exposure / (self._error_count + 1e-100) / self.peak**2,
                self._trackers.information / self.peak**2,
                self._losses - self._losses.min(axis=0) if self._hops > _TOLD_APART else None,
                self._near,
            )
            before, anchor = self.modes, self._anchor
            self._search = in_background(lambda: find_modes(seen, before, anchor))
            self._search_ends = self._hops + _SEARCH
