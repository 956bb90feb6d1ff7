"""How far the trained biomarker and the reward followed the eyes and the muscles (RT-NET fig. 8).

The paper correlates waveforms. Feedback acts on power, so here each second's power is correlated.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.stats import rankdata

from closedloop.arrays import Array
from closedloop.calibration.calibration import Calibration
from closedloop.calibration.judging.components import frontal_eog
from closedloop.dsp.filters import Filter, narrow_band
from closedloop.dsp.quality.muscle import highest_recorded_hz, listening_band, listening_sections
from closedloop.protocol.schema import Protocol
from closedloop.reports.session.learning import regulation, trial_blocks
from closedloop.store.reader import Session, read_table

_EYES_HZ = (0.5, 5.0)
_MOST_CHANNELS = 32
_READ_S = 30
_FEWEST_SECONDS = 30
_LEAST_SHIFT_S = 5
_WORTH_A_WARNING = 0.2


@dataclass(frozen=True)
class RankCorrelation:
    """Holds Spearman's r of two courses, and the size that chance alone passes one time in 20."""

    r: float
    chance: float

    def __str__(self) -> str:
        return f"{self.r:+.2f} (±{self.chance:.2f})".replace("-", "−")


@dataclass(frozen=True)
class ArtifactFollowing:
    """Says how the feedback went with one kind of artifact. A positive r helped the participant."""

    artifact: str  # "EOG" or "EMG"
    origin: str  # the channels that it was read from
    biomarker: RankCorrelation | None
    reward: RankCorrelation | None  # None where it is sealed, or never varied

    @property
    def warning(self) -> str | None:
        """A sentence for the top of the report, if the reward rose with the artifact."""
        if not self.reward or self.reward.r < max(self.reward.chance, _WORTH_A_WARNING):
            return None
        doing = "Eye movements" if self.artifact == "EOG" else "Muscle"
        return (
            f"The reward rose with the {self.artifact} (r = {self.reward.r:.2f}). {doing} may have "
            "earned some of it: use a guided calibration, or add an inhibit."
        )


def artifact_following(
    session: Session, protocol: Protocol, calibration: Calibration
) -> list[ArtifactFollowing]:
    """Return a row for the EOG and for the EMG, over the feedback that had no current beside it."""
    spans = [
        (math.ceil(each["onset_s"]), int(each["onset_s"] + each["duration_s"]))
        for each in trial_blocks(session)
        if each["kind"] == "feedback"
    ]
    if sum(stop - start for start, stop in spans) < _FEWEST_SECONDS:
        return []
    trained = regulation(session).z
    biomarker = trained.groupby(session.biomarkers.onset[trained.index] // 1).mean()
    reward = pd.Series(dtype=float)
    if not protocol.blinded:
        shown = read_table(session.files.table("feedback"))
        reward = shown.rewarded.groupby(shown.onset // 1).mean()
    found = []
    for artifact, origin, columns, weights, sections in _witnesses(session, calibration):
        power = pd.Series(dict(_power(session, spans, columns, weights, sections)), dtype=float)
        found.append(
            ArtifactFollowing(artifact, origin, _ranked(power, biomarker), _ranked(power, reward))
        )
    return found


def _witnesses(
    session: Session, calibration: Calibration
) -> Iterator[tuple[str, str, list[int], Array, Array]]:
    """Give each artifact with its origin, its channels' columns and weights, and its filter."""
    resting, rate_hz = calibration.resting, session.summary["rate_hz"]
    labels, kinds = zip(*session.summary["channels"].items(), strict=True)
    eeg, eog, emg = ([n for n, k in enumerate(kinds) if k == of] for of in ("eeg", "eog", "emg"))
    good = [n for n, name in enumerate(resting.names[: len(eeg)]) if name not in calibration.bad]
    eyes = narrow_band(_EYES_HZ, rate_hz)
    positions = None if resting.positions is None else resting.positions[good]
    if eog:
        yield "EOG", ", ".join(labels[n] for n in eog), eog, np.eye(len(eog)), eyes
    elif resting.wiring.repairable and (derived := frontal_eog(_averaging(len(good)), positions)):
        yield "EOG", "the EEG nearest the eyes", [eeg[n] for n in good], derived["EOG"], eyes

    recorded = resting.emg if emg and resting.emg.size else resting.eeg[:, good]
    if not (band_hz := listening_band(highest_recorded_hz(recorded, rate_hz), 0)):
        return
    muscle = listening_sections(band_hz, rate_hz)
    if emg:
        yield "EMG", ", ".join(labels[n] for n in emg), emg, np.eye(len(emg)), muscle
    else:
        weights = _averaging(len(good)) if resting.wiring.repairable else np.eye(len(good))
        weights = weights[:, :: math.ceil(len(good) / _MOST_CHANNELS)]
        origin = "the EEG at {:.0f}–{:.0f} Hz".format(*band_hz)
        yield "EMG", origin, [eeg[n] for n in good], weights, muscle


def _averaging(channels: int) -> Array:
    return np.asarray(np.eye(channels) - 1 / channels)


def _power(
    session: Session,
    spans: list[tuple[int, int]],
    columns: list[int],
    weights: Array,
    sections: Array,
) -> Iterator[tuple[float, float]]:
    """Give each whole second of the spans, with its power in the raw recording."""
    rate_hz = session.summary["rate_hz"]
    raw = session.files.read_samples("raw", len(session.summary["channels"]))
    for start_s, stop_s in spans:
        stop_s = min(stop_s, int(len(raw) / rate_hz))
        for first_s in range(start_s, stop_s, _READ_S):
            seconds = np.arange(first_s, min(first_s + _READ_S, stop_s) + 1)
            edges = np.round(seconds * rate_hz).astype(int)
            before = max(0, edges[0] - round(2 * rate_hz))  # for the filter to settle
            samples = raw[before : edges[-1], columns] @ weights
            whole = np.isfinite(samples).all(axis=1)
            if whole.any():
                samples[~whole] = samples[whole].mean(axis=0)
                power = np.where(whole, (Filter(sections)(samples) ** 2).mean(axis=1), np.nan)
                means = np.add.reduceat(power, edges[:-1] - before) / np.diff(edges)
                yield from zip(seconds[:-1].astype(float).tolist(), means.tolist(), strict=True)


def _ranked(power: pd.Series, course: pd.Series) -> RankCorrelation | None:
    """Correlate two courses over the seconds that both have.

    Neighbouring seconds are alike, so chance is found by shifting one course in a circle.
    """
    both = pd.concat([power, course], axis=1).dropna().sort_index().to_numpy(float)
    if len(both) < _FEWEST_SECONDS or not np.ptp(both, axis=0).all():
        return None
    ranks = rankdata(both, axis=0)
    first, second = np.fft.rfft((ranks - ranks.mean(axis=0)) / ranks.std(axis=0), axis=0).T
    by_shift = np.fft.irfft(first * second.conj(), len(both)) / len(both)
    shifted = by_shift[_LEAST_SHIFT_S : 1 - _LEAST_SHIFT_S]
    return RankCorrelation(float(by_shift[0]), float(np.percentile(np.abs(shifted), 95)))
