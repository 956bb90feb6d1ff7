"""AC-REG, anchored to calibration.

The EEG is whitened by its calibration covariance C₀, and a covariance C with many seconds of memory
is kept. The leading solutions V of C v = λ C₀ v, whose variance stands far above calibration, are
artifact, with scalp patterns A = C₀ V. Then

    clean sample = x(t) − A Vᵀ x(t) − B q(t).

The first two terms are the least-squares estimate of the EEG from all that the artifact leaves
free, so an ROI's rows keep their meaning, and its phase its zero. The last is for lags between
channels. They give each component a copy in quadrature, often too weak to stand out by its
variance. It is found by regression on q, the part of Vᵀ x(t − d) that Vᵀ x(t) doesn't explain.
"""

import numpy as np

from closedloop.arrays import Array
from closedloop.dsp.coherent_part import CoherentPart
from closedloop.dsp.ring_buffer import RingBuffer, pieces, whole_chunks

_MEMORY_S = 30.0
_HOP_S = 0.05
_TRACKED = 16
# Closing the eyes can raise one direction's variance more than tenfold.
_FAR_ABOVE = 40.0
_RIDGE = 10.0
_EIGENVALUE_FLOOR = 1e-3
_USUAL_FREQUENCY_HZ = 16.0
_LEAST_SHARE = 0.02


class AnchoredAcReg:
    """Removes the stimulation artifact along directions that stand far above calibration.

    `filters` (channels × rank) is V in the equation above, and `patterns` (rank × channels) is Aᵀ.
    """

    def __init__(
        self,
        covariance: Array,
        rate_hz: float,
        frequency_hz: float | None = None,
        coherent: CoherentPart | None = None,
    ) -> None:
        """Start from the calibration's `covariance` (channels × channels).

        The lag d is a quarter cycle of `frequency_hz`. Give `coherent` if current follows a phase.
        """
        self._channels = channels = len(covariance)
        values, vectors = np.linalg.eigh(covariance)
        scales = np.sqrt(values.clip(0) + _EIGENVALUE_FLOOR * values.mean())
        self._whiten, self._colour = vectors / scales, (vectors * scales).T
        self._coherent = coherent
        self._hop = whole_chunks(_HOP_S, rate_hz)
        self._lag = max(1, round(rate_hz / 4 / (frequency_hz or _USUAL_FREQUENCY_HZ)))
        # The reference rides along as a last channel.
        self._window = RingBuffer(
            self._hop + self._lag + (coherent.history if coherent else 0), channels + 1
        )
        self._forgetting = self._hop / (_MEMORY_S * rate_hz)
        self._strongest = 0.0  # the reference's power
        self._least_weight = rate_hz  # a few samples are all large by chance
        self._saw_current = False
        tracked = max(1, min(_TRACKED, channels // 2))
        self._axes = np.linalg.qr(np.random.default_rng(0).standard_normal((channels, tracked)))[0]
        self._forget()

    @property
    def rank(self) -> int:
        return len(self.patterns)

    def __call__(self, eeg: Array, reference: Array, active: Array) -> Array:
        """Return `eeg` (samples × channels) cleaned wherever `active` says that current flows.

        `reference` is the stimulation signal. It and `active` have one value a sample.
        """
        cleaned = eeg.copy()
        window = self._window
        for cut in pieces(window.count, len(eeg), self._hop):
            self.catch_up()
            now = window.advance(cut.stop - cut.start)
            now[:, :-1] = eeg[cut]
            now[:, -1] = reference[cut]
            if flowing := np.count_nonzero(active[cut]):
                artifact = self._artifact(now, window.samples[-len(now) - self._lag : -self._lag])
                cleaned[cut] -= artifact if flowing == len(now) else artifact * active[cut, None]
                self._saw_current = True
        return cleaned

    def catch_up(self) -> None:
        if self._saw_current and self._window.count % self._hop == 0:
            self._learn()

    def remap(self, mixing: Array) -> None:
        """Learn the patterns afresh, because the EEG is from now on multiplied by `mixing`."""
        self.catch_up()
        self._window.samples[:, :-1] = self._window.samples[:, :-1] @ mixing
        self._forget()

    def _forget(self) -> None:
        self._weight = 0.0
        self._scatter = np.zeros((self._channels, self._channels))
        self._with_earlier = np.zeros(self._axes.shape)
        self._earlier_scatter = np.zeros((self._axes.shape[1],) * 2)
        if self._coherent:
            self._coherent.forget()
        self._solve()

    def _artifact(self, now: Array, earlier: Array) -> Array:
        """Estimate the artifact from x(t) and x(t − d), each with the reference last."""
        filters, patterns = self._from_now
        lag_filters, lag_patterns = self._from_earlier
        artifact: Array = now.dot(filters).dot(patterns)
        artifact += earlier.dot(lag_filters).dot(lag_patterns)
        return artifact

    def _learn(self) -> None:
        recent = self._window.samples
        lag = self._lag
        white = recent[-self._hop - lag :, :-1] @ self._whiten
        now, earlier = white[lag:], white[:-lag] @ self._axes
        share = self._share(recent[-self._hop - lag :, -1])
        keep = np.exp(-share * self._forgetting)
        for sums, left, right in (
            (self._scatter, now, now),
            (self._with_earlier, now, earlier),
            (self._earlier_scatter, earlier, earlier),
        ):
            sums *= keep
            sums += (share * left).T @ right
        self._weight = keep * self._weight + share * len(now)
        self._saw_current = False
        self._solve()
        if self._coherent:
            brain_share = self._coherent.learn(recent[lag:], recent[:-lag], keep, self._artifact)
            self._from_now[1][-1], self._from_earlier[1][-1] = -brain_share

    def _share(self, reference: Array) -> float:
        """Return the weight of the newest hop, at most 1, by the strength of its current.

        Weak current counts for less, or the patterns would be gone when the strong returns.
        """
        power = float(np.mean(reference[self._lag :] ** 2 + reference[: -self._lag] ** 2))
        self._strongest = max(self._strongest, power)
        return min(1.0, max(_LEAST_SHARE, 2 * power / self._strongest)) if self._strongest else 1.0

    def _solve(self) -> None:
        """Update the filters and patterns from the running sums.

        This takes one step of subspace iteration, then solves the small eigenproblem within the
        subspace.
        """
        basis = np.linalg.qr(self._scatter @ self._axes + self._axes)[0]
        variances, rotation = np.linalg.eigh(basis.T @ self._scatter @ basis)
        axes, variances = basis @ rotation[:, ::-1], variances[::-1]
        turn, self._axes = self._axes.T @ axes, axes
        self._with_earlier = self._with_earlier @ turn
        self._earlier_scatter = turn.T @ self._earlier_scatter @ turn

        weight = max(self._weight, self._least_weight)
        rank = np.count_nonzero(variances > _FAR_ABOVE * weight)
        axes = axes[:, :rank]
        self.filters, self.patterns = self._whiten @ axes, axes.T @ self._colour

        # The two leading components are the current itself, in phase and in quadrature. Where it
        # follows a rhythm their lags would predict that rhythm, and `coherent` does their job.
        lagged = slice(2 if self._coherent else 0, rank)
        cross = self._with_earlier[:, lagged]
        shared = axes.T @ cross
        explained = shared / variances[:rank, None]
        novel = self._earlier_scatter[lagged, lagged] - shared.T @ explained
        novel += _RIDGE * weight * np.eye(len(novel))
        quadrature = np.linalg.solve(novel, (cross - axes @ shared).T) @ self._colour

        # A Vᵀ x(t) + B q(t), sorted into what comes from x(t) and what from x(t − d).
        self._from_now = _with_reference(self.filters, self.patterns - explained @ quadrature)
        self._from_earlier = _with_reference(self.filters[:, lagged], quadrature)


def _with_reference(filters: Array, patterns: Array) -> tuple[Array, Array]:
    """Add the reference as a component, whose pattern is zero until `coherent` gives one."""
    channels, rank = filters.shape
    wider = np.zeros((channels + 1, rank + 1))
    longer = np.zeros((rank + 1, channels))
    wider[:-1, :-1] = filters
    wider[-1, -1] = 1
    longer[:-1] = patterns
    return wider, longer
