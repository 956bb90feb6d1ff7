"""Sleep spindles: each is detected once it has lasted, and its phase is then followed."""

import math
from typing import Annotated

import numpy as np
from pydantic import Field

from closedloop.arrays import Array, Band
from closedloop.biomarkers.base import Estimator, Training, WaveBiomarker
from closedloop.biomarkers.estimators.waves import WavePhase
from closedloop.biomarkers.phase import AnalyticPhase
from closedloop.dsp.analytic import ESTIMATORS
from closedloop.dsp.filters import Filter, narrow_band
from closedloop.protocol.base import BandHz, Positive

_AVERAGED_S = 0.08
_SHORTEST_S = 0.25
_TIMES_THE_MEDIAN = 2.5


class SpindleBiomarker(WaveBiomarker):
    """The phase of a sleep spindle in the mean of `channels`. A spindle is detected once its
    amplitude has stayed over a threshold for 0.25 s.
    """

    wave = "spindle"

    band_hz: BandHz = (11, 16)
    """The band of the spindles, as its lower and upper edge. It must lie within `signal.band_hz`.
    """

    threshold_uv: Annotated[Positive, Field(le=400)] | None = None
    """The amplitude that a spindle must exceed. Left out, it is 2.5 times the calibration's median.
    """

    def describe(self, band: str, passed_hz: Band) -> str:
        usual = f"{_TIMES_THE_MEDIAN:g} times the calibration's median"
        size = f"{self.threshold_uv:g} µV" if self.threshold_uv else usual
        return f"{band} phase of spindles with an amplitude over {size}"

    @property
    def account(self) -> str:
        return (
            "A spindle was detected once its amplitude had stayed that high for "
            f"{_SHORTEST_S:g} s. Its phase was then followed by {ESTIMATORS['fitted']}."
        )

    def fit(self, training: Training) -> Estimator:
        resting = _Envelope(self.band_hz, training.rate_hz)(training.cleaned)
        threshold_uv = self.threshold_uv or _TIMES_THE_MEDIAN * float(np.median(resting))
        envelope = _Envelope(self.band_hz, training.rate_hz)
        return WavePhase(AnalyticPhase(training), _Bursts(envelope, threshold_uv, training.rate_hz))


class _Envelope:
    """A band's running amplitude. Its filter is steep, so that alpha is not taken for a spindle."""

    def __init__(self, band_hz: Band, rate_hz: float) -> None:
        self._band = Filter(narrow_band(band_hz, rate_hz, order=3))
        keep = math.exp(-1 / (_AVERAGED_S * rate_hz))
        self._average = Filter(np.array([[1 - keep, 0, 0, 1, -keep, 0]]))

    def __call__(self, samples: Array) -> Array:
        return np.asarray(np.sqrt(2 * np.abs(self._average(self._band(samples) ** 2)[:, 0])))


class _Bursts:
    """Tells whether the envelope has been over the threshold for long enough, and still is."""

    def __init__(self, envelope: _Envelope, threshold_uv: float, rate_hz: float) -> None:
        self._envelope = envelope
        self._threshold_uv = threshold_uv
        self._shortest = round(_SHORTEST_S * rate_hz)
        self._lasted = 0

    def __call__(self, samples: Array) -> bool:
        under = np.flatnonzero(self._envelope(samples) <= self._threshold_uv)
        self._lasted = len(samples) + (-1 - int(under[-1]) if len(under) else self._lasted)
        return self._lasted >= self._shortest
