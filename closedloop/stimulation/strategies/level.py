"""What the strategies share in which a biomarker's size sets the current (thesis §1.4.2)."""

import math

from closedloop.protocol.tables.stimulation import StimulationBlock
from closedloop.stimulation.command import Request
from closedloop.stimulation.strategies.base import Moment, Setup


def describe_response(block: StimulationBlock, biomarker: str | None) -> str:
    if block.response == "proportional":
        return f"in proportion to '{biomarker}'" + ", inversely" * (block.direction == "below")
    return f"while '{biomarker}' is {block.direction} its threshold"


class LevelFollower:
    """Turns current on and off about a threshold, or scales it between `low` and `high`."""

    def __init__(
        self, setup: Setup, low: float, threshold: float, high: float, smoothing_s: float
    ) -> None:
        self._setup = setup
        self._smoothing_s = smoothing_s
        self._low = low
        self._threshold = threshold
        self._span = max(high - low, 1e-30)
        self._value = math.nan
        self._share = 0.0

    def __call__(self, moment: Moment) -> Request | None:
        block = self._setup.block
        if moment.settling:
            return Request(block.current_ma_pp, self._setup.frequency_hz)
        if math.isfinite(moment.value):
            keep = math.exp(-moment.chunk_s / self._smoothing_s) if self._smoothing_s else 0
            previous = self._value if math.isfinite(self._value) else moment.value
            self._value = moment.value + keep * (previous - moment.value)
            self._share = self._respond()
        return Request(self._share * block.current_ma_pp, self._setup.frequency_hz)

    def _respond(self) -> float:
        block = self._setup.block
        above = block.direction == "above"
        if block.response == "proportional":
            share = min(max((self._value - self._low) / self._span, 0.0), 1.0)
            share = share if above else 1 - share
            return (
                share
                if share in (0, 1) or abs(share - self._share) > block.hysteresis / 2
                else self._share
            )
        beyond = (self._value - self._threshold) / self._span * (1 if above else -1)
        return float(beyond > 0) if abs(beyond) > block.hysteresis / 2 else self._share
