"""Giving back the part of a rhythm that AC-REG takes for artifact, because the current follows it.

Whatever in the EEG is coherent with the current is learnt as part of the artifact's pattern. So the
cleaned EEG is e − βs, with s the current and β the rhythm's regression on it. But the current is
made from the rhythm's past, and so can't correlate with the rhythm's innovation, the part that its
past doesn't predict. Regressing the cleaned EEG's innovation on the current's therefore gives −β.
"""

from collections.abc import Callable

import numpy as np
from scipy.linalg import convolution_matrix, solve_toeplitz

from closedloop.arrays import Array, Band

_CYCLES = 2.5
_ORDERS = (16, 150)
# Or the filter would amplify without bound what the band-pass has removed.
_NOISE_FLOOR = 1e-3


class CoherentPart:
    """Estimates β, the rhythm's regression on the current, so that AC-REG can give it back."""

    def __init__(self, rhythm: Array, band_hz: Band, top_hz: float, rate_hz: float) -> None:
        """`rhythm` is the followed signal in calibration; it holds nothing above `top_hz`."""
        self._stride = max(1, int(rate_hz / (2.5 * top_hz)))
        order = int(np.clip(round(_CYCLES / band_hz[0] * rate_hz / self._stride), *_ORDERS))
        lags = self._stride * np.arange(order + 1)
        products = np.array([rhythm[lag:] @ rhythm[: len(rhythm) - lag] for lag in lags])
        products[0] = products[0] * (1 + _NOISE_FLOOR) + 1e-100
        self._taps = np.append(1, -solve_toeplitz(products[:-1], products[1:]))
        self._convolution: Array = np.empty((0, 0))
        self.history = int(lags[-1])  # the samples that an innovation needs before its own
        self.forget()

    def forget(self) -> None:
        self._with_now: Array | float = 0.0
        self._with_earlier: Array | float = 0.0

    def learn(
        self, now: Array, earlier: Array, keep: float, artifact: Callable[[Array, Array], Array]
    ) -> Array:
        """Update and return β (2 × channels), for the current now and a quarter cycle earlier.

        `now` and `earlier` are the uncleaned EEG with the reference as a last column. The sums are
        of uncleaned EEG, and cleaned afresh each time, so that β is that of the present filter.
        """
        now, earlier = self._innovation(now), self._innovation(earlier)
        currents = np.array([now[:, -1], earlier[:, -1]])
        self._with_now = with_now = keep * self._with_now + currents @ now
        self._with_earlier = with_earlier = keep * self._with_earlier + currents @ earlier
        gram = np.array([with_now[:, -1], with_earlier[:, -1]]).T
        cleaned = with_now[:, :-1] - artifact(with_now, with_earlier)
        return -np.linalg.solve(gram + (1e-6 * np.trace(gram) + 1e-100) * np.eye(2), cleaned)

    def _innovation(self, samples: Array) -> Array:
        strided = samples[(len(samples) - 1) % self._stride :: self._stride]
        if self._convolution.shape[1] != len(strided):
            self._convolution = convolution_matrix(self._taps, len(strided), "valid")
        return np.asarray(self._convolution @ strided)
