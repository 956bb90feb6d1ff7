"""Each source's power, second by second (Liu 2017, eq. 2 and 3).

A second's mean of jx² + jy² + jz² is ⟨K Kᵀ, C⟩, for the source's rows K of the inverse and the
second's covariance C. So no source's time series is ever formed.
"""

import numpy as np
from scipy import fft

from closedloop.arrays import Array, Band

BANDS: dict[str, Band] = {
    "broadband": (1, 80),
    "delta": (1, 4),
    "theta": (4, 8),
    "alpha": (8, 13),
    "beta": (13, 30),
    "gamma": (30, 80),
}
# The regularised inverse passes next to nothing of further directions, however dense the cap.
_DIRECTIONS = 80
_BLOCK = 1000


def reduced(seconds: Array, kernel: Array) -> tuple[Array, Array]:
    """The same two on fewer "channels": the directions that carry most to the sources."""
    channels = len(kernel)
    if channels <= _DIRECTIONS:
        return seconds, kernel
    rows = (kernel / np.linalg.norm(kernel, axis=(0, 2), keepdims=True)).reshape(channels, -1)
    values, vectors = np.linalg.eigh(rows @ rows.T)
    passed = values > 1e-10 * values[-1]
    values, vectors = np.sqrt(values[passed]), vectors[:, passed]
    samples = seconds.reshape(-1, channels) @ (vectors * values)
    leading = np.linalg.eigh(samples.T @ samples)[1][:, -_DIRECTIONS:]
    fewer = (samples @ leading).reshape(*seconds.shape[:2], -1).astype(np.float32)
    return fewer, np.tensordot((vectors / values @ leading).T, kernel, 1)


def log_power(seconds: Array, kernel: Array) -> Array:
    """Seconds × sources, from seconds × samples × channels and channels × sources × 3."""
    rows, columns = np.triu_indices(len(kernel))
    upper = rows * len(kernel) + columns
    covariances = (seconds.transpose(0, 2, 1) @ seconds).reshape(len(seconds), -1).take(upper, 1)
    covariances *= np.where(rows == columns, 1, 2).astype(np.float32) / seconds.shape[1]
    by_source = np.ascontiguousarray(kernel.transpose(1, 0, 2), np.float32)
    power = np.empty((len(seconds), len(by_source)), np.float32)
    for start in range(0, len(by_source), _BLOCK):
        block = by_source[start : start + _BLOCK]
        outer = (block @ block.transpose(0, 2, 1).copy()).reshape(len(block), -1).take(upper, 1)
        power[:, start : start + _BLOCK] = covariances @ outer.T
    return np.asarray(np.log(np.maximum(power, 1e-9 * power.mean(axis=0))))


def steady_copies(seconds: Array, copies: int, random: np.random.Generator) -> Array:
    """EEG with the same spectra and cross-spectra, whose power varies by chance alone.

    Each frequency is turned by one random angle in all channels (Prichard and Theiler 1994).
    """
    samples = seconds.reshape(-1, seconds.shape[2])
    spectrum = fft.rfft(samples, axis=0)
    turns = np.exp(2j * np.pi * random.random((copies, len(spectrum), 1))).astype(np.complex64)
    shuffled = [fft.irfft(spectrum * turn, len(samples), axis=0) for turn in turns]
    return np.concatenate(shuffled).reshape(-1, *seconds.shape[1:])
