"""A single trial's evoked response, decoded by shrinkage LDA (Blankertz 2011)."""

import math
from collections import deque
from itertools import pairwise

import numpy as np
from scipy.special import expit

from closedloop.arrays import Array, Band
from closedloop.biomarkers.base import (
    Estimator,
    MarkerEstimator,
    MeasuredBiomarker,
    Training,
)
from closedloop.dsp.ring_buffer import RingBuffer
from closedloop.eeg.marker_routes import spelt_as
from closedloop.errors import InputError, listing

_BIN_S = 0.05
_BASELINE_S = 0.1
_MIN_TRIALS = 10
_MIN_AUC = 0.6
_LATEST_MARKER_S = 2.0


class EvokedBiomarker(MeasuredBiomarker):
    """The probability that the latest trial's evoked response is that to the first of its
    `markers`. A linear discriminant learns this from the calibration, and is refused if its
    cross-validated area under the ROC curve is below 0.6.
    """

    reads = frozenset({"markers", "window_s"})
    requires = ("markers",)
    gives = "probability"
    measured_in = "probability"

    def describe(self, band: str, passed_hz: Band) -> str:
        return f"decoded response to '{self.markers[0]}'"

    @property
    def account(self) -> str:
        first_ms, last_ms = (1000 * each for each in self.window_s)
        other = f"'{self.markers[1]}'" if len(self.markers) > 1 else "the EEG between trials"
        return (
            "A shrinkage linear discriminant (Blankertz et al., 2011) was trained on the "
            f"calibration to tell '{self.markers[0]}' from {other}, by the baseline-corrected mean "
            f"amplitude in bins of about {1000 * _BIN_S:g} ms from {first_ms:g} to {last_ms:g} ms, "
            "and gave a probability for each trial."
        )

    def fit(self, training: Training) -> Estimator:
        return EvokedEstimator(training)


class EvokedEstimator(MarkerEstimator):
    """The probability that the latest trial's response is of the first marker's kind.

    With one marker, the other kind is the EEG between trials. In the session a marker only says
    when a trial began: its name is not looked at.
    """

    def __init__(self, training: Training) -> None:
        from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
        from sklearn.model_selection import cross_val_score

        rate_hz, self._names = training.rate_hz, training.settings.markers
        self._before = round(_BASELINE_S * rate_hz)
        self._first, self._last = (round(edge * rate_hz) for edge in training.settings.window_s)
        self._bins = max(1, round((self._last - self._first) / rate_hz / _BIN_S))
        onsets, kinds = self._trials(training)
        features = np.array([self._features(training.cleaned, onset) for onset in onsets])
        decoder = LinearDiscriminantAnalysis("lsqr", "auto", priors=[0.5, 0.5])
        self.auc = float(cross_val_score(decoder, features, kinds, scoring="roc_auc").mean())
        if self.auc < _MIN_AUC:
            raise InputError(
                f"The response to '{self._names[0]}' can't be decoded from the calibration "
                f"(cross-validated AUC {self.auc:.2f}). Record more trials, or other channels."
            )
        decoder.fit(features, kinds)
        self._weights, self._bias = decoder.coef_[0], decoder.intercept_[0]
        length = self._before + self._last + round(_LATEST_MARKER_S * rate_hz)
        self._window = RingBuffer(length, training.signals.shape[1])
        self._onsets: deque[int] = deque()
        self._value = math.nan

    def mark(self, name: str, offset: int) -> None:
        if spelt_as(name, self._names) in self._names:
            self._onsets.append(self._window.count + offset)

    def __call__(self, samples: Array) -> float:
        window = self._window
        window.push(samples)
        while self._onsets and self._onsets[0] + self._last <= window.count:
            onset = self._onsets.popleft()
            if onset - self._before >= max(0, window.count - window.length):
                features = self._features(window.samples, onset - window.count + window.length)
                self._value = float(expit(features @ self._weights + self._bias))
        return self._value

    def _features(self, signals: Array, onset: int) -> Array:
        baseline = signals[onset - self._before : onset].mean(axis=0)
        bins = np.array_split(signals[onset + self._first : onset + self._last], self._bins)
        return np.concatenate([part.mean(axis=0) - baseline for part in bins])

    def _trials(self, training: Training) -> tuple[list[int], list[bool]]:
        usable = range(self._before, len(training.signals) - self._last)
        heard = [(at, spelt_as(text, self._names)) for at, text in training.markers if at in usable]
        groups = [[at for at, text in heard if text == name] for name in self._names]
        for name, group in zip(self._names, groups, strict=True):
            if len(group) < _MIN_TRIALS:
                seen = listing(dict.fromkeys(text for _, text in training.markers)) or "none"
                raise InputError(
                    f"The calibration has {len(group)} trials of '{name}', and decoding needs "
                    f"{_MIN_TRIALS} (markers seen: {seen}). Check the name, or calibrate longer."
                )
        if len(groups) == 1:
            groups.append([(one + other) // 2 for one, other in pairwise(groups[0])])
        return [*groups[0], *groups[1]], [True] * len(groups[0]) + [False] * len(groups[1])
