"""How each electrode's own share of the artifact wanders, and jumps when the head moves.

The wandering is an Ornstein–Uhlenbeck process, slightly smoothed. It changes by 0.06, 0.16 and 0.37
of its SD in 0.25, 1 and 5 s, as on a real forearm under tACS (docs/simulation.md).
"""

import numpy as np

from closedloop.arrays import Array
from closedloop.protocol.scenario import Scenario

_STEP_HZ = 50
_MEMORY_S = 70.0
_SMOOTHING_S = 0.15
# A lag drifts by this many radians while the gain drifts by 1.
_LAG_SHARE = 0.3


class ElectrodeDrift:
    """Gives each electrode's complex gain, less 1, as time goes on. Each drifts on its own."""

    def __init__(self, scenario: Scenario, channels: int, seed: int) -> None:
        self._scenario = scenario
        self._random, self._movement_random = np.random.default_rng([seed, 2]).spawn(2)
        self._channels = channels
        self._rough = scenario.electrode_drift * self._draw(self._random)
        self._knots = self._rough[None]  # the gains at each step, from `_first` on
        self._first = 0

    def __call__(self, times: Array) -> Array:
        """Return samples × channels at ascending times in s, none before those of the last call."""
        steps = times * _STEP_HZ
        whole = steps.astype(int)
        while self._first + len(self._knots) < whole[-1] + 2:
            passed = min(whole[0] - self._first, len(self._knots) - 1)
            self._knots = np.vstack([self._knots[passed:], self._next_second(self._knots[-1])])
            self._first += passed
        before, after = self._knots[whole - self._first], self._knots[whole - self._first + 1]
        return np.asarray(before + (steps - whole)[:, None] * (after - before))

    def _next_second(self, smooth: Array) -> Array:
        scenario = self._scenario
        keep = np.exp(-1 / (_MEMORY_S * _STEP_HZ))
        follow = 1 - np.exp(-1 / (_SMOOTHING_S * _STEP_HZ))
        kicks: Array = (
            np.sqrt(1 - keep**2) * scenario.electrode_drift * self._draw(self._random, _STEP_HZ)
        )
        chance = scenario.movements_per_minute / 60 / _STEP_HZ
        for step in np.flatnonzero(self._movement_random.random(_STEP_HZ) < chance):
            kicks[step] += scenario.movement_step * self._draw(self._movement_random)
        for row in kicks:
            self._rough = keep * self._rough + row
            row[:] = smooth = smooth + follow * (self._rough - smooth)
        return kicks

    def _draw(self, random: np.random.Generator, *steps: int) -> Array:
        return np.asarray(
            random.standard_normal((*steps, self._channels, 2)) @ [1, 1j * _LAG_SHARE]
        )
