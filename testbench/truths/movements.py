"""A forearm's EMG with known onsets of movement, and the score of the onsets that are found."""

import numpy as np
from scipy.signal import butter, sosfilt

NEAR_S = 0.5


def forearm(duration_s, rate_hz, snr_db, seed, rise_s=0.05, hum_hz=50):
    """Return EMG in µV, and the onsets in seconds of its movements, which last 1 to 6 s.

    The muscle's noise lies in 20–250 Hz, rises over `rise_s`, and then waxes and wanes by half.
    `snr_db` is its size over the 3 µV of noise at rest. Beside them are an offset, a drift, mains
    hum of 20 µV, a heartbeat of 30 µV, and about every 20 s an electrode's pop of 100 µV.
    """
    random, times = np.random.default_rng(seed), np.arange(round(duration_s * rate_hz)) / rate_hz
    size, onsets, at = np.zeros_like(times), [], random.uniform(3, 6)
    while at < duration_s - 2:
        length = random.uniform(1, 6)
        ramps = np.clip(np.minimum((times - at) / rise_s, (at + length - times) / 0.2), 0, 1)
        size += ramps * (1 + 0.5 * np.sin(2 * np.pi * random.uniform(0.5, 2) * (times - at)))
        onsets.append(at)
        at += length + random.uniform(2, 6)
    band = butter(2, [20, min(250, 0.45 * rate_hz)], "bandpass", fs=rate_hz, output="sos")
    muscle = sosfilt(band, random.normal(size=len(times)))
    emg = 3 * (random.normal(size=len(times)) + 10 ** (snr_db / 20) * size * muscle / muscle.std())
    emg += 5000 + 200 * np.sin(2 * np.pi * 0.3 * times) + 20 * np.sin(2 * np.pi * hum_hz * times)
    emg += 30 * np.exp(-(((times % 0.9 - 0.4) / 0.015) ** 2))
    for pop in random.uniform(0, duration_s, round(duration_s / 20)):
        emg += 100 * (times >= pop) * np.exp(-np.abs(times - pop) / 0.1)
    return emg, np.array(onsets)


def score(found_s, true_s):
    """Return the error in seconds of each onset that was found, the misses and the false alarms."""
    apart = np.subtract.outer(np.asarray(found_s, float), true_s)
    errors = [min(each, key=abs) for each in apart.T if (np.abs(each) <= NEAR_S).any()]
    return np.array(errors), len(true_s) - len(errors), len(found_s) - len(errors)
