"""The strategies that a protocol can name."""

from collections.abc import Callable

from closedloop.control.control_strategies import Replay, open_loop, sham
from closedloop.control.level_strategies import amplitude, evoked
from closedloop.control.phase_strategies import PhaseLock, PhaseTrigger
from closedloop.control.strategy import Setup, Strategy
from closedloop.plugins import Factory, find
from closedloop.protocol.blocks import StimulationBlock

_BUILT_IN: dict[str, Factory] = {
    "phase-lock": PhaseLock,
    "phase-trigger": PhaseTrigger,
    "amplitude": amplitude,
    "evoked": evoked,
    "open-loop": open_loop,
    "sham": sham,
}


def strategy_factory(block: StimulationBlock, number: int) -> Callable[[Setup], Strategy]:
    """For the protocol's stimulation block of that number. Anything amiss is refused here."""
    if block.strategy == "replay":
        replay = Replay(block, number)
        return lambda setup: replay
    return find("strategy", block.strategy, _BUILT_IN | {"replay": Replay})
