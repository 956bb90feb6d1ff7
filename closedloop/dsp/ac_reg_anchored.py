"""AC-REG, anchored to calibration.

The EEG is whitened by its calibration covariance C₀, and a covariance with many seconds of memory
is kept. Directions whose variance stands far above calibration, the leading solutions of
C v = λ C₀ v, are artifact. With V those directions and A = C₀ V their scalp patterns,

    clean sample = x − A Vᵀ x,

which is the least-squares estimate of the EEG from all that the artifact leaves free. An ROI's rows
therefore keep their meaning, and its phase its zero.
"""

import numpy as np
from scipy.signal import butter

from closedloop.arrays import Array, Band
from closedloop.dsp.filters import Filter
from closedloop.dsp.window import pieces

_MEMORY_S = 30.0
_HOP_S = 0.05
_TRACKED = 16
_ORDER, _WIDEN = 1, 1
_FAR_ABOVE = 40.0
_EIGENVALUE_FLOOR = 1e-3


class AnchoredAcReg:
    def __init__(self, covariance: Array, rate_hz: float) -> None:
        channels = len(covariance)
        self._rate_hz = rate_hz
        self._whiten, self._colour = _whitening(covariance)
        self._deafen: Filter | None = None
        self._hop = max(1, round(_HOP_S * rate_hz))
        self._forget = np.exp(-self._hop / (_MEMORY_S * rate_hz))
        self._pending = np.empty((self._hop, channels))
        self._count, self._seen_current = 0, False
        self._scatter, self._weight = np.zeros((channels, channels)), 0.0
        tracked = max(1, min(_TRACKED, channels // 2))
        self._axes = np.linalg.qr(np.random.default_rng(0).standard_normal((channels, tracked)))[0]
        self.filters = np.zeros((channels, 0))  # V
        self.patterns = np.zeros((0, channels))  # Aᵀ

    @property
    def rank(self) -> int:
        return len(self.patterns)

    def __call__(self, eeg: Array, reference: Array, active: Array) -> Array:
        cleaned = eeg.copy()
        for cut in pieces(self._count, len(eeg), self._hop):
            if active[cut].any():
                cleaned[cut] -= (eeg[cut] @ self.filters * active[cut, None]) @ self.patterns
                self._seen_current = True
            filled = self._count % self._hop
            self._count += cut.stop - cut.start
            self._pending[filled : filled + cut.stop - cut.start] = eeg[cut]
            if self._count % self._hop == 0:
                self._learn(self._pending)
        return cleaned

    def follow(self, band_hz: Band | None) -> None:
        """Say in which band the current follows the EEG, or None once it no longer does.

        Such a current is coherent with the rhythm, so a pattern learnt in that band would take the
        rhythm in and remove it. But the current's changes of phase spread it over other bands too,
        where the same pattern can be learnt unharmed.
        """
        self._deafen = None
        if band_hz and _ORDER:
            self._deafen = Filter(butter(_ORDER, (band_hz[0] / _WIDEN, band_hz[1] * _WIDEN), "bandstop", fs=self._rate_hz, output="sos"))

    def remap(self, mixing: Array) -> None:
        """Carry what is learnt over to EEG that is from now on multiplied by `mixing`."""
        change = self._colour @ mixing @ self._whiten
        self._scatter = change.T @ self._scatter @ change
        self._pending = self._pending @ mixing
        if self._deafen:
            self._deafen.remap(mixing)
        if self._weight:
            self._axes = change.T @ self._axes
            self._solve()

    def _learn(self, eeg: Array) -> None:
        heard = self._deafen(eeg) if self._deafen else eeg
        if not self._seen_current:
            return
        self._seen_current = False
        white = heard @ self._whiten
        self._scatter *= self._forget
        self._scatter += white.T @ white
        self._weight = self._forget * self._weight + len(white)
        self._solve()

    def _solve(self) -> None:
        """One step of subspace iteration, then the small eigenproblem within the subspace."""
        basis = np.linalg.qr(self._scatter @ self._axes + self._axes)[0]
        variances, rotation = np.linalg.eigh(basis.T @ self._scatter @ basis)
        self._axes = basis @ rotation[:, ::-1]
        # A few samples have few directions, each of them large by chance.
        artifact = variances[::-1] > _FAR_ABOVE * max(self._weight, self._rate_hz)
        self.patterns = self._axes[:, artifact].T @ self._colour
        self.filters = self._whiten @ self._axes[:, artifact]


def _whitening(covariance: Array) -> tuple[Array, Array]:
    """W with Wᵀ C W = I, and its inverse. The floor keeps the weakest directions from ruling."""
    values, vectors = np.linalg.eigh(covariance)
    scales = np.sqrt(values.clip(0) + _EIGENVALUE_FLOOR * values.mean())
    return vectors / scales, (vectors * scales).T
