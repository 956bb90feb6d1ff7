"""The strategies that a protocol can name."""

from collections.abc import Callable

from closedloop.plugins import Factory, find
from closedloop.protocol import limits
from closedloop.protocol.schema import Protocol
from closedloop.protocol.tables.blocks import StimulationBlock
from closedloop.stimulation.strategies.base import Setup, Strategy
from closedloop.stimulation.strategies.controls import open_loop, sham
from closedloop.stimulation.strategies.level import amplitude, evoked
from closedloop.stimulation.strategies.phase_lock import PhaseLock, PhaseTrigger
from closedloop.stimulation.strategies.replay import Replay

_BUILT_IN: dict[str, Factory] = {
    "phase-lock": PhaseLock,
    "phase-trigger": PhaseTrigger,
    "amplitude": amplitude,
    "evoked": evoked,
    "open-loop": open_loop,
    "sham": sham,
}


def strategy_factory(protocol: Protocol, block: StimulationBlock) -> Callable[[Setup], Strategy]:
    """Return what makes the strategy of one of the protocol's blocks, or refuse the block."""
    if block.strategy == "replay":
        replay = Replay(block, protocol.stimulation_number(block))
        highest_hz = protocol.safety.max_frequency_hz
        replay.require_frequencies(limits.MIN_FREQUENCY_HZ, highest_hz, "the protocol's")
        return lambda setup: replay
    return find("strategy", block.strategy, _BUILT_IN | {"replay": Replay})
