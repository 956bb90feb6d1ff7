"""The slow waves of sleep: each is detected by its trough, and then followed to its up-state."""

from typing import Annotated

import numpy as np
from pydantic import Field
from scipy.signal import butter

from closedloop.arrays import Array, Band
from closedloop.biomarkers.base import Estimator, Training, WaveBiomarker
from closedloop.biomarkers.estimators.waves import WavePhase
from closedloop.biomarkers.phase import AnalyticPhase
from closedloop.dsp.analytic import ESTIMATORS
from closedloop.dsp.filters import Filter
from closedloop.protocol.base import BandHz, Positive

_TOP_HZ = 4.0
# From the end of a trough, the up-state of the slowest wave has come by then.
_FOLLOWED_S = 0.8


class SlowWaveBiomarker(WaveBiomarker):
    """The phase of a slow wave of sleep in the mean of `channels`, with its up-state at 0°. A wave
    is detected by its trough and followed for 0.8 s (after Ngo et al. 2013). Lower
    `signal.band_hz`, turn `cleaning.bss_reg` off and refer to the mastoids, as the protocol
    `slow-wave-sound` does.
    """

    wave = "slow wave"

    band_hz: BandHz = (0.5, 2)
    """The band of the slow waves, as its lower and upper edge. It must lie within `signal.band_hz`.
    """

    threshold_uv: Annotated[Positive, Field(le=400)] = 40
    """How far below zero a trough must reach to count as a slow wave."""

    def describe(self, band: str, passed_hz: Band) -> str:
        return f"{band} phase of slow waves with a trough below −{self.threshold_uv:g} µV"

    @property
    def account(self) -> str:
        return (
            f"A slow wave was detected by its trough in the EEG below {_TOP_HZ:g} Hz (after Ngo et "
            "al., 2013). Its phase, with 0° at the up-state, was then followed for "
            f"{_FOLLOWED_S:g} s by {ESTIMATORS['fitted']}."
        )

    def fit(self, training: Training) -> Estimator:
        phase = AnalyticPhase(training)
        return WavePhase(phase, _Troughs(self.threshold_uv, training.rate_hz))


class _Troughs:
    """Tells whether the low-passed signal has just been below the threshold."""

    def __init__(self, threshold_uv: float, rate_hz: float) -> None:
        self._threshold_uv = threshold_uv
        self._low_pass = Filter(butter(2, _TOP_HZ, fs=rate_hz, output="sos"))
        self._followed = round(_FOLLOWED_S * rate_hz)
        self._left = 0

    def __call__(self, samples: Array) -> bool:
        self._left -= len(samples)
        if len(below := np.flatnonzero(self._low_pass(samples) < -self._threshold_uv)):
            self._left = self._followed - (len(samples) - 1 - int(below[-1]))
        return self._left > 0
