"""Whether a biomarker lies between two percentiles of its own last minute."""

import math
from collections import deque

import numpy as np

from closedloop.arrays import Array
from closedloop.calibration.readouts import BASELINE_STEP_S

_MEMORY = round(60 / BASELINE_STEP_S)
_FEWEST = round(2 / BASELINE_STEP_S)
_RANKED_EVERY_S = 0.5
# A pulse that waits comes just as the value enters the range, where an estimate is as likely to be
# wrong as right. So this share of the range is given up at its edges.
_GIVEN_UP = 0.2
# The calibration may be from another day, or with the eyes open. It fills up the minute only while
# the block's own median lies between these percentiles of it.
_ALIKE = (15, 85)


class RunningRange:
    """Follows one biomarker through a block. Nothing is in range for the first two seconds."""

    def __init__(self, percentiles: tuple[float, float], baseline: Array) -> None:
        lowest, highest = percentiles
        self._closed = np.array([lowest > 0, highest < 100])
        inward = _GIVEN_UP * (highest - lowest) / self._closed.sum()
        self._percentiles = (lowest + inward, highest - inward)
        self._baseline = baseline[-_MEMORY:]
        self._alike = np.percentile(self._baseline, _ALIKE) if len(baseline) else (0, -1)
        self._recent: deque[float] = deque(maxlen=_MEMORY)
        self._unsampled_s = self._unranked_s = 0.0
        self._bounds = [math.nan, math.nan]

    def holds(self, value: float) -> bool:
        return self._bounds[0] <= value <= self._bounds[1]

    def add(self, value: float, elapsed_s: float) -> None:
        if not math.isfinite(value):
            return
        self._unsampled_s += elapsed_s
        self._unranked_s += elapsed_s
        while self._unsampled_s >= BASELINE_STEP_S:
            self._unsampled_s -= BASELINE_STEP_S
            self._recent.append(value)
        if self._unranked_s >= _RANKED_EVERY_S and len(self._recent) >= _FEWEST:
            self._unranked_s = 0.0
            self._rank()

    def _rank(self) -> None:
        values = np.array(self._recent)
        if self._alike[0] <= np.median(values) <= self._alike[1]:
            values = np.append(self._baseline, values)[-_MEMORY:]
        found = np.percentile(values, self._percentiles)
        self._bounds = np.where(self._closed, found, (-math.inf, math.inf)).tolist()
