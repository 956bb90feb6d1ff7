"""AC-REG as published (Guarnieri 2020; thesis eq. 3.1–3.3).

The principal components of a buffer (500 ms) whose time course correlates above 0.5 with the
stimulation signal are projected out of the newest sample: x ← A Z A⁻¹ x.

Components are uncorrelated, so their squared correlations with the reference add up to at most 1.
Once the leading ones account for 0.75 of it, no other can pass 0.5. So power iteration on running
sums finds the leading few, and only a sample that they don't settle needs a full decomposition.
"""

from collections.abc import Callable

import numpy as np

from closedloop.arrays import Array
from closedloop.dsp.bss_reg import BUFFER_S
from closedloop.dsp.reference import Reference
from closedloop.dsp.ring_buffer import RingBuffer, pieces

_THRESHOLD = 0.5
_TRACKED = 3
_ITERATIONS = 12
_TOLERANCE = 1e-11
_LONGEST_PIECE = 64
_TINY = 1e-150


class PublishedAcReg:
    """Projects out of each sample the principal components that follow the stimulation.

    `rank` is the number of components removed from the newest sample.
    """

    overwhelmed = False  # it has no way to tell

    def __init__(self, channels: int, rate_hz: float, buffer_s: float = BUFFER_S) -> None:
        # The reference rides along as a last channel, so one matrix holds every sum of products.
        self._window = RingBuffer(max(2, round(buffer_s * rate_hz)), channels + 1)
        self._hop = min(self._window.length, _LONGEST_PIECE)
        self._products: Array | None = None
        self._sums = np.zeros(channels + 1)
        self._leading = np.random.default_rng(0).standard_normal((_TRACKED, channels + 1))
        self.rank = 0

    def __call__(self, eeg: Array, reference: Reference) -> Array:
        """Return `eeg` (samples × channels) cleaned wherever the reference shows current."""
        samples, active = np.column_stack([eeg, reference.filtered]), reference.active
        cleaned = eeg.copy()
        for cut in pieces(self._window.count, len(eeg), self._hop):
            if active[cut].any():
                cleaned[cut] -= self._artifact(samples[cut]) * active[cut, None]
            else:
                self._products = None
                self.rank = 0
            self._window.push(samples[cut])
        return cleaned

    def catch_up(self) -> None:
        """Do nothing: each sample has a decomposition of its own, so no work is put off."""

    def forget(self) -> None:
        """Do nothing when the reference is of another kind, which it learns within a buffer."""

    def remap(self, mixing: Array) -> None:
        """Do nothing when channels are repaired: a buffer later all is forgotten anyway."""

    def _artifact(self, new: Array) -> Array:
        window = self._window.samples
        if self._products is None or self._window.count % (20 * self._hop) == 0:
            self._products = window.T @ window
            self._sums = window.sum(axis=0)
        products = self._products
        old = window[: len(new)]
        counts = np.minimum(self._window.count + 1 + np.arange(len(new)), len(window))[:, None]
        sums = self._sums + np.cumsum(new - old, axis=0)
        causal = np.tri(len(new))

        def scatter(vectors: Array) -> Array:
            """Multiply each sample's own vector by the scatter matrix of its own window."""
            moved = (causal * (vectors @ new.T)) @ new - (causal * (vectors @ old.T)) @ old
            product: Array = vectors @ products + moved - _dot(vectors, sums) * sums / counts
            return product

        artifact, unsettled, ranks = self._from_leading(new, scatter)
        for row in np.flatnonzero(unsettled):
            own = products + new[: row + 1].T @ new[: row + 1] - old[: row + 1].T @ old[: row + 1]
            axes = _correlated_axes(own - np.outer(sums[row], sums[row]) / counts[row])
            artifact[row, :-1] = axes @ (axes.T @ new[row, :-1])
            ranks[row] = axes.shape[1]
        products += new.T @ new - old.T @ old
        self._sums = sums[-1]
        self.rank = int(ranks[-1])
        return artifact[:, :-1]

    def _from_leading(
        self, new: Array, scatter: Callable[[Array], Array]
    ) -> tuple[Array, Array, Array]:
        """Return each sample's artifact, whether it needs a full decomposition, and its rank."""
        pick_reference = np.zeros_like(new)
        pick_reference[:, -1] = 1
        with_reference = scatter(pick_reference)
        reference_power = with_reference[:, -1:]
        artifact = np.zeros_like(new)
        explained = np.zeros((len(new), 1))
        ranks = np.zeros(len(new), int)
        exact = np.ones((len(new), 1), bool)
        found: list[Array] = []
        for start in self._leading:
            axis, power, converged = _power_iteration(scatter, np.tile(start, (len(new), 1)), found)
            if converged[-1]:
                start[:] = axis[-1]
            found.append(axis)
            exact &= converged
            r2 = (
                exact * _dot(axis, with_reference) ** 2 / np.maximum(power * reference_power, _TINY)
            )
            artifact += (r2 > _THRESHOLD**2) * _dot(axis, new) * axis
            ranks += r2[:, 0] > _THRESHOLD**2
            explained += r2
            if (explained >= 1 - _THRESHOLD**2).all():
                break
        return artifact, ((explained < 1 - _THRESHOLD**2) & (reference_power > 0))[:, 0], ranks


def _power_iteration(
    scatter: Callable[[Array], Array], image: Array, found: list[Array]
) -> tuple[Array, Array, Array]:
    """Return each window's leading axis beyond those found, its power, and if it converged."""
    image[:, -1] = 0
    for _ in range(_ITERATIONS):
        axis = image / np.maximum(np.sqrt(_dot(image, image)), _TINY)
        image = scatter(axis)
        image[:, -1] = 0
        for earlier in found:
            image -= _dot(image, earlier) * earlier
        power = _dot(axis, image)
        error = image - power * axis
        converged = (_dot(error, error) < (_TOLERANCE * power) ** 2) & (power > 0)
        if converged.all():
            break
    return axis, power, converged


def _correlated_axes(scatter: Array) -> Array:
    powers, axes = np.linalg.eigh(scatter[:-1, :-1])
    covariances = scatter[-1, :-1] @ axes
    real = powers > 1e-13 * powers[-1]
    chosen: Array = axes[:, real & (covariances**2 > _THRESHOLD**2 * powers * scatter[-1, -1])]
    return chosen


def _dot(left: Array, right: Array) -> Array:
    products: Array = np.einsum("ij,ij->i", left, right)[:, None]
    return products
