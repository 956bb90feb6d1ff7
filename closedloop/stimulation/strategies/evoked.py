"""Current that is set by each trial's evoked response."""

from closedloop.protocol.tables.biomarkers import Need
from closedloop.stimulation.strategies.base import Setup, Strategy, StrategyBlock
from closedloop.stimulation.strategies.level import LevelFollower, describe_response


class EvokedStrategy(StrategyBlock):
    """Continuous current that follows a decoder's probability, from one trial to the next."""

    reads = frozenset({"biomarker", "frequency_hz", "response", "direction", "hysteresis"})
    needs = Need(("probability",), "evoked")

    def describe(self, biomarker: str | None) -> str:
        return describe_response(self, biomarker)

    def start(self, setup: Setup) -> Strategy:
        return LevelFollower(setup, low=0.0, threshold=0.5, high=1.0, smoothing_s=0.0)
