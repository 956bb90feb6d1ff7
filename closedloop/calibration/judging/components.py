"""Which components are artifacts (thesis §2.2.1.1; the thresholds of Liu 2017's toolbox).

The papers condemn a component if its power follows EOG or EMG power, its spectrum fits 1/f, or its
kurtosis is high. Brain components often pass one of these too, so those are spared that don't also
look like eyes, muscle or a single electrode.
"""

from dataclasses import dataclass

import numpy as np
from scipy import signal, stats

from closedloop.arrays import Array

EYES = "eyes"  # begins the verdict on such a component

# The papers' criteria. A component that exceeds any one of them is suspect.
_POWER_CORRELATION = 0.2  # r of its power with that of the EOG or EMG
_ONE_OVER_F_R2 = 0.7
_ONE_OVER_F_BAND_HZ = (1, 13)  # over which the toolbox fits 1/f
_KURTOSIS = 12.0  # a Gaussian has 3

# How power and spectra are measured.
_POWER_WINDOW_S = 0.2  # power is compared as its means over windows of this length
_WELCH_SEGMENT_S = 2  # gives bins of 0.5 Hz

# A suspect with an alpha peak is always spared, or the rhythm would be removed with it.
_ALPHA_SEARCH_HZ = (7, 14)  # where the peak is sought
_PEAK_SMOOTHING_BINS = 3  # so that one high bin counts for less
_BELOW_ALPHA_HZ = (4, 6.5)  # the background on either side of the peak
_ABOVE_ALPHA_HZ = (15, 19)
_PEAK_OVER_FLANKS = 2.5  # the peak must exceed the higher of the two by this factor
_SLOW_HZ = (1, 3)  # and exceed this band too, where the eyes have their power

# Eyes: it follows the EOG closely (without one, it is spiky), and it is frontal and slow.
_FOLLOWS_CLOSELY = 0.5  # r of its power with that of the EOG
_FRONTAL_Y_M = 0  # an electrode is frontal if it lies ahead of this, in MNI space
_EYE_BAND_HZ = (1, 4)
_EYE_COMPARISON_HZ = (8, 13)
_EYE_RATIO = 3  # the first band's density must exceed the second's by this factor

# Muscle: its spectrum stays level or rises towards high frequencies, where the brain's falls.
_MUSCLE_BAND_HZ = (25, 40)
_MUSCLE_COMPARISON_HZ = (6, 15)
_MUSCLE_RATIO = 0.9  # the first band's density must exceed this share of the second's

# One electrode: a single channel holds most of its map.
_ONE_ELECTRODE_SHARE = 0.7  # of the map's sum of squares about its median
_ONE_ELECTRODE_MIN_CHANNELS = 19  # on a sparser cap, a brain source too may reach only one

# With no recorded EOG, one is taken from the electrodes nearest to these places, in MNI metres.
_EYES_M = np.array([[-0.033, 0.062, -0.035], [0.033, 0.062, -0.035]])
_EYE_TO_FOREHEAD_M = np.array([0, 0.02, 0.03])  # forward and up, for the vertical EOG
_CANTHI_M = np.array([[-0.07, 0.045, -0.02], [0.07, 0.045, -0.02]])  # for the horizontal EOG

# With no recorded EMG, one is taken from the EEG by a Butterworth high-pass.
_EMG_HIGH_PASS_HZ = 30
_EMG_HIGHEST_EDGE_OF_RATE = 0.4  # keeps the edge below the Nyquist frequency at low rates
_EMG_FILTER_ORDER = 4


@dataclass(frozen=True)
class Verdict:
    """Says why one component was taken for an artifact.

    A `spared` component met the papers' criteria but looks like brain, and is not removed.
    """

    component: int
    reason: str
    spared: bool = False


def judge(
    sources: Array,
    maps: Array,
    eeg: Array,
    body: dict[str, Array],
    positions: Array | None,
    rate_hz: float,
) -> list[Verdict]:
    """Return a verdict for each component that meets one of the papers' criteria.

    `sources` is samples × components, `maps` components × channels, `eeg` samples × channels and
    `positions` channels × 3 in MNI metres. `body` holds the recorded "EOG" and "EMG", if any.
    """
    witnesses = {"EMG": _muscle_band(eeg, rate_hz)} | frontal_eog(eeg, positions) | body
    powers = _power(sources, rate_hz)
    following = {
        name: _correlations(powers, _power(channels, rate_hz)).max(axis=1)
        for name, channels in witnesses.items()
    }
    segment = round(_WELCH_SEGMENT_S * rate_hz)
    frequencies, spectra = signal.welch(sources, rate_hz, nperseg=segment, axis=0)
    kurtoses = stats.kurtosis(sources, fisher=False)

    verdicts = []
    for component, spectrum in enumerate(spectra.T):
        reasons = [
            f"power follows the {name} (r = {r[component]:.2f})"
            for name, r in following.items()
            if r[component] > _POWER_CORRELATION
        ]
        if (fit := _one_over_f_fit(frequencies, spectrum)) > _ONE_OVER_F_R2:
            reasons.append(f"spectrum fits 1/f (R² = {fit:.2f})")
        if kurtoses[component] > _KURTOSIS:
            reasons.append(f"kurtosis is {kurtoses[component]:.0f}")
        if reasons:
            spiky = kurtoses[component] > _KURTOSIS
            ocular = following["EOG"][component] > _FOLLOWS_CLOSELY if "EOG" in following else spiky
            origin = _origin(maps[component], frequencies, spectrum, positions, ocular)
            verdicts.append(
                Verdict(component, f"{origin or 'brain-like'}: {'; '.join(reasons)}", not origin)
            )
    return verdicts


def _origin(
    scalp_map: Array, frequencies: Array, spectrum: Array, positions: Array | None, ocular: bool
) -> str | None:
    """Return "eyes", "muscle" or "one electrode", or None if the component looks like brain."""

    def level(band_hz: tuple[float, float]) -> float:
        band = spectrum[_within(frequencies, band_hz)]
        return float(band.mean()) if len(band) else 0.0

    smoothed = np.convolve(spectrum, np.ones(_PEAK_SMOOTHING_BINS) / _PEAK_SMOOTHING_BINS, "same")
    alpha = float(smoothed[_within(frequencies, _ALPHA_SEARCH_HZ)].max())
    flank = max(level(_BELOW_ALPHA_HZ), level(_ABOVE_ALPHA_HZ))
    if alpha > _PEAK_OVER_FLANKS * flank and alpha > level(_SLOW_HZ):
        return None
    weights = (scalp_map - np.median(scalp_map)) ** 2
    weights /= weights.sum()
    frontal = positions is None or positions[weights.argmax(), 1] > _FRONTAL_Y_M
    if ocular and frontal and level(_EYE_BAND_HZ) > _EYE_RATIO * level(_EYE_COMPARISON_HZ):
        return EYES
    if level(_MUSCLE_BAND_HZ) > _MUSCLE_RATIO * level(_MUSCLE_COMPARISON_HZ):
        return "muscle"
    if len(weights) >= _ONE_ELECTRODE_MIN_CHANNELS and weights.max() > _ONE_ELECTRODE_SHARE:
        return "one electrode"
    return None


def _within(frequencies: Array, band_hz: tuple[float, float]) -> Array:
    return (frequencies >= band_hz[0]) & (frequencies <= band_hz[1])


def frontal_eog(eeg: Array, positions: Array | None) -> dict[str, Array]:
    """Derive a vertical and a horizontal EOG (samples × 2) from the electrodes near the eyes.

    The result is empty if the positions are unknown or the cap has no frontal electrodes.
    """
    if positions is None:
        return {}

    def nearest(sites: Array) -> Array:
        return np.asarray(np.linalg.norm(positions[:, None] - sites, axis=2).argmin(axis=0))

    above = nearest(_EYES_M + _EYE_TO_FOREHEAD_M)
    beside = nearest(_CANTHI_M)
    if positions[above, 1].min() < _FRONTAL_Y_M:
        return {}
    return {"EOG": np.column_stack([eeg[:, above].mean(axis=1), eeg[:, beside] @ [1, -1]])}


def _muscle_band(eeg: Array, rate_hz: float) -> Array:
    """Derive an EMG (samples × 1): the band above 30 Hz in the channel that has most of it."""
    edge_hz = min(_EMG_HIGH_PASS_HZ, _EMG_HIGHEST_EDGE_OF_RATE * rate_hz)
    sections = signal.butter(_EMG_FILTER_ORDER, edge_hz, "highpass", fs=rate_hz, output="sos")
    fast = signal.sosfilt(sections, eeg, axis=0)
    return np.asarray(fast[:, [fast.var(axis=0).argmax()]])


def _power(samples: Array, rate_hz: float) -> Array:
    """Return the mean square in consecutive windows, as windows × columns."""
    width = round(_POWER_WINDOW_S * rate_hz)
    windows = samples[: len(samples) // width * width].reshape(-1, width, samples.shape[1])
    return np.asarray((windows**2).mean(axis=1))


def _correlations(left: Array, right: Array) -> Array:
    """Return Pearson's r of each column of `left` (rows) with each of `right` (columns)."""
    left, right = left - left.mean(axis=0), right - right.mean(axis=0)
    norms = np.outer(np.linalg.norm(left, axis=0), np.linalg.norm(right, axis=0))
    return np.asarray(left.T @ right / np.maximum(norms, 1e-100))


def _one_over_f_fit(frequencies: Array, spectrum: Array) -> float:
    """Return the R² of a spectrum against 1/f, or 0 if they correlate negatively."""
    band = _within(frequencies, _ONE_OVER_F_BAND_HZ)
    r = float(_correlations(1 / frequencies[band, None], spectrum[band, None])[0, 0])
    return max(r, 0.0) ** 2
