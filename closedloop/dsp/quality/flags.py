"""A flag for each chunk that cleaning could not fix."""

import math

import numpy as np
from scipy.signal import butter

from closedloop.arrays import Array
from closedloop.compiled import Matrix, OutMatrix, OutVector, Vector, kernel
from closedloop.dsp.filters import Filter
from closedloop.dsp.quality.muscle import MUSCLE

LARGE = "large artifact"
# About as long as a disturbance stays in an estimator's taps.
HOLD_S = 0.5
_LARGE_SIZES = 12.0
BLINK_TOP_HZ = 5.0
_ALPHA_HZ = (7.0, 14.0)  # left out, or closing the eyes and training alpha would pass for blinks
_BLINK_SIZES = 4.0
_MUSCLE = 4.0
_MUSCLE_S = 0.1
_MUSCLE_SHARE = 0.25
# In limits. Capped so, the flag clears as soon after a huge jolt as after a small one.
_MUSCLE_CAP = 4.0
# Cleaned EEG is judged at about this rate. At a higher one, its own second differences are so small
# that the tiny steps at which AC-REG renews its gains would pass for muscle.
_CLEAN_RATE_HZ = 250.0


@kernel
def exceeds(samples: Matrix, limits: Vector) -> bool:
    """Return whether any sample is larger in size than its channel's limit."""
    found = False
    for t in range(len(samples)):
        for c in range(len(limits)):
            found |= abs(samples[t, c]) > limits[c]
    return found


@kernel
def _count_rough(
    samples: Matrix, before: OutMatrix, power: OutVector, keep: float, limits: Vector
) -> int:
    """Update the running `power` of the second difference, and count the channels over `limits`.

    `before` holds the two samples that came last, and `keep` is the past's weight.
    """
    share = (1 - keep) / len(samples)
    for c in range(len(power)):
        power[c] *= keep
    for t in range(len(samples)):
        for c in range(len(power)):
            bend = samples[t, c] - 2 * before[1, c] + before[0, c]
            power[c] += share * bend * bend
            before[0, c], before[1, c] = before[1, c], samples[t, c]
    rough = 0
    for c in range(len(power)):
        rough += power[c] > limits[c]
        if power[c] > _MUSCLE_CAP * limits[c]:
            power[c] = _MUSCLE_CAP * limits[c]
    return rough


class _Roughness:
    """Detects muscle: many channels at once that are far rougher than at rest.

    Roughness is the power of the second difference, which weighs the highest frequencies most.
    """

    def __init__(self, resting: Array, rate_hz: float, stride: int = 1) -> None:
        """Only every `stride`th sample is read."""
        rate_hz /= stride
        power = np.diff(resting[::stride].astype(float), 2, axis=0) ** 2
        seconds = np.array_split(power, max(1, round(len(power) / rate_hz)))
        usual = np.median([second.mean(axis=0) for second in seconds], axis=0)
        self._limit = _MUSCLE**2 * np.maximum(usual, np.median(usual[usual > 0]) / 4)
        self._keep = math.exp(-1 / (_MUSCLE_S * rate_hz))
        self._power = np.zeros(resting.shape[1])
        self._before: Array | None = None
        self._stride, self._to_skip = stride, 0
        self._is_rough = False

    def forget(self) -> None:
        if self._before is not None:
            self._before = None
            self._power[:] = 0

    def __call__(self, samples: Array) -> bool:
        first, self._to_skip = self._to_skip, (self._to_skip - len(samples)) % self._stride
        samples = np.ascontiguousarray(samples[first :: self._stride], float)
        if not len(samples):
            return self._is_rough
        if self._before is None:
            self._before = samples[[0, 0]]
        keep = self._keep ** len(samples)
        rough = _count_rough(samples, self._before, self._power, keep, self._limit)
        self._is_rough = rough > _MUSCLE_SHARE * len(self._power)
        return self._is_rough


class _Blinks:
    """Detects a blink as a slow swing far beyond those of resting EEG, in any channel."""

    def __init__(self, resting: Array, rate_hz: float) -> None:
        slow = butter(2, BLINK_TOP_HZ, fs=rate_hz, output="sos")
        sections = np.vstack([slow, butter(2, _ALPHA_HZ, "bandstop", fs=rate_hz, output="sos")])
        size = _robust_size(Filter(sections)(resting))
        # Where one rhythm is all of the EEG, its own changes would stand out of the slow band.
        largest = np.maximum(_BLINK_SIZES * size, _robust_size(resting))
        self._largest = np.where(largest > 0, largest, np.inf)
        self._slow = Filter(sections)

    def __call__(self, samples: Array) -> bool:
        return exceeds(self._slow(samples), self._largest)


def _robust_size(eeg: Array) -> Array:
    """Return each channel's SD as its median size tells it, which the odd artifact doesn't move."""
    return np.asarray(1.4826 * np.median(np.abs(eeg), axis=0), float)


class Quality:
    """Flags chunks that hold a large artifact or muscle, by comparison with resting EEG.

    All arrays are samples × channels, in volts.
    """

    def __init__(
        self,
        resting_raw: Array,
        resting_clean: Array,
        rate_hz: float,
        blinks: bool,
        least_large_v: float = 0.0,
        removes_muscle: bool = False,
    ) -> None:
        """Ask for `blinks` to be flagged too where nothing removes them.

        No sample under `least_large_v` counts as large, however small the resting EEG was. If
        BSS-REG `removes_muscle`, only what it leaves is judged.
        """
        self._is_a_blink = _Blinks(resting_clean, rate_hz) if blinks else None
        size = _robust_size(resting_clean)
        self._largest = (_LARGE_SIZES * np.maximum(size, np.median(size))).clip(least_large_v)
        self._raw_is_rough = _Roughness(resting_raw, rate_hz)
        self._judges_raw = not removes_muscle
        stride = max(1, int(rate_hz / _CLEAN_RATE_HZ))
        self._clean_is_rough = _Roughness(resting_clean, rate_hz, stride)

    def __call__(self, raw: Array, clean: Array, trust_raw: bool) -> str | None:
        """Return what is wrong with a chunk, `LARGE`, "muscle" or "blink", or else None.

        Raw EEG shows muscle that the band-pass hides. Set `trust_raw` unless current or bad leads
        drown it.
        """
        if not (trust_raw := trust_raw and self._judges_raw):
            self._raw_is_rough.forget()
        rough = (trust_raw and self._raw_is_rough(raw)) | self._clean_is_rough(clean)
        blink = self._is_a_blink and self._is_a_blink(clean)
        if exceeds(np.ascontiguousarray(clean), self._largest):
            return LARGE
        return MUSCLE if rough else "blink" if blink else None
