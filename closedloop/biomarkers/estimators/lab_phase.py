"""A lab's own phase estimator, with all that a strategy needs beyond the phase itself."""

import math

import numpy as np

from closedloop.arrays import Array
from closedloop.biomarkers.base import Estimator, PhaseEstimator, Training
from closedloop.dsp.analytic import true_analytic
from closedloop.errors import InputError
from closedloop.plugins import Factory

# The test on the calibration is for mistakes, such as radians, a sine's phase or an uncorrected
# delay. It is no measure of quality: any causal estimator that works lies well within both bounds.
_LEAST_PLV = 0.3
_MOST_OFFSET_DEG = 30.0
# Chunks of a length that no usual rhythm divides, so that a constant can't pass for a phase.
_TEST_CHUNK_S = 0.037


class LabPhase(PhaseEstimator):
    """Gives the lab's phase, less the shift that the loop's own band-pass has added.

    Our estimator runs beside it for the rhythm's frequency and the confidence, so the current is
    held for a weak rhythm just as it is without the lab's code.
    """

    def __init__(self, factory: Factory, training: Training, ours: PhaseEstimator) -> None:
        self.band_hz = training.settings.band_hz
        heard, unfiltered = (
            true_analytic(signals, self.band_hz, training.rate_hz)[:, 0]
            for signals in (training.signals, training.unfiltered)
        )
        _require_agreement(factory(training), training, heard)
        self._theirs: Estimator = factory(training)
        self._ours = ours
        self._shift_deg = float(np.angle(np.vdot(unfiltered, heard), deg=True))
        self._phase_deg = math.nan

    def __call__(self, samples: Array) -> float:
        self._ours(samples)
        phase_deg = float(self._theirs(samples))
        self._phase_deg = phase_deg - self._shift_deg if math.isfinite(phase_deg) else math.nan
        return self.predict(0)

    def predict(self, ahead_s: float) -> float:
        return math.remainder(self._phase_deg + 360 * self.frequency_hz * ahead_s, 360)

    def catch_up(self) -> None:
        self._ours.catch_up()

    @property
    def frequency_hz(self) -> float:
        return self._ours.frequency_hz

    @property
    def confidence(self) -> float:
        return self._ours.confidence if math.isfinite(self._phase_deg) else 0.0


def _require_agreement(estimator: Estimator, training: Training, truth: Array) -> None:
    """Refuse an estimator that doesn't follow the calibration's non-causal phase."""
    step = max(1, round(_TEST_CHUNK_S * training.rate_hz))
    stops = np.arange(step, len(truth) + 1, step)
    given_deg = np.array([estimator(training.signals[stop - step : stop]) for stop in stops], float)
    known = np.isfinite(given_deg)
    true = truth[stops[known] - 1]
    # Weighted by the rhythm's size, since there is no phase to find in its troughs.
    agreement = np.vdot(true, np.exp(1j * np.radians(given_deg[known])))
    plv = abs(agreement) / (np.abs(true).sum() + 1e-100)
    offset_deg = float(np.angle(agreement, deg=True))
    if plv < _LEAST_PLV:
        found = f"doesn't follow the calibration's phase (PLV {plv:.2f})"
    elif abs(offset_deg) > _MOST_OFFSET_DEG:
        found = f"is {offset_deg:+.0f}° off the calibration's phase"
    else:
        return
    raise InputError(
        f"The estimator '{training.settings.estimator}' {found}. Make it return degrees at the "
        "chunk's newest sample, with 0 at the positive peak and its own filters' delay undone."
    )
