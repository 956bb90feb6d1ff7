"""The reward rule of a feedback block."""

import math

import numpy as np

from closedloop.arrays import Array
from closedloop.protocol.blocks import FeedbackBlock

# The display follows the biomarker with this time constant, or it would flicker.
_SMOOTHING_S = 0.1


class Reward:
    """Rewards a biomarker beyond the level that it passed `success_percent` of the time at rest."""

    def __init__(self, block: FeedbackBlock, baseline: Array) -> None:
        self._sign = 1 if block.direction == "up" else -1
        low, threshold, high = np.percentile(
            self._sign * baseline, [5, 100 - block.success_percent, 95]
        )
        self.threshold = self._sign * float(threshold)
        self._span = max(float(high - low), 1e-30)
        self.level = 0.5  # what is shown: 0 to 1, with the threshold at one half
        self.rewarded = False

    def update(self, value: float, held: bool, elapsed_s: float) -> None:
        if held or not math.isfinite(value):
            self.rewarded = False
            return
        target = min(max(0.5 + 0.7 * self._sign * (value - self.threshold) / self._span, -0.2), 1.2)
        self.level += (target - self.level) * (1 - math.exp(-elapsed_s / _SMOOTHING_S))
        self.level = min(max(self.level, 0.0), 1.0)
        self.rewarded = self.level > 0.5
