"""The loop's spatial filters without its high-pass, for slow potentials."""

import numpy as np

from closedloop.arrays import Array
from closedloop.dsp.repair import Repair


class SlowPath:
    """Repairs raw EEG (samples × channels) and removes its artifacts, keeping slow potentials.

    It works on the steps between samples, so that no electrode's offset ever enters. Artifact
    components go by their calibration maps. BSS-REG's regression and its resting level are fitted
    above the high-pass, and would leave the eyes' slow drift in.
    """

    def __init__(self, unmixing: Array, maps: Array) -> None:
        self._unmixing = unmixing
        self._maps = maps
        self._last: Array | None = None
        self._level: Array | float = 0.0

    def __call__(self, raw: Array, repair: Repair) -> Array:
        steps = repair(np.diff(raw, axis=0, prepend=raw[:1] if self._last is None else self._last))
        levels: Array = self._level + np.cumsum(steps - steps @ self._unmixing @ self._maps, axis=0)
        self._last = raw[-1:]
        self._level = levels[-1]
        return levels
