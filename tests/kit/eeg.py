"""Made-up EEG with a known rhythm, made without any of the package's code."""

import mne
import numpy as np
from scipy.signal import lfilter

CAP_19 = "Fp1 Fp2 F7 F3 Fz F4 F8 T7 C3 Cz C4 T8 P7 P3 Pz P4 P8 O1 O2".split()  # noqa: SIM905


def rhythm(samples, rate_hz, random, frequency_hz=10.0, bandwidth_hz=0.7):
    """The analytic signal of a noise-driven oscillator, of unit RMS."""
    pole = np.exp((2j * np.pi * frequency_hz - np.pi * bandwidth_hz) / rate_hz)
    analytic = lfilter([1], [1, -pole], random.normal(size=(samples, 2)) @ [1, 1j])
    return analytic / analytic.real.std()


def resting(duration_s=40, rate_hz=250, labels=CAP_19, seed=0, alpha_uv=20, blinks=0):
    """An `mne.io.Raw`: smooth 1/f background, alpha at the back, and `blinks` blinks in front."""
    random, samples = np.random.default_rng(seed), round(duration_s * rate_hz)
    sites = mne.channels.make_standard_montage("fsaverage_1005").get_positions()["ch_pos"]
    positions = np.array([sites[label] for label in labels])

    def around(centres, width_m):
        away = np.linalg.norm(positions - np.reshape(centres, (-1, 1, 3)), axis=2)
        return np.exp(-((away / width_m) ** 2))

    keep = np.exp(-2 * np.pi * 3 / rate_hz)
    noise = lfilter([1], [1, -keep], random.normal(size=(samples, len(labels))), axis=0)
    background = noise @ around(positions, 0.08)
    eeg = 10 * background / background.std() + 0.7 * random.normal(size=background.shape)
    eeg += alpha_uv * rhythm(samples, rate_hz, random).real[:, None] * around(sites["Oz"], 0.07)
    onsets = np.zeros(samples)
    onsets[np.linspace(rate_hz, samples - rate_hz, blinks).astype(int)] = 250
    shape = np.hanning(round(0.35 * rate_hz)) ** 2
    eeg += lfilter(shape, [1], onsets)[:, None] * around(sites["Fpz"], 0.07)
    info = mne.create_info(list(labels), rate_hz, "eeg")
    return mne.io.RawArray(eeg.T * 1e-6, info, verbose="error")


def saved(raw, path):
    raw.save(path, verbose="error")
    return path
