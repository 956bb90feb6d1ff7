"""Which components are artifacts (thesis §2.2.1.1; the thresholds of Liu 2017's toolbox).

The papers condemn a component if its power follows EOG or EMG power, its spectrum fits 1/f, or its
kurtosis is high. Brain components often pass one of these too, so those are spared that don't also
look like eyes, muscle or a single electrode.
"""

from dataclasses import dataclass

import numpy as np
from scipy import signal, stats

from closedloop.arrays import Array

_POWER_CORRELATION = 0.2
_ONE_OVER_F_R2 = 0.7
_KURTOSIS = 12.0
_FOLLOWS_CLOSELY = 0.5
_RHYTHM_PEAK = 2.5
_POWER_WINDOW_S = 0.2
# MNI metres. The EOG is taken from the electrodes nearest to these when none is recorded.
_EYES = np.array([[-0.033, 0.062, -0.035], [0.033, 0.062, -0.035]])
_CANTHI = np.array([[-0.07, 0.045, -0.02], [0.07, 0.045, -0.02]])


@dataclass(frozen=True)
class Verdict:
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
    """`sources` are samples × components; `body` holds the recorded "EOG" and "EMG", if any."""
    witnesses = {"EMG": _muscle_band(eeg, rate_hz)} | _frontal_eog(eeg, positions) | body
    powers = _power(sources, rate_hz)
    following = {
        name: _correlations(powers, _power(channels, rate_hz)).max(axis=1)
        for name, channels in witnesses.items()
    }
    frequencies, spectra = signal.welch(sources, rate_hz, nperseg=round(2 * rate_hz), axis=0)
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
    """What a component looks like, if not like brain."""

    def level(low_hz: float, high_hz: float) -> float:
        band = spectrum[(frequencies >= low_hz) & (frequencies <= high_hz)]
        return float(band.mean()) if len(band) else 0.0

    alpha = float(
        np.convolve(spectrum, np.ones(3) / 3, "same")[
            (frequencies >= 7) & (frequencies <= 14)
        ].max()
    )
    if alpha > _RHYTHM_PEAK * max(level(4, 6.5), level(15, 19)) and alpha > level(1, 3):
        return None
    weights = (scalp_map - np.median(scalp_map)) ** 2
    weights /= weights.sum()
    frontal = positions is None or positions[weights.argmax(), 1] > 0
    if ocular and frontal and level(1, 4) > 3 * level(8, 13):
        return "eyes"
    if level(25, 40) > 0.9 * level(6, 15):
        return "muscle"
    # On a sparse cap, a brain source too may reach one electrode only.
    return "one electrode" if len(weights) >= 19 and weights.max() > 0.7 else None


def _frontal_eog(eeg: Array, positions: Array | None) -> dict[str, Array]:
    if positions is None:
        return {}
    above, beside = (
        np.linalg.norm(positions[:, None] - sites, axis=2).argmin(axis=0)
        for sites in (_EYES + np.array([0, 0.02, 0.03]), _CANTHI)
    )
    if positions[above, 1].min() < 0:
        return {}
    return {"EOG": np.column_stack([eeg[:, above].mean(axis=1), eeg[:, beside] @ [1, -1]])}


def _muscle_band(eeg: Array, rate_hz: float) -> Array:
    """With no EMG channel: the band above 30 Hz in the channel that has most of it."""
    sections = signal.butter(4, min(30, 0.4 * rate_hz), "highpass", fs=rate_hz, output="sos")
    fast = signal.sosfilt(sections, eeg, axis=0)
    return np.asarray(fast[:, [fast.var(axis=0).argmax()]])


def _power(samples: Array, rate_hz: float) -> Array:
    width = round(_POWER_WINDOW_S * rate_hz)
    windows = samples[: len(samples) // width * width].reshape(-1, width, samples.shape[1])
    return np.asarray((windows**2).mean(axis=1))


def _correlations(left: Array, right: Array) -> Array:
    left, right = left - left.mean(axis=0), right - right.mean(axis=0)
    norms = np.outer(np.linalg.norm(left, axis=0), np.linalg.norm(right, axis=0))
    return np.asarray(left.T @ right / np.maximum(norms, 1e-100))


def _one_over_f_fit(frequencies: Array, spectrum: Array) -> float:
    band = (frequencies >= 1) & (frequencies <= 13)
    r = float(_correlations(1 / frequencies[band, None], spectrum[band, None])[0, 0])
    return max(r, 0.0) ** 2
