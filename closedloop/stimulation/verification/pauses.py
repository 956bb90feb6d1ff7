"""Short pauses in the current, as a test of the biomarker.

In a pause there is no artifact. If what the loop follows under current is the brain's rhythm, it
runs on through the pause at the same size and in phase. A residue of the artifact stops with the
current, and noise has no phase to keep.
"""

import math
from typing import Any

import numpy as np

from closedloop.arrays import Array
from closedloop.dsp.ring_buffer import RingBuffer
from closedloop.stimulation.gate import MUTE_FADE_S

_CYCLES = 1.5
_SHORTEST_S = 0.15
_LONGEST_S = 1.5
# For the fade to end and to clear the band-pass.
_GUARD_S = MUTE_FADE_S + 0.03
_SHARE_OF_TIME = 0.07
# As the loop closes, the current changes its shape, and AC-REG needs a moment to learn that.
_FIRST_AFTER_S = 1.5
_MIN_PAUSES = 5  # for a verdict
# These three are for a doubt.
_FEWEST_PAUSES = 3
_ENOUGH_PAUSES = 20
_RECENT_PAUSES = (6, 12, 24)
_MIN_Z = 2.6  # one-sided p = 0.005
# A rhythm that is this prominent with no current, at rest and in the pauses, needs less proof.
_PLAIN_PROMINENCE, _MIN_Z_IF_PLAIN = 3.0, 1.0
_SIZE_RATIO = (0.55, 1.8)


class Pauses:
    """Schedules short pauses in the current, and compares the rhythm in and around each.

    `doubt` is set while the recent pauses show the rhythm changing its size.
    """

    def __init__(self, frequency_hz: float, rate_hz: float, signals: int) -> None:
        self._rate_hz = rate_hz
        self._look_s = min(max(_CYCLES / frequency_hz, _SHORTEST_S), _LONGEST_S)
        self._length_s = _GUARD_S + self._look_s
        self._window = RingBuffer(round((3 * self._length_s + 0.5) * rate_hz), signals)
        self._next_s: float | None = None
        self._open: tuple[float, bool] | None = None  # a pause's start, and whether current flowed
        self._phasors: list[Array] = []  # before, during and after each pause × signals
        self._flowed: list[bool] = []
        self.doubt: str | None = None

    def restart(self) -> None:
        """Drop a pause that a trial's end has cut short, and schedule them anew."""
        self._next_s = self._open = None

    def muted(self, at_s: float, flowing: bool) -> bool:
        """Return whether the current should pause at `at_s`. Ask for every chunk, once settled."""
        if self._next_s is None or (at_s >= self._next_s and not self._open):
            if self._next_s is not None:
                self._open = (at_s, flowing)
            first_s = max(_FIRST_AFTER_S, 2 * self._length_s)
            self._next_s = at_s + (self._length_s / _SHARE_OF_TIME if self._open else first_s)
        return self._open is not None and at_s < self._open[0] + self._length_s

    def update(self, signal: Array, newest_s: float, frequency_hz: float) -> None:
        """Take the next samples × signals, and measure a pause once the EEG after it is in."""
        self._window.push(signal)
        if self._open is None:
            return
        start_s, flowed = self._open
        looks_s = start_s + np.array(
            [MUTE_FADE_S / 2 - self._look_s, _GUARD_S, self._length_s + _GUARD_S / 2]
        )
        if newest_s < looks_s[-1] + self._look_s:
            return
        times = newest_s + np.arange(1 - self._window.length, 1) / self._rate_hz
        within = (times - looks_s[:, None]) / self._look_s
        tapers = np.where(
            (within >= 0) & (within <= 1), np.sin(np.pi * within.clip(0, 1)) ** 0.5, 0
        )
        if tapers.any(axis=1).all():
            samples = self._window.samples
            carrier = tapers * np.exp(-2j * np.pi * frequency_hz * (times - start_s))
            means = tapers @ samples / tapers.sum(axis=1, keepdims=True)
            self._phasors.append(carrier @ samples - carrier.sum(axis=1, keepdims=True) * means)
            recent = (np.array(self._phasors[-count:]) for count in _RECENT_PAUSES)
            self.doubt = next(filter(None, map(_doubt, recent)), None)
            self._flowed.append(flowed)
        self._open = None

    def summary(self, prominence: float, at_rest: float) -> dict[str, Any]:
        """Return the statistics of the pauses in which current was really interrupted.

        `continuous` is their verdict: the rhythm ran on through them, in phase and at its size.
        `prominence` is the rhythm's under current, where a residue may have added to it, and
        `at_rest` is its prominence in the calibration.
        """
        phasors = np.array(self._phasors)[self._flowed] if self._phasors else np.empty((0, 3))
        if len(phasors) < _MIN_PAUSES:
            return {"pauses": len(phasors), "continuous": False}
        products = (phasors[:, 0] + phasors[:, 2]) * phasors[:, 1].conj()
        products = products.sum(axis=1)
        # Weighted by the root of their size: troughs say little, yet no one pause may rule.
        products /= np.sqrt(np.abs(products)) + 1e-100
        z = float(products.real.sum() / np.sqrt(np.sum(np.abs(products) ** 2) / 2 + 1e-100))
        ratio = _size_ratio(phasors)
        plain = min(prominence / max(ratio, 1) ** 2, at_rest) >= _PLAIN_PROMINENCE
        least_z = _MIN_Z_IF_PLAIN if plain else _MIN_Z
        continuous = z > least_z and _SIZE_RATIO[0] < ratio < _SIZE_RATIO[1]
        return {
            "pauses": len(phasors),
            "continuity_z": z,
            "least_z": least_z,
            "size_ratio": ratio,
            "continuous": continuous,
        }


def _doubt(phasors: Array) -> str | None:
    """Return a doubt if the rhythm's size differs between current and pauses, or else None.

    The fewer the pauses, the further their ratio strays by chance.
    """
    widening = math.sqrt(max(1, _ENOUGH_PAUSES / len(phasors)))
    low, high = (bound**widening for bound in _SIZE_RATIO)
    if len(phasors) >= _FEWEST_PAUSES and not low < _size_ratio(phasors) < high:
        return "the rhythm changes size when the current pauses"
    return None


def _size_ratio(phasors: Array) -> float:
    """Return the rhythm's size under current over its size in the pauses.

    Roots are averaged, so that one jolt beside a pause doesn't decide.
    """
    roots = np.sqrt(np.linalg.norm(phasors, axis=2))
    return float(roots[:, [0, 2]].mean() / (roots[:, 1].mean() + 1e-100)) ** 2
