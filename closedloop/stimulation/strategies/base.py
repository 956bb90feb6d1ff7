"""What a stimulation strategy is given, and what it must be able to do."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from closedloop.arrays import Array
from closedloop.biomarkers.base import Estimator
from closedloop.protocol.schema import Protocol
from closedloop.protocol.tables.stimulation import StimulationBlock
from closedloop.stimulation.command import Request


@dataclass(frozen=True)
class Moment:
    """What a strategy is told at each chunk."""

    elapsed_s: float  # from the block's start to the earliest moment at which current can flow
    ahead_s: float  # from the newest sample to that moment
    chunk_s: float  # until the strategy is asked again
    value: float  # the block's biomarker at the newest sample; NaN if there is none
    settling: bool  # AC-REG is still learning, so the value can't be trusted yet


@dataclass(frozen=True)
class Setup:
    """What a strategy is made from, at the start of its block."""

    block: StimulationBlock
    frequency_hz: float  # the block's, or else the person's own in the biomarker's band
    baseline: Array  # the biomarker's values over the calibration
    estimator: Estimator | None
    burst_phase_deg: float  # of the current, at the start of a burst
    random: np.random.Generator
    number: int  # of the block among the protocol's stimulation blocks, from 0


@dataclass(frozen=True)
class Forecast:
    """What is known of a block's current before the session, for the checks and for arming."""

    pulses_suffice: bool  # whether a device that has no continuous output may serve
    pulse_interval_s: float | None = None  # the least between two; None if it gives no pulse
    pulse_count: int | None = None  # if it is fixed in advance
    longest_burst_s: float = 0.0


# None leaves things as they are: continuous current coasts, and no burst starts.
Strategy = Callable[[Moment], Request | None]


class ScriptedCurrent(ABC):
    """A running strategy that also says when its current pauses, and when it is cut."""

    @abstractmethod
    def __call__(self, moment: Moment) -> Request | None: ...

    @abstractmethod
    def paused(self, elapsed_s: float) -> bool:
        """Whether the current is muted at that time, to come back without a ramp."""

    @abstractmethod
    def stops(self, moment: Moment) -> bool:
        """Whether the current is cut now. What follows starts with a new ramp."""


class StrategyBlock(StimulationBlock):
    """A stimulation block with the code of its strategy. Every strategy is a subclass."""

    @abstractmethod
    def start(self, setup: Setup) -> Strategy:
        """Return what is asked for current at each chunk, from now until a setting changes."""

    def forecast(self, protocol: Protocol, max_frequency_hz: float, whose: str) -> Forecast:
        """Say what it will ask for, and refuse now what would fail in the middle of the block.

        `whose` says where the limit on frequency comes from, as in "the profile's".
        """
        return Forecast(
            self.may_pulse, self.pulse_interval_s if self.may_pulse else None, self.count
        )


def strategy_of(block: StimulationBlock) -> StrategyBlock:
    """Return a protocol's block as what it is, which the protocol's own layer can't name."""
    assert isinstance(block, StrategyBlock)
    return block
