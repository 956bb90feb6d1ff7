"""BSS-REG (Guarnieri 2018; thesis eq. 2.4–2.8; RT-NET eq. 12–15).

With W the unmixing rows of the artifact components and X the newest 500 ms,

    S = W X,    B = X Sᵀ (S Sᵀ)⁻¹,    clean sample = x − B W x.

X Sᵀ and S Sᵀ are running sums, and B is that of each sample's own window.
"""

from dataclasses import dataclass

import numpy as np
from scipy.signal import butter

from closedloop.arrays import Array
from closedloop.dsp.filters import Filter
from closedloop.dsp.ring_buffer import RingBuffer

BUFFER_S = 0.5
_PRIOR_BUFFERS = 100
_LEVEL_S = 0.1
_EXCESS = 6.0
_RESTING_PERCENTILE = 30
_RHYTHMS_HZ = (7.0, 14.0)
_LONGEST_PIECE = 64


class _RecentLevel:
    """Tracks each component's recent power outside the alpha band.

    Alpha is left out because closing the eyes must not look like a blink.
    """

    def __init__(self, rate_hz: float) -> None:
        self._deafen = Filter(butter(2, _RHYTHMS_HZ, "bandstop", fs=rate_hz, output="sos"))
        keep = np.exp(-1 / (_LEVEL_S * rate_hz))
        self._average = Filter(np.array([[1 - keep, 0, 0, 1, -keep, 0]]))

    def __call__(self, components: Array) -> tuple[Array, Array]:
        """Return each sample's power and its running mean, both samples × components."""
        power = self._deafen(components) ** 2
        return power, self._average(power)


@dataclass(frozen=True)
class Anchor:
    """Holds the calibration's covariance, and the resting power of each artifact component.

    Over 500 ms anything correlates with anything, so the published regression removes brain signal.
    Anchored, calibration's sums are added to the window's, and a component is subtracted only as
    far as it exceeds its resting level.
    """

    covariance: Array  # channels × channels
    resting_power: Array  # one a component

    @classmethod
    def learn(cls, eeg: Array, unmixing: Array, rate_hz: float) -> "Anchor":
        """Measure both on the calibration's `eeg` (samples × channels)."""
        _, mean = _RecentLevel(rate_hz)(eeg @ unmixing)
        return cls(eeg.T @ eeg / len(eeg), np.percentile(mean, _RESTING_PERCENTILE, axis=0))


class BssReg:
    """Regresses the artifact components out of EEG (samples × channels), sample by sample."""

    def __init__(self, unmixing: Array, rate_hz: float, anchor: Anchor | None = None) -> None:
        """`unmixing` is channels × components. With no anchor, the method is as published."""
        channels, components = unmixing.shape
        self._unmixing = np.ascontiguousarray(unmixing)
        self._rest = _EXCESS * anchor.resting_power + 1e-100 if anchor else None
        self._window = RingBuffer(round(BUFFER_S * rate_hz), channels)
        self._hop = min(self._window.length, _LONGEST_PIECE)
        self._causal = np.tri(self._hop)
        self._prior = np.zeros((components, channels))
        if anchor:
            self._prior = _PRIOR_BUFFERS * self._window.length * unmixing.T @ anchor.covariance
        self._sx = self._prior.copy()
        self._unsummed: tuple[Array, Array] | None = None
        self._level = _RecentLevel(rate_hz)

    def __call__(self, samples: Array) -> Array:
        if len(samples) <= self._hop:
            return self._clean(samples)
        starts = range(0, len(samples), self._hop)
        return np.concatenate([self._clean(samples[at : at + self._hop]) for at in starts])

    def catch_up(self) -> None:
        if self._unsummed is None:
            return
        new, s_new = self._unsummed
        self._unsummed = None
        old = self._window.samples[: len(new)]
        self._sx += s_new.T.dot(new) - old.dot(self._unmixing).T.dot(old)
        self._window.push(new)
        if self._window.count % (4 * self._window.length) < len(new):
            recent = self._window.samples  # anew, to shed the running sum's rounding errors
            self._sx = self._prior + (recent @ self._unmixing).T @ recent

    def _clean(self, new: Array) -> Array:
        self.catch_up()
        s_new = new.dot(self._unmixing)
        self._unsummed = (new, s_new)
        excess = self._excess(s_new)
        # Anchored, most chunks have nothing to subtract.
        return new.copy() if excess is None else new - self._artifact(excess, new, s_new)

    def _artifact(self, excess: Array, new: Array, s_new: Array) -> Array:
        old = self._window.samples[: len(new)]
        s_old = old @ self._unmixing
        changes = s_new[:, :, None] * s_new[:, None] - s_old[:, :, None] * s_old[:, None]
        weights = self._solve(self._sx @ self._unmixing + np.cumsum(changes, axis=0), excess)
        causal = self._causal[: len(new), : len(new)]
        artifact: Array = (
            weights @ self._sx
            + (causal * (weights @ s_new.T)) @ new
            - (causal * (weights @ s_old.T)) @ old
        )
        return artifact

    def _excess(self, components: Array) -> Array | None:
        """Return the part of each component that is to be subtracted, or None if there is none."""
        if (rest := self._rest) is None:
            return components
        level = np.maximum(*self._level(components))
        if not np.count_nonzero(level > rest):
            return None
        excess: Array = components * (1 - rest / np.maximum(level, rest))
        return excess

    @staticmethod
    def _solve(ss: Array, components: Array) -> Array:
        # The ridge matters only where S Sᵀ is singular: on the first samples, or on flat input.
        ridge = 1e-12 * np.abs(ss).max(axis=(1, 2), keepdims=True) + 1e-100
        return np.linalg.solve(ss + ridge * np.eye(ss.shape[1]), components[:, :, None])[:, :, 0]
