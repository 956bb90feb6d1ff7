"""The whole cap's flag for muscle means the same at any sampling rate."""

import numpy as np
import pytest
from scipy import signal

from closedloop.dsp.quality.flags import Quality

CHANNELS = 16


def noise(band_hz, rms_uv, rate_hz, seed):
    sections = signal.butter(4, band_hz, "bandpass", fs=rate_hz, output="sos")
    white = np.random.default_rng(seed).normal(size=(10 * rate_hz, CHANNELS))
    filtered = signal.sosfilt(sections, white, axis=0)
    return 1e-6 * rms_uv * filtered / filtered.std()


def share_flagged(added, rate_hz, length):
    resting, eeg = (noise((1, 45), 10, rate_hz, seed) for seed in (0, 1))
    quality = Quality(resting, resting, rate_hz, blinks=False)
    chunks = np.split(eeg + added, range(length, len(eeg), length))
    return np.mean([quality(each, each, trust_raw=False) == "muscle" for each in chunks])


@pytest.mark.parametrize(("rate_hz", "length"), [(250, 2), (1000, 1), (1024, 10), (5000, 50)])
def test_under_current_muscle_is_flagged_and_the_steps_of_renewed_gains_are_not(rate_hz, length):
    hops = np.arange(10 * rate_hz) // round(0.04 * rate_hz)
    steps = np.random.default_rng(2).normal(0, 10e-6, (hops[-1] + 1, CHANNELS))[hops]
    assert share_flagged(steps, rate_hz, length) == 0
    assert share_flagged(noise((35, 70), 30, rate_hz, seed=3), rate_hz, length) > 0.95
