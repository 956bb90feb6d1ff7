"""Kalman filters that follow each signal's gains on the main waveforms, at several speeds.

The state is a random walk. With the innovations h of the waveforms and y of the EEG,

    P ← ((P + Q)⁻¹ + hᵀh)⁻¹,    G ← G + P hᵀ (y − h G).

P doesn't depend on y, so one 2 × 2 filter a speed serves every signal. Each filter is then the same
linear operation on all channels. It leaves an artifact's patterns as they are, and its gains can be
carried to any other mix of the channels without loss.
"""

import numpy as np

from closedloop.arrays import Array
from closedloop.dsp.ac_reg.waveforms import MAIN

# About how long each filter remembers, in even steps of the logarithm.
MEMORIES_S = 20.0 / np.sqrt(10) ** np.arange(7)
_INFORMATION_S = 2.0
_WIDE_OPEN = 1e8


class Trackers:
    """Follows gains at each speed of `MEMORIES_S`. `gains` is speeds × waveforms × signals.

    `information` is how fast the waveforms tell of a gain: the mean of hᵀh a second. A random
    walk of variance q a second adds q times its `exposures` to a filter's newest squared errors.
    """

    def __init__(self, signals: int, hop_s: float) -> None:
        self.gains = np.zeros((len(MEMORIES_S), MAIN, signals))
        self.information = 0.0
        self.exposures = np.zeros(len(MEMORIES_S))
        self._hop_s = hop_s
        self._doubt: Array | None = None  # P
        self._hops = 0

    def update(
        self, waveforms: Array, signals: Array, shape: Array, elapsed_s: float, weight: float = 1.0
    ) -> Array:
        """Take a hop's innovations, and return the errors made on it (speeds × samples × signals).

        `shape` is Q but for its size, and `elapsed_s` the time since the last update. The hop
        counts by `weight` towards the `information`.
        """
        gram = waveforms.T @ waveforms
        self._hops += 1
        newest = float(gram[0, 0]) / self._hop_s + 1e-100
        self.information += (newest - self.information) * max(
            weight * self._hop_s / _INFORMATION_S, 1 / self._hops
        )
        walks = 1 / (MEMORIES_S**2 * self.information)
        doubt = _WIDE_OPEN / newest * np.eye(MAIN) if self._doubt is None else self._doubt
        doubt = doubt + (walks * elapsed_s)[:, None, None] * shape
        # The last term matters only at an onset, where a hop may tell of one waveform alone.
        self._doubt = np.linalg.inv(np.linalg.inv(doubt) + gram + 1e-10 * gram[0, 0] * np.eye(MAIN))
        errors: Array = signals - waveforms @ self.gains
        self.gains += self._doubt @ waveforms.T @ errors
        self.exposures = np.einsum("kij,ij->k", doubt, gram) / walks / 2
        return errors


def position(memory_s: Array) -> Array:
    """Return where memories lie among the filters: 1.5 is midway between the second and third."""
    steps = np.log(MEMORIES_S[0] / memory_s) / np.log(MEMORIES_S[0] / MEMORIES_S[1])
    return np.asarray(steps.clip(0, len(MEMORIES_S) - 1))


def blend(positions: Array) -> Array:
    """Return each filter's weight, along a new first axis, to interpolate at these positions."""
    filters = np.arange(len(MEMORIES_S)).reshape(-1, *[1] * positions.ndim)
    return np.asarray((1 - np.abs(positions - filters)).clip(0))
