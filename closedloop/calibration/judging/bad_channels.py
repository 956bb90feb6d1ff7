"""Bad channels in the calibration (RT-NET, "Spatial Filter Creation").

The paper's two measures are each channel's correlation with the others and its 200–250 Hz noise.
Outliers are judged by median and MAD, since bad channels mask each other in a mean and SD.
"""

from collections.abc import Sequence

import numpy as np
from scipy import signal

from closedloop.arrays import Array
from closedloop.dsp.filters import narrow_band
from closedloop.eeg.wiring import Wiring

# Flat: a channel that stands still for part of the time, or is far smaller than the others.
_STILL_SHARE = 0.2  # of its seconds
_FLAT_RATIO = 0.02
_SMALL_PERCENTILE = 25  # the ratio is to a small channel's RMS, which loud ones don't raise

# Outliers among the channels that are not flat.
_FEWEST_CHANNELS = 4  # fewer have no useful median and MAD
_OUTLIER_Z = 4.0
_SD_PER_MAD = 1.4826  # of a Gaussian
# An outlier among very uniform channels is not yet bad: it must pass one of these too.
_UNCORRELATED = 0.5  # its largest |r| with another channel
# Sites at the ears are chosen for being far from the brain, so less is asked of them.
_AT_THE_EARS = ("A1", "A2", "M1", "M2", "T9", "T10", "TP9", "TP10")
_UNCORRELATED_AT_AN_EAR = 0.2
_NOISY_RATIO = 5.0  # its noise over the median channel's
_LOUD_RATIO = 8.0  # its RMS over the median channel's
_GROSS_FACTOR = 2  # this far beyond either ratio, it is bad whatever its z-score

# Noise is measured in the paper's 200–250 Hz, or in the highest band there is.
_NOISE_TOP_HZ = 250.0
_HIGHEST_TOP_OF_RATE = 0.49  # just below the Nyquist frequency
_NOISE_BOTTOM_OF_TOP = 0.8  # 200 of 250 Hz
_NOISE_FILTER_ORDER = 4
_NOISE_PERCENTILE = 80  # of a channel's seconds, so that noise that comes and goes counts too
_MAINS_HZ = (50, 60, 100, 120, 150, 180, 200, 240, 250)  # both kinds, with their harmonics
_NOTCHED_OF_TOP = (0.6, 1.2)  # the band and its skirts, in which those are notched out
_NOTCH_WIDTH_HZ = 4


def least_correlations(names: Sequence[str], wiring: Wiring) -> Array:
    """Return how closely each channel should follow another. A few, or bipolar ones, need not."""
    least = [_UNCORRELATED_AT_AN_EAR if name in _AT_THE_EARS else _UNCORRELATED for name in names]
    return np.asarray(np.array(least) * wiring.repairable)


def find_bad_channels(
    raw: Array, filtered: Array, rate_hz: float, least_r: Array
) -> dict[int, str]:
    """Return the reason for each bad channel, by its column.

    `raw` is the EEG as recorded and `filtered` the same band-passed, both samples × channels.
    `least_r` is from `least_correlations`.
    """
    level = _by_second(filtered, rate_hz)
    still = (_by_second(np.diff(raw, axis=0), rate_hz) == 0).mean(axis=0) > _STILL_SHARE
    typical = np.median(level, axis=0)
    if still.all():
        return dict.fromkeys(range(raw.shape[1]), "flat")
    flat = still | (typical < _FLAT_RATIO * np.percentile(typical[~still], _SMALL_PERCENTILE))
    bad = dict.fromkeys(np.flatnonzero(flat).tolist(), "flat")
    live = np.flatnonzero(~flat)
    if len(live) < _FEWEST_CHANNELS:
        return bad

    correlation = np.abs(np.corrcoef(filtered[:, live].T)) - np.eye(len(live))
    closest = correlation.max(axis=1)
    noise_by_second = _by_second(_high_band(raw[:, live], rate_hz), rate_hz)
    noise = np.percentile(noise_by_second, _NOISE_PERCENTILE, axis=0)
    tests = {
        "noisy": _stands_out(noise, _NOISY_RATIO),
        "unlike any other channel": (_robust_z(closest) < -_OUTLIER_Z) & (closest < least_r[live]),
        "far too large": _stands_out(typical[live], _LOUD_RATIO),
    }
    for reason, failed in tests.items():
        bad = dict.fromkeys(live[failed].tolist(), reason) | bad
    return dict(sorted(bad.items()))


def _high_band(raw: Array, rate_hz: float) -> Array:
    """Filter to 200–250 Hz or the highest band there is, without the mains and its harmonics."""
    top_hz = min(_NOISE_TOP_HZ, _HIGHEST_TOP_OF_RATE * rate_hz)
    band_hz = (_NOISE_BOTTOM_OF_TOP * top_hz, top_hz)
    sections = [narrow_band(band_hz, rate_hz, order=_NOISE_FILTER_ORDER)]
    for line_hz in _MAINS_HZ:
        if _NOTCHED_OF_TOP[0] * top_hz < line_hz < min(_NOTCHED_OF_TOP[1] * top_hz, rate_hz / 2):
            notch = signal.iirnotch(line_hz, line_hz / _NOTCH_WIDTH_HZ, rate_hz)
            sections.append(np.concatenate(notch)[None])
    return np.asarray(signal.sosfilt(np.vstack(sections), raw - raw[0], axis=0))


def _by_second(samples: Array, rate_hz: float) -> Array:
    """Return the RMS of each whole second, as seconds × channels."""
    second = round(rate_hz)
    seconds = samples[: len(samples) // second * second].reshape(-1, second, samples.shape[1])
    return np.asarray(np.sqrt(np.einsum("stc,stc->sc", seconds, seconds) / second))


def _robust_z(values: Array) -> Array:
    deviations = values - np.median(values)
    return np.asarray(deviations / (_SD_PER_MAD * np.median(np.abs(deviations)) + 1e-12))


def _stands_out(levels: Array, ratio: float) -> Array:
    """Return which channels are outliers above `ratio` times the median, or grossly above it."""
    outlier = _robust_z(np.log(levels + 1e-30)) > _OUTLIER_Z
    # With many bad channels the MAD is theirs too, so a gross excess needs no z-score.
    return np.asarray(levels > ratio * np.median(levels) * np.where(outlier, 1, _GROSS_FACTOR))
