"""The reward rule of a feedback block."""

import math
from collections import deque

import numpy as np
from scipy.signal import lfilter

from closedloop.arrays import Array
from closedloop.calibration.readouts import BASELINE_STEP_S
from closedloop.protocol.tables.feedback import FeedbackBlock

# The resting range of 5 to 95% covers this much of the display.
_DISPLAYED_SPAN = 0.7
_ADAPT_EVERY_STEPS = 5


class Reward:
    """Rewards a biomarker that stays beyond its threshold for the dwell time, unless it is held."""

    def __init__(self, block: FeedbackBlock, baseline: Array) -> None:
        self._block = block
        self._sign = 1 if block.direction == "up" else -1
        self._recent: deque[float] = deque(maxlen=round((block.adapt_s or 0) / BASELINE_STEP_S))
        self.rebase(baseline)
        self.restart()

    @property
    def threshold(self) -> float:
        return self._sign * self._threshold

    @property
    def value(self) -> float:
        """The biomarker as it is held against the threshold: smoothed."""
        return self._sign * self._value

    def rebase(self, baseline: Array) -> None:
        """Set the threshold from a baseline, which has a value every tenth of a second."""
        self._baseline = baseline
        block, signed = self._block, self._sign * baseline
        keep = self._kept(BASELINE_STEP_S)
        smoothed = lfilter([1 - keep], [1, -keep], signed - signed.mean()) + signed.mean()
        low, threshold, high = np.percentile(smoothed, [5, 100 - block.success_percent, 95])
        self._span = max(float(high - low), 1e-30)
        self._threshold = float(
            threshold if block.z is None else signed.mean() + block.z * signed.std()
        )
        if block.threshold_uv is not None:
            self._threshold = self._sign * block.threshold_uv
        self._recent.extend(np.resize(smoothed, self._recent.maxlen or 0).tolist())
        self._steps = 0
        self._unstepped_s = 0.0

    def retune(self, block: FeedbackBlock) -> None:
        """Take new settings on the same baseline. An adapted threshold keeps what it has seen."""
        self._block = block
        seen = list(self._recent) if self._steps else []
        counted = self._steps, self._unstepped_s
        self.rebase(self._baseline)
        if seen:
            self._recent.extend(seen)
            self._steps, self._unstepped_s = counted
            self._threshold = float(np.percentile(seen, 100 - block.success_percent))

    def restart(self) -> None:
        """Begin a trial. An adapted threshold carries over from the last."""
        self._value = math.nan
        self._beyond_s = 0.0
        self.level = 0.5  # what is shown: 0 to 1, with the threshold at one half
        self.on_target = self.rewarded = False

    def update(self, value: float, held: bool, elapsed_s: float, allowed: bool = True) -> None:
        """Take the next value. A reward also needs to be `allowed`, for all of its dwell time."""
        if held or not math.isfinite(value):
            self._beyond_s = 0.0
            self.on_target = False
            self.rewarded = False
            return
        value *= self._sign
        keep = self._kept(elapsed_s)
        self._value = value + keep * (self._value - value) if math.isfinite(self._value) else value
        beyond = (self._value - self._threshold) / self._span
        self.level = min(max(0.5 + _DISPLAYED_SPAN * beyond, 0.0), 1.0)
        self.on_target = beyond > 0
        self._beyond_s = self._beyond_s + elapsed_s if self.on_target and allowed else 0.0
        self.rewarded = self._beyond_s > self._block.dwell_s
        if self._block.adapt_s:
            self._adapt(elapsed_s)

    def _kept(self, elapsed_s: float) -> float:
        return math.exp(-elapsed_s / self._block.smooth_s) if self._block.smooth_s else 0.0

    def _adapt(self, elapsed_s: float) -> None:
        self._unstepped_s += elapsed_s
        while self._unstepped_s >= BASELINE_STEP_S:
            self._unstepped_s -= BASELINE_STEP_S
            self._recent.append(self._value)
            self._steps += 1
            if self._steps % _ADAPT_EVERY_STEPS == 0:
                missed = 100 - self._block.success_percent
                self._threshold = float(np.percentile(self._recent, missed))
