"""Bursts or triggers that are timed by a rhythm's phase (thesis §1.4.2)."""

from closedloop.protocol.schema import Protocol
from closedloop.protocol.tables.biomarkers import A_PHASE
from closedloop.protocol.tables.stimulation import PULSE_KEYS
from closedloop.stimulation.command import Request
from closedloop.stimulation.strategies.aiming import (
    account_of_aim,
    describe_aim,
    draw_target_deg,
    phase_of,
)
from closedloop.stimulation.strategies.base import Forecast, Moment, Setup, Strategy, StrategyBlock

# A pulse that is due later than this many chunks is better predicted from the next chunk.
_MOST_CHUNKS_AHEAD = 1.2


class PhaseTriggerStrategy(StrategyBlock):
    """Pulses that are timed by a rhythm's phase. A pulse is a short burst of current, a sound, or a
    trigger for another device, such as one for transcranial magnetic stimulation (TMS).
    """

    reads = PULSE_KEYS | {
        "biomarker",
        "target_deg",
        "frequency_hz",
        "min_interval_s",
        "burst_cycles",
    }
    needs = A_PHASE
    current = "pulses"

    def describe(self, biomarker: str | None) -> str:
        pulses = (
            f"{self.stimulus}s" if self.stimulus else f"in bursts of {self.burst_cycles} cycle(s)"
        )
        aim = "at " * (self.target_deg == "random") + describe_aim(self, biomarker)
        return f"{pulses} {aim}, at least {self.pulse_interval_s:g} s apart"

    def forecast(self, protocol: Protocol, max_frequency_hz: float, whose: str) -> Forecast:
        band_hz = protocol.stimulation_band_hz(self)
        longest_s = self.burst_cycles / band_hz[0] if band_hz else 0.0
        return Forecast(True, self.pulse_interval_s, self.count, longest_s)

    def account(self, biomarker: str | None, pulses: str | None) -> str:
        aim = account_of_aim(self, biomarker, "for each", instant=bool(pulses))
        bursts = f"bursts of {self.burst_cycles} cycle{'s' * (self.burst_cycles > 1)}"
        return f"{pulses or bursts} were aimed {aim}"

    def start(self, setup: Setup) -> Strategy:
        return _TimedPulses(setup)


class _TimedPulses:
    """Asks for a pulse at every cycle. The safety gate keeps them apart."""

    def __init__(self, setup: Setup) -> None:
        self._setup = setup
        self._phase = phase_of(setup)
        self._target_deg = draw_target_deg(setup)

    def __call__(self, moment: Moment) -> Request | None:
        setup = self._setup
        wanted_deg = setup.burst_phase_deg - self._target_deg
        to_go_deg = (wanted_deg - self._phase.predict(moment.ahead_s)) % 360
        wait_s = to_go_deg / 360 / self._phase.frequency_hz
        if not wait_s < _MOST_CHUNKS_AHEAD * moment.chunk_s:
            return None
        burst_s = setup.block.burst_cycles / setup.frequency_hz
        self._target_deg = draw_target_deg(setup)
        return Request(setup.block.current_ma_pp, setup.frequency_hz, None, wait_s, burst_s)
