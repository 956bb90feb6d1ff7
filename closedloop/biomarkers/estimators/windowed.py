"""What spectral biomarkers share: a sliding window, cut into overlapping tapered segments."""

import math
from collections.abc import Callable

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from closedloop.arrays import Array
from closedloop.biomarkers.base import Training
from closedloop.dsp.ring_buffer import RingBuffer, pieces

_EVERY_S = 0.05


class Windowed:
    """A measure of the newest `span_s`, taken 20 times a second on the sample count."""

    def __init__(self, training: Training, measure: Callable[[Array], float]) -> None:
        length = round(training.settings.memory_s * training.rate_hz)
        self._window = RingBuffer(length, training.signals.shape[1])
        self._hop = max(1, round(_EVERY_S * training.rate_hz))
        self._measure = measure
        self._value = math.nan

    def __call__(self, samples: Array) -> float:
        window = self._window
        for cut in pieces(window.count, len(samples), self._hop):
            window.push(samples[cut])
            last_due = len(samples) - cut.stop < self._hop
            if window.full and window.count % self._hop == 0 and last_due:
                self._value = self._measure(window.samples)
        return self._value


def segments(samples: Array, length: int, step: int) -> Array:
    """Return segments × signals × samples, of which the last ends on the newest sample."""
    first = (len(samples) - length) % step
    return np.asarray(sliding_window_view(samples[first:], length, axis=0)[::step])


def fourier_kernel(length: int, frequencies_hz: Array, rate_hz: float) -> Array:
    """Return the matrix (samples × frequencies) that removes the mean, tapers and transforms."""
    turns = np.outer(np.arange(length) / rate_hz, frequencies_hz)
    kernel = np.hanning(length)[:, None] * np.exp(-2j * np.pi * turns)
    return np.asarray(kernel - kernel.mean(axis=0))
