"""Continuous current that is locked to a rhythm's phase (thesis §1.4.2)."""

import math

from closedloop.protocol.tables.biomarkers import A_PHASE
from closedloop.stimulation.command import Request
from closedloop.stimulation.strategies.aiming import (
    account_of_aim,
    describe_aim,
    draw_target_deg,
    phase_of,
)
from closedloop.stimulation.strategies.base import Moment, Setup, Strategy, StrategyBlock

_RANDOM_TARGET_S = 1.0


class PhaseLockStrategy(StrategyBlock):
    """Continuous current that keeps an angle to the rhythm of a `"phase"` biomarker."""

    reads = frozenset({"biomarker", "target_deg", "verify"})
    needs = A_PHASE

    def describe(self, biomarker: str | None) -> str:
        return f"continuous and locked {describe_aim(self, biomarker)}"

    def account(self, biomarker: str | None, pulses: str | None) -> str:
        return f"continuous current was aimed {account_of_aim(self, biomarker, 'every second')}"

    def start(self, setup: Setup) -> Strategy:
        return _LockedCurrent(setup)


class _LockedCurrent:
    """Asks for the phase that the rhythm will have when the current flows, plus the target."""

    def __init__(self, setup: Setup) -> None:
        self._setup = setup
        self._phase = phase_of(setup)
        self._target_deg = draw_target_deg(setup)
        self._redraw_s = 0.0

    def __call__(self, moment: Moment) -> Request | None:
        current_ma_pp = self._setup.block.current_ma_pp
        if moment.settling:
            return Request(current_ma_pp, self._setup.frequency_hz)
        low_hz, high_hz = self._phase.band_hz
        frequency_hz = min(max(self._phase.frequency_hz, low_hz), high_hz)
        if moment.elapsed_s >= self._redraw_s:
            self._target_deg = draw_target_deg(self._setup)
            self._redraw_s = moment.elapsed_s + _RANDOM_TARGET_S
        phase_deg = self._phase.predict(moment.ahead_s) + self._target_deg
        return Request(current_ma_pp, frequency_hz, phase_deg) if math.isfinite(phase_deg) else None
