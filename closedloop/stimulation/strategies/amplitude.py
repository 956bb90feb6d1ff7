"""Current that is set by a rhythm's size."""

import numpy as np

from closedloop.protocol.tables.biomarkers import A_LEVEL
from closedloop.stimulation.strategies.base import Setup, Strategy, StrategyBlock
from closedloop.stimulation.strategies.level import LevelFollower, describe_response

# Ramps take seconds, so the envelope is averaged before it is compared.
_SMOOTHING_S = 0.5


class AmplitudeStrategy(StrategyBlock):
    """Continuous current that is switched or scaled by a biomarker's size. The biomarker is
    smoothed over 0.5 s, and compared with its values in the calibration.
    """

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

    def account(self, biomarker: str | None, pulses: str | None) -> str:
        smoothed = f"'{biomarker}', smoothed over {_SMOOTHING_S:g} s,"
        if self.response == "proportional":
            return (
                f"current was scaled {'inversely ' * (self.direction == 'below')}by {smoothed} "
                "between the 5th and 95th percentiles of its calibration"
            )
        return (
            f"current was switched on while {smoothed} was {self.direction} percentile "
            f"{self.percentile:g} of its calibration"
        )

    def start(self, setup: Setup) -> Strategy:
        low, threshold, high = np.percentile(setup.baseline, [5, self.percentile, 95])
        return LevelFollower(setup, low, threshold, high, _SMOOTHING_S)
