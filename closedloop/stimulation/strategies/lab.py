"""A lab's own strategy, from `closedloop.register` or from an entry point."""

from typing import Any

from pydantic import SerializerFunctionWrapHandler, model_serializer

from closedloop.built_in import STRATEGIES
from closedloop.plugins import Plugins, find
from closedloop.protocol.tables.biomarkers import A_LEVEL, Need
from closedloop.protocol.tables.stimulation import SHARED_STRATEGY_KEYS
from closedloop.stimulation.strategies.base import Setup, Strategy, StrategyBlock


class LabStrategy(StrategyBlock):
    """Describes every strategy that isn't built in, which may read any key and ask for anything.

    The lab's code is looked for only when it is to run, so its sessions open on any computer.
    """

    reads = SHARED_STRATEGY_KEYS
    needs = Need(("level", "phase", "probability"), A_LEVEL.usual_kind, optional=True)
    current = "unknown"

    @property
    def pulse_interval_s(self) -> float:
        """It has no least interval unless the block writes one out."""
        return self.min_interval_s if "min_interval_s" in self.model_fields_set else 0.0

    def plugins(self) -> Plugins:
        return {("strategy", self.strategy): find("strategy", self.strategy, STRATEGIES)}

    def start(self, setup: Setup) -> Strategy:
        strategy: Strategy = find("strategy", self.strategy, STRATEGIES)(setup)
        return strategy

    @model_serializer(mode="wrap")
    def _without_an_idle_interval(self, dump: SerializerFunctionWrapHandler) -> dict[str, Any]:
        """Saving the default would turn it into an interval that the lab never asked for."""
        values: dict[str, Any] = dump(self)
        if not self.pulse_interval_s:
            values.pop("min_interval_s", None)
        return values
