"""Spatial filters that are fitted to one person's calibration, by MNE's SSD and CSP.

Spatio-spectral decomposition (Nikulin et al. 2011) finds the weights under which a band stands out
most from its flanks. Common spatial patterns (Koles et al. 1990) finds those under which its power
is largest in one condition against another.
"""

from dataclasses import dataclass

import mne
import numpy as np

from closedloop.arrays import Array, Band
from closedloop.dsp.analytic import true_analytic
from closedloop.errors import InputError, listing
from closedloop.protocol.tables.biomarkers import Biomarker

_FLANK_HZ = 2.0
# Many free weights would find a rhythm in any noise. So only the band's largest principal
# components are offered: one for so many independent samples of the band.
_SAMPLES_A_COMPONENT = 25
_SMALLEST_VARIANCE = 1e-4  # of the largest component's
_EPOCH_S = 1.0
_REACTION_S = 0.5
_LONGEST_CONDITION_S = 60.0
_FEWEST_EPOCHS = 6


@dataclass(frozen=True)
class SpatialFilter:
    """A fitted filter. Its output is the rhythm as the channel where it is largest records it."""

    weights: Array  # one for each channel offered
    pattern: Array  # the rhythm's size at each of them, with the largest as 1


def fit_spatial_filter(
    name: str,
    biomarker: Biomarker,
    signals: Array,
    calm: Array,
    markers: tuple[tuple[int, str], ...],
    rate_hz: float,
) -> SpatialFilter:
    """Fit a biomarker's filter on cleaned `signals` (samples × channels), less what isn't calm."""
    band_hz = biomarker.band_hz
    narrow = true_analytic(signals, band_hz, rate_hz).real
    covariance = narrow[calm].T @ narrow[calm] / np.count_nonzero(calm)
    independent = 2 * (band_hz[1] - band_hz[0]) * np.count_nonzero(calm) / rate_hz
    variances, directions = np.linalg.eigh(covariance)
    directions = directions[:, variances > _SMALLEST_VARIANCE * variances[-1]]
    directions = directions[:, -max(2, int(independent / _SAMPLES_A_COMPONENT)) :]
    if directions.shape[1] < 2:
        raise InputError(
            f"biomarkers.{name}: its channels hold only one independent signal, so there is no "
            "spatial filter to fit. Give more channels, or remove spatial_filter."
        )
    with mne.use_log_level("error"):
        if biomarker.between:
            conditions = [
                _epochs(name, each, narrow @ directions, calm, markers, rate_hz)
                for each in biomarker.between
            ]
            weights = directions @ _csp(*conditions)
        else:
            weights = directions @ _ssd(signals[calm] @ directions, band_hz, rate_hz)
    pattern = covariance @ weights / (weights @ covariance @ weights)  # Haufe et al. 2014
    peak = pattern[np.abs(pattern).argmax()]
    return SpatialFilter(weights * peak, pattern / peak)


def _ssd(signals: Array, band_hz: Band, rate_hz: float) -> Array:
    from mne.decoding import SSD  # slow to import, and seldom needed

    def passing(low_hz: float, high_hz: float) -> dict[str, object]:
        return {"l_freq": low_hz, "h_freq": high_hz, "method": "iir"}

    low_hz, high_hz = band_hz
    flanks = (max(low_hz - _FLANK_HZ, low_hz / 2), min(high_hz + _FLANK_HZ, 0.499 * rate_hz))
    ssd = SSD(rate_hz, passing(*band_hz), passing(*flanks), sort_by_spectral_ratio=False)
    return np.asarray(ssd.fit(signals.T).filters_[0])


def _csp(first: Array, second: Array) -> Array:
    from mne.decoding import CSP

    classes = np.repeat([0, 1], [len(first), len(second)])
    filters = CSP().fit(np.concatenate([first, second]), classes).filters_
    power, other = (np.mean((filters @ each) ** 2, axis=(0, 2)) for each in (first, second))
    return np.asarray(filters[np.argmax(power / other)])


def _epochs(
    name: str,
    condition: str,
    signals: Array,
    calm: Array,
    markers: tuple[tuple[int, str], ...],
    rate_hz: float,
) -> Array:
    """Return epochs × signals × samples. A condition lasts from its marker until the next one."""
    length, epochs = round(_EPOCH_S * rate_hz), []
    starts = np.array([*sorted(sample for sample, _ in markers), len(signals)])
    for start in (sample for sample, text in markers if text == condition):
        stop = min(
            starts[starts > start].min(initial=len(signals)), start + _LONGEST_CONDITION_S * rate_hz
        )
        for at in range(start + round(_REACTION_S * rate_hz), int(stop) - length + 1, length):
            if calm[at : at + length].all():
                epochs.append(signals[at : at + length].T)
    if len(epochs) < _FEWEST_EPOCHS:
        seen = listing(dict.fromkeys(text for _, text in markers)) or "none"
        raise InputError(
            f"biomarkers.{name}: the calibration has {len(epochs)} s after the marker "
            f"'{condition}', and CSP needs {_FEWEST_EPOCHS} (markers seen: {seen}). Give the "
            "calibration block cues, or calibrate on a recording with these markers."
        )
    return np.array(epochs)
