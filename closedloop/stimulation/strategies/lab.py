"""A lab's own strategy, from `closedloop.register` or from an entry point."""

from closedloop.built_in import STRATEGIES
from closedloop.plugins import Plugins, find
from closedloop.protocol.tables.biomarkers import A_LEVEL, Need
from closedloop.protocol.tables.stimulation import SHARED_STRATEGY_KEYS
from closedloop.protocol.tables.unsupported import lab_code
from closedloop.stimulation.strategies.base import Setup, Strategy, StrategyBlock


class LabStrategy(StrategyBlock):
    """A strategy that your lab has registered. It may read any key, and ask for any kind of
    current.

    This class describes every strategy that isn't built in. The lab's code is looked for only when
    it is to run, so its sessions open on any computer.
    """

    reads = SHARED_STRATEGY_KEYS
    needs = Need(("level", "phase", "probability"), A_LEVEL.usual_kind, optional=True)
    current = "unknown"

    def plugins(self) -> Plugins:
        return lab_code("strategy", self.strategy, STRATEGIES)

    def account(self, biomarker: str | None, pulses: str | None) -> str:
        options = ", ".join(f"{key} = {value}" for key, value in self.options.items())
        return (
            f"{f'{pulses} were' if pulses else 'current was'} decided by the laboratory's own "
            f"strategy '{self.strategy}'{f' ({options})' * bool(options)}"
        )

    def start(self, setup: Setup) -> Strategy:
        strategy: Strategy = find("strategy", self.strategy, STRATEGIES)(setup)
        return strategy
