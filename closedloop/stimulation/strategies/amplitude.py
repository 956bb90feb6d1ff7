"""Current that is set by a rhythm's size."""

import numpy as np

from closedloop.protocol.tables.biomarkers import A_LEVEL
from closedloop.stimulation.strategies.base import Setup, Strategy, StrategyBlock
from closedloop.stimulation.strategies.level import LevelFollower, describe_response

# Ramps take seconds, so the envelope is averaged before it is compared.
_SMOOTHING_S = 0.5


class AmplitudeStrategy(StrategyBlock):
    """Continuous current that follows a biomarker, against its values in the calibration."""

    reads = frozenset(
        {"biomarker", "frequency_hz", "response", "direction", "percentile", "hysteresis", "verify"}
    )
    needs = A_LEVEL
    uses_baseline = True

    @property
    def changeable_keys(self) -> tuple[str, ...]:
        return ("percentile",) if self.response == "threshold" else ()

    def describe(self, biomarker: str | None) -> str:
        return describe_response(self, biomarker)

    def start(self, setup: Setup) -> Strategy:
        low, threshold, high = np.percentile(setup.baseline, [5, self.percentile, 95])
        return LevelFollower(setup, low, threshold, high, _SMOOTHING_S)
