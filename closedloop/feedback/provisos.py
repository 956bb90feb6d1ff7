"""What a reward needs beside its own biomarker: inhibits that stay low, and further bands."""

import math
from collections.abc import Mapping

import numpy as np
from scipy.signal import lfilter

from closedloop.arrays import Array
from closedloop.calibration.readouts import Readouts, course_step
from closedloop.feedback.reward import Reward
from closedloop.protocol.tables.feedback import FeedbackBlock, FurtherBand

# An inhibit lets go only this far below its limit, in SD of its smoothed values at rest.
_HYSTERESIS = 0.25


class Inhibit:
    """A biomarker, such as muscle, that must stay below a limit.

    It is smoothed, and once broken it stays so for as long as the smoothing, so it can't flicker.
    """

    def __init__(self, limit: float, release: float, smooth_s: float) -> None:
        self._limit = limit
        self._release = release
        self._smooth_s = smooth_s
        self._value = math.nan
        self._broken_s = 0.0
        self.broken = False

    def update(self, value: float, elapsed_s: float) -> None:
        keep = math.exp(-elapsed_s / self._smooth_s) if self._smooth_s else 0.0
        self._value = value + keep * (self._value - value) if math.isfinite(self._value) else value
        self._broken_s = self._broken_s + elapsed_s if self.broken else 0.0
        stays = self.broken and (self._value > self._release or self._broken_s < self._smooth_s)
        self.broken = stays or self._value > self._limit


class Provisos:
    """Follows a block's inhibits, which stop the display, and its further bands, which don't."""

    def __init__(self, block: FeedbackBlock, readouts: Readouts, rate_hz: float) -> None:
        self.inhibits: dict[str, Inhibit] = {}
        for name in (*block.inhibit, *block.inhibit_uv):
            resting = readouts.baselines[name]
            if block.inhibit_s:
                resting = _smoothed(readouts.courses[name], block.inhibit_s, rate_hz)
            margin = _HYSTERESIS * float(resting.std()) * bool(block.inhibit_s)
            if name in block.inhibit:  # about as much of the time is lost as the percentile says
                release = float(np.percentile(resting, block.inhibit[name]))
                limit = release + margin
            else:
                limit = block.inhibit_uv[name]
                release = limit - min(margin, _HYSTERESIS * abs(limit))
            self.inhibits[name] = Inhibit(limit, release, block.inhibit_s)
        self.bands = {
            name: Reward(_as_a_block(band, block), readouts.baselines[name])
            for name, band in block.also.items()
        }

    @property
    def met(self) -> bool:
        """Whether every further band is beyond its threshold."""
        return all(band.on_target for band in self.bands.values())

    def update(self, values: Mapping[str, float], held: bool, elapsed_s: float) -> str | None:
        """Take the next values, and return the name of an inhibit that is broken, if any is."""
        for name, band in self.bands.items():
            band.update(values[name], held, elapsed_s)
        if held:
            return None
        for name, inhibit in self.inhibits.items():
            inhibit.update(values[name], elapsed_s)
        return next((name for name, each in self.inhibits.items() if each.broken), None)


def _as_a_block(band: FurtherBand, block: FeedbackBlock) -> FeedbackBlock:
    keys = band.model_dump(exclude_none=True)
    return FeedbackBlock(kind="feedback", smooth_s=block.smooth_s, **keys)


def _smoothed(course: Array, smooth_s: float, rate_hz: float) -> Array:
    known = course[np.isfinite(course)]
    keep = math.exp(-course_step(rate_hz) / rate_hz / smooth_s)
    return np.asarray(lfilter([1 - keep], [1, -keep], known - known.mean()) + known.mean())
