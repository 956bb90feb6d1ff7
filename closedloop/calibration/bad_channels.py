"""Bad channels in the calibration (RT-NET, "Spatial Filter Creation").

The paper's two measures are each channel's correlation with the others and its 200–250 Hz noise.
Outliers are judged by median and MAD, since bad channels mask each other in a mean and SD.
"""

import numpy as np
from scipy import signal

from closedloop.arrays import Array
from closedloop.dsp.filters import narrow_band

_OUTLIER_Z = 4.0
# An outlier among very uniform channels is not yet bad.
_UNCORRELATED = 0.5
_NOISY_RATIO = 5.0
_LOUD_RATIO = 8.0
_FLAT_RATIO = 0.02


def find_bad_channels(raw: Array, filtered: Array, rate_hz: float) -> dict[int, str]:
    """The reason for each bad column, from the EEG as recorded and as band-passed."""
    level = _by_second(filtered, rate_hz)
    still = (_by_second(np.diff(raw, axis=0), rate_hz) == 0).mean(axis=0) > 0.2
    typical = np.median(level, axis=0)
    if still.all():
        return dict.fromkeys(range(raw.shape[1]), "flat")
    flat = still | (typical < _FLAT_RATIO * np.percentile(typical[~still], 25))
    bad = dict.fromkeys(np.flatnonzero(flat).tolist(), "flat")
    live = np.flatnonzero(~flat)
    if len(live) < 4:
        return bad

    correlation = np.abs(np.corrcoef(filtered[:, live].T)) - np.eye(len(live))
    closest = correlation.max(axis=1)
    noise = np.percentile(_by_second(_high_band(raw[:, live], rate_hz), rate_hz), 80, axis=0)
    tests = {
        "noisy": _stands_out(noise, _NOISY_RATIO),
        "unlike any other channel": (_robust_z(closest) < -_OUTLIER_Z) & (closest < _UNCORRELATED),
        "far too large": _stands_out(typical[live], _LOUD_RATIO),
    }
    for reason, failed in tests.items():
        bad = dict.fromkeys(live[failed].tolist(), reason) | bad
    return dict(sorted(bad.items()))


def _high_band(raw: Array, rate_hz: float) -> Array:
    """200–250 Hz or the highest band there is, without the mains and its harmonics."""
    top_hz = min(250.0, 0.49 * rate_hz)
    sections = [narrow_band((0.8 * top_hz, top_hz), rate_hz, order=4)]
    for line_hz in (50, 60, 100, 120, 150, 180, 200, 240, 250):
        if 0.6 * top_hz < line_hz < min(1.2 * top_hz, rate_hz / 2):
            sections.append(np.concatenate(signal.iirnotch(line_hz, line_hz / 4, rate_hz))[None])
    return np.asarray(signal.sosfilt(np.vstack(sections), raw - raw[0], axis=0))


def _by_second(samples: Array, rate_hz: float) -> Array:
    second = round(rate_hz)
    seconds = samples[: len(samples) // second * second].reshape(-1, second, samples.shape[1])
    return np.asarray(np.sqrt(np.einsum("stc,stc->sc", seconds, seconds) / second))


def _robust_z(values: Array) -> Array:
    deviations = values - np.median(values)
    return np.asarray(deviations / (1.4826 * np.median(np.abs(deviations)) + 1e-12))


def _stands_out(levels: Array, ratio: float) -> Array:
    outlier = _robust_z(np.log(levels + 1e-30)) > _OUTLIER_Z
    # With many bad channels the MAD is theirs too, so a gross excess needs no z-score.
    return np.asarray(levels > ratio * np.median(levels) * np.where(outlier, 1, 2))
