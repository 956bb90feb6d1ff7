"""The low-pass that keeps what a lower sampling rate can't hold from aliasing into the band.

It is a sinc under Kaiser's window. Being symmetric, it delays every frequency alike, so its delay
can be counted exactly. By Kaiser's formula (Oppenheim and Schafer, Discrete-Time Signal
Processing), a stop of A dB over a transition of Δf takes a window of (A − 7.95) / (2.285 · 2π Δf).
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy import signal, special

from closedloop.arrays import Array

# So far into the transition, the gain has fallen by 1% at most.
_INTACT_SHARE = 0.07
# The formula promises too much of a filter that has few taps.
_MARGIN_DB = 5.0


@dataclass(frozen=True)
class LowPass:
    """Leaves all up to `pass_hz` as it is, and takes `stop_db` off all from `stop_hz` on."""

    pass_hz: float
    stop_hz: float
    stop_db: float = 60.0

    @property
    def delay_s(self) -> float:
        """This is half of the window: how long a value must wait for the samples after it."""
        width_hz = self.stop_hz - self.pass_hz
        return (self.stop_db + _MARGIN_DB - 7.95) / (2.285 * math.tau * width_hz) / 2

    @property
    def intact_hz(self) -> float:
        """Up to this frequency, what has passed is still fit for a calibration."""
        return self.pass_hz + _INTACT_SHARE * (self.stop_hz - self.pass_hz)

    def taps(self, lags_s: Array) -> Array:
        """Return the weights of samples at these lags from a value's time. Each row sums to one.

        That sum keeps an electrode's offset, which may be a thousand times the EEG, from rippling.
        """
        inside = 1 - (lags_s / self.delay_s) ** 2
        beta = signal.kaiser_beta(self.stop_db + _MARGIN_DB)
        window = special.i0(beta * np.sqrt(inside.clip(0)))
        taps = np.sinc((self.pass_hz + self.stop_hz) * lags_s) * window * (inside >= 0)
        return np.asarray(taps / taps.sum(axis=-1, keepdims=True))
