"""The part of the artifact that isn't the reference itself: harmonics, and a filter's mismatch.

It is small and changes slowly, so one regression with a long memory finds it. The main waveforms
are first fitted and taken out of each few cycles on their own, so that their drift does no harm.
"""

import numpy as np

from closedloop.arrays import Array
from closedloop.dsp.ac_reg.waveforms import MAIN

_MEMORY_S = 15.0
_CYCLES = 2.4
_STRETCH_S = (0.2, 2.0)
# The expected sizes against the artifact's own: of a delayed copy, and of a harmonic.
_MISMATCH, _HARMONIC = 0.05, 0.01


class Distortion:
    """Learns each channel's gains on all but the main waveforms.

    `gains` is waveforms × channels. Its main rows take back what the others add at the current's
    own frequency, so that a new fit is no jump to the tracker.
    """

    def __init__(self, powers: Array, channels: int, rate_hz: float) -> None:
        self.gains = np.zeros((len(powers), channels))
        self._powers = powers[MAIN:]
        self._rate_hz = rate_hz
        self._gram = np.zeros((len(self._powers),) * 2)
        self._cross = np.zeros((len(self._powers), channels))
        self._unexplained = self._count = 0.0
        self._stretch: list[tuple[Array, Array]] = []

    def take(self, waveforms: Array, eeg: Array, frequency_hz: float) -> bool:
        """Take the innovations of a hop, and return whether there are enough for a new fit."""
        self._stretch.append((waveforms, eeg))
        wanted_s = min(max(_CYCLES / frequency_hz, _STRETCH_S[0]), _STRETCH_S[1])
        return len(self._stretch) * len(eeg) >= wanted_s * self._rate_hz

    def fit(self, peak: float, artifact_power: float, products: Array) -> None:
        """Fit anew, given the reference's `peak`, and the artifact's power summed over channels.

        `products` are the recent sums of products of the waveforms themselves.
        """
        waveforms, eeg = (np.concatenate(each) for each in zip(*self._stretch, strict=True))
        self._stretch = []
        main = np.linalg.qr(waveforms[:, :MAIN])[0]
        others, eeg = (each - main @ (main.T @ each) for each in (waveforms[:, MAIN:], eeg))
        keep = np.exp(-len(eeg) / self._rate_hz / _MEMORY_S)
        self._gram = keep * self._gram + others.T @ others
        self._cross = keep * self._cross + others.T @ eeg

        sizes = np.where(self._powers == 1, _MISMATCH, _HARMONIC) / peak**self._powers
        errors = eeg - others @ self.gains[MAIN:]
        self._unexplained = keep * self._unexplained + float(np.vdot(errors, errors))
        self._count = keep * self._count + len(eeg)
        ridge = self._unexplained / self._count / (2 * artifact_power + 1e-100) + 1e-12
        scaled = self._gram * np.outer(sizes, sizes) + ridge * np.eye(len(sizes))
        change = sizes[:, None] * np.linalg.solve(scaled, sizes[:, None] * self._cross)
        change -= self.gains[MAIN:]
        overlap = np.linalg.lstsq(products[:MAIN, :MAIN], products[:MAIN, MAIN:])[0]
        self.gains = self.gains + np.vstack([-overlap @ change, change])

    def remap(self, mixing: Array) -> None:
        self.gains = self.gains @ mixing
        self._cross = self._cross @ mixing
        self._stretch = []
