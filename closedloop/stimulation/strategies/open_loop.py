"""The control condition of current that ignores the EEG."""

from closedloop.stimulation.command import Request
from closedloop.stimulation.strategies.base import Setup, Strategy, StrategyBlock


class OpenLoopStrategy(StrategyBlock):
    """Steady current, at a fixed frequency or at that of this person's rhythm."""

    reads = frozenset({"biomarker", "frequency_hz"})

    def describe(self, biomarker: str | None) -> str:
        return "continuous, whatever the EEG does"

    def start(self, setup: Setup) -> Strategy:
        return lambda moment: Request(self.current_ma_pp, setup.frequency_hz)
