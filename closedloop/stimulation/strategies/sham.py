"""The control condition of current that is only felt."""

from closedloop.stimulation.command import Request
from closedloop.stimulation.strategies.base import Setup, Strategy, StrategyBlock


class ShamStrategy(StrategyBlock):
    """A placebo: one ramp up and straight down again, for the same sensation on the skin. It has
    `frequency_hz`, or else the frequency of the participant's rhythm in a `"phase"` biomarker's
    band.
    """

    reads = frozenset({"biomarker", "frequency_hz"})
    is_sham = True

    def describe(self, biomarker: str | None) -> str:
        return "as one ramp up and down, then nothing (sham)"

    def account(self, biomarker: str | None, pulses: str | None) -> str:
        return "current was ramped up and straight down again (sham)"

    def start(self, setup: Setup) -> Strategy:
        return lambda moment: Request(
            self.current_ma_pp * (moment.elapsed_s < self.ramp_s), setup.frequency_hz
        )
