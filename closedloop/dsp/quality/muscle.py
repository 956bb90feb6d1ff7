"""Muscle in a biomarker's own signals, after BSS-REG has removed what it can.

Muscle's spectrum is about level from 30 Hz up, where the brain's has fallen away, and falls in
proportion to frequency below that (Goncharova 2003). So a rise of the density at high frequencies
tells how much muscle has come into a band, although the band itself can't show it:

    muscle in the band = (density now − density at rest) · ∫ min(1, f / 30 Hz) df
"""

import math
from collections.abc import Sequence

import numpy as np
from scipy import signal

from closedloop.arrays import Array, Band
from closedloop.compiled import Matrix, OutMatrix, OutStack, kernel
from closedloop.dsp.filters import narrow_band, run_sections, steady
from closedloop.dsp.projection import project

MUSCLE = "muscle"
_LEVEL_FROM_HZ = 30.0
_LISTENING_HZ = (35.0, 95.0)
_NARROWEST_HZ, _WIDE_ENOUGH_HZ = 10.0, 20.0
_CLEAR_OF_A_BAND_HZ = 4.0
_MAINS_HZ, _MAINS_HALF_WIDTH_HZ = (50.0, 60.0), 3.0
# A spectrum that falls further than this from 30 Hz has met the amplifier's own low-pass.
_LEAST_SHARE_OF_30_HZ = 1 / 30
# A level counts in limits. Capped so, even a huge jolt is forgotten in seven time constants.
_HIGHEST_LEVEL = 1e3


def listening_band(top_hz: float, above_hz: float) -> Band | None:
    """Return where to listen for muscle, or None if there is no room.

    The band lies under `top_hz`, and clear of a biomarker whose own band ends at `above_hz`.
    """
    top_hz = min(top_hz, _LISTENING_HZ[1])
    lowest_hz = max(min(_LISTENING_HZ[0], top_hz - _WIDE_ENOUGH_HZ), _LEVEL_FROM_HZ - 5)
    low_hz = max(lowest_hz, above_hz + _CLEAR_OF_A_BAND_HZ)
    return (low_hz, top_hz) if top_hz - low_hz >= _NARROWEST_HZ else None


def highest_recorded_hz(eeg: Array, rate_hz: float) -> float:
    """Return how far up the unfiltered `eeg` (samples × channels) still has a spectrum."""
    frequencies, power = signal.welch(eeg, rate_hz, nperseg=round(rate_hz), axis=0)
    power = np.median(power, axis=1)
    at_30_hz = np.interp(_LEVEL_FROM_HZ, frequencies, power)
    looked_at = (frequencies > _LEVEL_FROM_HZ) & clear_of_mains(frequencies)
    gone = frequencies[looked_at & (power < _LEAST_SHARE_OF_30_HZ * at_30_hz)]
    return float(min(0.475 * rate_hz, _LISTENING_HZ[1], *gone[:1]))


def clear_of_mains(frequencies_hz: Array) -> Array:
    """Return which frequencies are out of the way of the mains, of either kind."""
    away_hz = np.abs(frequencies_hz[:, None] - _MAINS_HZ).min(axis=1)
    return np.asarray(away_hz > _MAINS_HALF_WIDTH_HZ)


def listening_sections(band_hz: Band, rate_hz: float) -> Array:
    """Return a band-pass with wide notches, since the mains swells whenever a lead moves."""
    edges = np.add.outer(_MAINS_HZ, [-_MAINS_HALF_WIDTH_HZ, _MAINS_HALF_WIDTH_HZ])
    notches = (
        signal.butter(2, each, "bandstop", fs=rate_hz, output="sos")
        if each[1] < rate_hz / 2
        else signal.butter(4, each[0], "lowpass", fs=rate_hz, output="sos")
        for each in edges
        if each[0] < rate_hz / 2
    )
    return np.vstack([narrow_band(band_hz, rate_hz, order=4), *notches])


def muscle_passed_hz(sections: Array, rate_hz: float) -> float:
    """Return the power that a filter passes of muscle whose density is 1 at high frequencies."""
    frequencies, response = signal.sosfreqz(sections, round(4 * rate_hz), fs=rate_hz)
    spectrum = np.minimum(1, frequencies / _LEVEL_FROM_HZ)
    return float(np.sum(np.abs(response) ** 2 * spectrum) * frequencies[1])


class MuscleMeter:
    """Measures the power at high frequencies that is left in a biomarker's signals.

    It listens before the loop's band-pass, which hides muscle, and so also before BSS-REG. It
    therefore takes out each component in the same share as BSS-REG has at that sample.
    """

    def __init__(self, sections: Array, rows: Array, unmixing: Array, leaks: Array) -> None:
        """`rows` is channels × signals, and `unmixing` is channels × BSS-REG's components.

        `leaks` (components × signals) says how large each component is in each signal.
        """
        self._sections = np.ascontiguousarray(sections, float)
        self._weights = np.hstack([rows, unmixing])
        self._leaks = np.ascontiguousarray(leaks, float)
        self.remap(np.eye(len(rows)))

    def remap(self, repair: Array) -> None:
        """Go on with another repair of the channels, given as a matrix."""
        self._filters = np.ascontiguousarray((repair @ self._weights).T, float)
        self.restart()

    def restart(self) -> None:
        """Take the next sample as if it had always been there."""
        self._state: Array | None = None

    def __call__(self, eeg: Array, shares: Array) -> Array:
        """Return the power at each sample, summed over the signals, as samples × 1.

        `shares` (samples × components) are those that BSS-REG has subtracted.
        """
        eeg = np.ascontiguousarray(eeg, float)
        if self._state is None:
            self._state = steady(self._sections, self._filters @ eeg[0])
        heard, power = np.empty((len(eeg), len(self._filters))), np.empty((len(eeg), 1))
        _hear(eeg, self._filters, self._sections, self._state, shares, self._leaks, heard, power)
        return power


class MuscleWatch:
    """Says when one biomarker has more muscle in it than its limit allows.

    The power is averaged as the biomarker averages its own. A burst is therefore flagged for as
    long as it lingers in the value, and quick clenches earn nothing afterwards.
    """

    def __init__(
        self, meters: Sequence[tuple[MuscleMeter, float] | None], memory_s: float, rate_hz: float
    ) -> None:
        """Take a meter and its limit for the unfiltered EEG, and then those for use under current.

        The second reads cleaned EEG, since only AC-REG can see through the artifact. Either is None
        if it has no band to listen in.
        """
        self._direct, self._under_current = meters
        self._keep = math.exp(-1 / (memory_s * rate_hz))
        self._level = np.zeros((1, 1))  # in limits
        self._stimulated = False

    def remap(self, repair: Array) -> None:
        if self._direct:
            self._direct[0].remap(repair)

    def __call__(self, raw: Array, clean: Array, shares: Array, stimulated: bool) -> bool:
        """Take a chunk before the band-pass and after all cleaning, both samples × channels."""
        if (chosen := self._under_current if stimulated else self._direct) is None:
            self._stimulated = stimulated
            return False
        meter, limit = chosen
        if stimulated != self._stimulated:
            self._stimulated = stimulated
            meter.restart()
        power = meter(clean if stimulated else raw, shares)
        return _passes(power, limit, self._keep, _HIGHEST_LEVEL, self._level)


@kernel
def _hear(
    eeg: Matrix,
    filters: Matrix,
    sections: Matrix,
    state: OutStack,
    shares: Matrix,
    leaks: Matrix,
    heard: OutMatrix,
    power: OutMatrix,
) -> None:
    """Fill `heard` with the signals and then the components, and `power` with what remains."""
    project(eeg, filters, heard)
    run_sections(sections, state, heard)
    components, signals = leaks.shape
    for t in range(len(eeg)):
        power[t, 0] = 0.0
        for s in range(signals):
            left = heard[t, s]
            for k in range(components):
                left -= shares[t, k] * heard[t, signals + k] * leaks[k, s]
            power[t, 0] += left * left


@kernel
def _passes(power: Matrix, limit: float, keep: float, cap: float, level: OutMatrix) -> bool:
    """Add the power to its running `level`, and return whether that passed 1 at any sample."""
    passed = False
    for t in range(len(power)):
        level[0, 0] = min(cap, keep * level[0, 0] + (1 - keep) * power[t, 0] / limit)
        passed |= level[0, 0] > 1
    return passed
