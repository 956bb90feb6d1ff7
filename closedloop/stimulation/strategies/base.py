"""What a stimulation strategy is given, and what it may ask for."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from closedloop.arrays import Array
from closedloop.biomarkers.base import Estimator
from closedloop.protocol.tables.blocks import StimulationBlock


@dataclass(frozen=True)
class Request:
    """A wish for current. The safety gate decides what becomes of it."""

    current_ma_pp: float
    frequency_hz: float
    phase_deg: float | None = None  # of continuous current, at delivery; None lets it run on
    wait_s: float = 0.0  # for a burst: how long after the earliest moment it starts
    burst_s: float | None = None  # None for continuous current


@dataclass(frozen=True)
class Moment:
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
    burst_phase_deg: float
    random: np.random.Generator


# None leaves things as they are: continuous current coasts, and no burst starts.
Strategy = Callable[[Moment], Request | None]
