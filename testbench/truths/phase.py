"""A rhythm's true phase and size come from the whole recording, by non-causal filtering."""

import numpy as np
from scipy import signal


def average_referenced(eeg):
    return eeg - eeg.mean(axis=0)


def analytic(samples, band_hz, rate_hz):
    """The non-causal truth, along the last axis."""
    sections = signal.butter(4, band_hz, "bandpass", fs=rate_hz, output="sos")
    return signal.hilbert(signal.sosfiltfilt(sections, samples))


def locking(angles):
    """Phase-locking value, and mean angle in degrees."""
    mean = np.exp(1j * np.asarray(angles)).mean()
    return abs(mean), np.degrees(np.angle(mean))
