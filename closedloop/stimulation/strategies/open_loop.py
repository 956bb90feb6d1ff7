"""The control condition of current that ignores the EEG."""

from closedloop.stimulation.command import Request
from closedloop.stimulation.strategies.base import Setup, Strategy, StrategyBlock


class OpenLoopStrategy(StrategyBlock):
    """Steady current, whatever the EEG does. It has `frequency_hz`, or else the frequency of the
    participant's rhythm in a `"phase"` biomarker's band.
    """

    reads = frozenset({"biomarker", "frequency_hz"})

    def describe(self, biomarker: str | None) -> str:
        return "continuous, whatever the EEG does"

    def account(self, biomarker: str | None, pulses: str | None) -> str:
        return "continuous current was given regardless of the EEG (open loop)"

    def start(self, setup: Setup) -> Strategy:
        return lambda moment: Request(self.current_ma_pp, setup.frequency_hz)
