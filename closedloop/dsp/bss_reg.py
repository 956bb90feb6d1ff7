"""BSS-REG (Guarnieri 2018; thesis eq. 2.4–2.8; RT-NET eq. 12–15).

With W the unmixing rows of the artifact components and X the buffer of the newest 500 ms or so,

    S = W X,    B = X Sᵀ (S Sᵀ)⁻¹,    clean sample = x − B W x.

X Sᵀ and S Sᵀ are running sums, and B is that of each sample's own window.
"""

from dataclasses import dataclass

import numpy as np
from scipy.signal import butter

from closedloop.arrays import Array
from closedloop.compiled import Matrix, OutMatrix, OutStack, Stack, Vector, kernel, part
from closedloop.dsp.filters import Filter, run_sections, steady
from closedloop.dsp.projection import project

BUFFER_S = 0.5
_PRIOR_S = 50  # what the calibration counts for, beside the buffer
_LEVEL_S = 0.1
_EXCESS = 6.0
# A component that is known to be muscle can go as soon as it stirs, before it shifts a biomarker.
_EXCESS_OF_MUSCLE = 2.0
_RESTING_PERCENTILE = 30
_RHYTHMS_HZ = (7.0, 14.0)
_BUFFERS_BETWEEN_SUMS = 4


def _level_filters(rate_hz: float) -> tuple[Array, Array]:
    """Return the sections that take alpha out of a component, and that average its power.

    Alpha is left out because closing the eyes must not look like a blink.
    """
    keep = np.exp(-1 / (_LEVEL_S * rate_hz))
    deafen = butter(2, _RHYTHMS_HZ, "bandstop", fs=rate_hz, output="sos")
    return deafen, np.array([[1 - keep, 0, 0, 1, -keep, 0]])


@dataclass(frozen=True)
class Anchor:
    """Holds the calibration's covariance, and the resting power of each artifact component.

    Over 500 ms, brain signal correlates with each component by chance, so the published regression
    removes much of it once the components are many. Anchored, calibration's sums are added to the
    window's, and a component is subtracted only as far as it exceeds its resting level.
    """

    covariance: Array  # channels × channels
    resting_power: Array  # one a component
    is_muscle: Array | bool = False  # whether each rose when the participant was asked to clench

    @classmethod
    def learn(
        cls, eeg: Array, unmixing: Array, rate_hz: float, resting: Array | slice = slice(None)
    ) -> "Anchor":
        """Measure both on the calibration's `eeg` (samples × channels).

        `resting` picks the samples in which no artifact was made on purpose.
        """
        deafen, average = map(Filter, _level_filters(rate_hz))
        mean = average(deafen(eeg @ unmixing) ** 2)[resting]
        return cls(eeg.T @ eeg / len(eeg), np.percentile(mean, _RESTING_PERCENTILE, axis=0))

    @property
    def tolerated_power(self) -> Array:
        """The power up to which each component is left alone."""
        excess = np.where(self.is_muscle, _EXCESS_OF_MUSCLE, _EXCESS)
        return np.asarray(excess * self.resting_power + 1e-100)


class BssReg:
    """Regresses the artifact components out of EEG (samples × channels), sample by sample.

    `shares` (samples × components) says how much of each it subtracted from the newest chunk.
    """

    def __init__(
        self,
        unmixing: Array,
        rate_hz: float,
        anchor: Anchor | None = None,
        buffer_s: float = BUFFER_S,
    ) -> None:
        """`unmixing` is channels × components. With no anchor, the method is as published."""
        channels, components = unmixing.shape
        length = max(2, round(buffer_s * rate_hz))
        self._w = np.ascontiguousarray(unmixing.T, float)
        # As published, a component has no resting level, and all of it is subtracted.
        self._rest = anchor.tolerated_power if anchor else np.zeros(components)
        self._deafen, self._average = _level_filters(rate_hz)
        self._level_states: tuple[Array, Array] | None = None
        self._x = np.zeros((length, channels))  # in both, sample n is in row n modulo the length
        self._s = np.zeros((length, components))
        self.shares = np.empty((0, components))
        self._count = 0
        self._unsummed: tuple[Array, Array] | None = None
        self._system = np.zeros((components, components + 1))
        self._prior = np.zeros((components, channels))
        if anchor:
            self._prior[:] = _PRIOR_S * rate_hz * unmixing.T @ anchor.covariance
        self._sum_anew()

    def __call__(self, samples: Array) -> Array:
        """Return the cleaned samples. With nothing to subtract, that is the array that came."""
        if self._unsummed:
            self._subtract(*self._unsummed)
        x = np.ascontiguousarray(samples, float)
        if self._level_states is None:
            first = self._w @ x[0]
            self._level_states = steady(self._deafen, first), steady(self._average, first**2)
        found = np.empty((3, len(x), len(self._w)))
        states, self.shares = self._level_states, found[2]
        if _find_excess(x, self._w, self._deafen, self._average, *states, self._rest, found):
            return self._subtract(x, found)
        self._unsummed = x, found  # only the sums need them, and no command waits for those
        return x

    def catch_up(self) -> None:
        if self._unsummed:
            self._subtract(*self._unsummed)
        if self._count >= self._due:
            self._sum_anew()

    def _subtract(self, samples: Array, found: Array) -> Array:
        x, self._unsummed = samples.copy(), None
        _regress(x, found, self._count, self._x, self._s, self._sx, self._ss, self._system)
        self._count += len(x)
        return x

    def _sum_anew(self) -> None:
        """Running sums gather rounding errors, which this sheds."""
        self._sx = self._prior + self._s.T @ self._x
        self._ss = self._sx @ self._w.T
        self._due = self._count + _BUFFERS_BETWEEN_SUMS * len(self._x)


@kernel
def _find_excess(
    x: Matrix,
    w: Matrix,
    deafen: Matrix,
    average: Matrix,
    deafen_state: OutStack,
    average_state: OutStack,
    rest: Vector,
    found: OutStack,
) -> bool:
    """Fill `found` with the components, their part above the resting level, and its share of them.

    Return whether any has such a part.
    """
    s, excess, share = found[0], found[1], found[2]
    power = share  # which lends its room until it is known
    project(x, w, s)
    project(x, w, power)
    run_sections(deafen, deafen_state, power)
    for t in range(len(x)):
        for k in range(len(w)):
            excess[t, k] = power[t, k] = power[t, k] * power[t, k]
    run_sections(average, average_state, power)
    exceeds = False
    for t in range(len(x)):
        for k in range(len(w)):
            level = excess[t, k] if excess[t, k] > power[t, k] else power[t, k]
            share[t, k] = 1 - rest[k] / level if level > rest[k] else 0.0
            excess[t, k] = s[t, k] * share[t, k]
            exceeds |= excess[t, k] != 0
    return exceeds


@kernel
def _regress(
    x: OutMatrix,
    found: Stack,
    count: int,
    window_x: OutMatrix,
    window_s: OutMatrix,
    sx: OutMatrix,
    ss: OutMatrix,
    system: OutMatrix,
) -> None:
    """x ← x − X Sᵀ (S Sᵀ)⁻¹ excess, once each sample has replaced the window's oldest."""
    s, excess = found[0], found[1]
    components, channels = sx.shape
    for t in range(len(x)):
        old = (count + t) % len(window_x)
        subtracts = False
        for k in range(components):
            for c in range(channels):
                sx[k, c] += s[t, k] * x[t, c] - window_s[old, k] * window_x[old, c]
            for j in range(components):
                ss[k, j] += s[t, k] * s[t, j] - window_s[old, k] * window_s[old, j]
                system[k, j] = ss[k, j]
            system[k, components] = excess[t, k]
            subtracts |= excess[t, k] != 0
        for k in range(components):
            window_s[old, k] = s[t, k]
        for c in range(channels):
            window_x[old, c] = x[t, c]
        if subtracts:
            _solve(system)
            for k in range(components):
                for c in range(channels):
                    x[t, c] -= system[k, components] * sx[k, c]


@part
def _solve(system: Array) -> None:
    """Replace b in [A | b] by A⁻¹ b, by Gauss–Jordan elimination. A covariance needs no pivots."""
    size = len(system)
    # The ridge matters only where A is singular: on the first samples, or on flat input.
    ridge = 1e-100
    for k in range(size):
        ridge += 1e-12 * abs(system[k, k])
    for k in range(size):
        pivot = system[k, k] + ridge
        for j in range(k + 1, size + 1):
            system[k, j] /= pivot
            for row in range(size):
                if row != k:
                    system[row, j] -= system[row, k] * system[k, j]
