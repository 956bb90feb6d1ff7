"""Current that is set by each trial's evoked response."""

from closedloop.protocol.tables.biomarkers import Need
from closedloop.stimulation.strategies.base import Setup, Strategy, StrategyBlock
from closedloop.stimulation.strategies.level import LevelFollower, describe_response


class EvokedStrategy(StrategyBlock):
    """Continuous current that is switched or scaled by each trial's evoked response, as an
    `"evoked"` biomarker decodes it. The threshold is a probability of one half.
    """

    reads = frozenset({"biomarker", "frequency_hz", "response", "direction", "hysteresis"})
    needs = Need(("probability",), "evoked")

    def describe(self, biomarker: str | None) -> str:
        return describe_response(self, biomarker)

    def account(self, biomarker: str | None, pulses: str | None) -> str:
        probability = f"the latest trial's probability in '{biomarker}'"
        if self.response == "proportional":
            return (
                f"current was scaled {'inversely ' * (self.direction == 'below')}by {probability}"
            )
        return f"current was switched on while {probability} was {self.direction} 0.5"

    def start(self, setup: Setup) -> Strategy:
        return LevelFollower(setup, low=0.0, threshold=0.5, high=1.0, smoothing_s=0.0)
