"""Strategies that follow a rhythm's phase (thesis §1.4.2)."""

import math
from typing import cast

from closedloop.biomarkers.phase import Phase
from closedloop.stimulation.strategies.base import Moment, Request, Setup

_RANDOM_TARGET_S = 1.0


class PhaseLock:
    """Continuous current at a fixed angle to the rhythm, or at a new random one every second."""

    def __init__(self, setup: Setup) -> None:
        self._setup, self._phase = setup, cast(Phase, setup.estimator)
        self._target_deg, self._redraw_s = _target(setup), 0.0

    def __call__(self, moment: Moment) -> Request | None:
        current, frequency_hz = self._setup.block.current_ma_pp, self._setup.frequency_hz
        if moment.settling:
            return Request(current, frequency_hz)
        low_hz, high_hz = self._phase.band_hz
        frequency_hz = min(max(self._phase.frequency_hz, low_hz), high_hz)
        if moment.elapsed_s >= self._redraw_s:
            self._target_deg, self._redraw_s = (
                _target(self._setup),
                moment.elapsed_s + _RANDOM_TARGET_S,
            )
        phase_deg = self._phase.predict(moment.ahead_s) + self._target_deg
        return Request(current, frequency_hz, phase_deg) if math.isfinite(phase_deg) else None


class PhaseTrigger:
    """A burst, started between chunks at the moment that gives it its angle to the rhythm.

    It asks at every cycle. The safety gate keeps the bursts apart.
    """

    def __init__(self, setup: Setup) -> None:
        self._setup, self._phase = setup, cast(Phase, setup.estimator)
        self._target_deg = _target(setup)

    def __call__(self, moment: Moment) -> Request | None:
        setup, block = self._setup, self._setup.block
        to_go_deg = (
            setup.burst_phase_deg - self._target_deg - self._phase.predict(moment.ahead_s)
        ) % 360
        wait_s = to_go_deg / 360 / self._phase.frequency_hz
        # Anything later is better predicted from the next chunk.
        if not wait_s < 1.2 * moment.chunk_s:
            return None
        burst_s = block.burst_cycles / setup.frequency_hz
        self._target_deg = _target(setup)
        return Request(block.current_ma_pp, setup.frequency_hz, wait_s=wait_s, burst_s=burst_s)


def _target(setup: Setup) -> float:
    target = setup.block.target_deg
    return setup.random.uniform(0, 360) if target == "random" else target
