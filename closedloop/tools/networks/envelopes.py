"""Each source's power, second by second (Liu 2017, eq. 2 and 3).

A second's mean of jx² + jy² + jz² is ⟨K Kᵀ, C⟩, for the source's rows K of the inverse and the
second's covariance C. So no source's time series is ever formed.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import fft

from closedloop.arrays import Array, Band
from closedloop.tools.networks.chance import Probes
from closedloop.tools.networks.cleaning import Cleaned

# The bands of "broadband" weigh alike. "wide" is the paper's single band, in which each rhythm
# counts by its power, and so do the remains of the eyes in delta and of muscle in gamma.
BANDS: dict[str, tuple[Band, ...]] = {
    "broadband": ((4, 8), (8, 13), (13, 30)),
    "wide": ((1, 80),),
    "delta": ((1, 4),),
    "theta": ((4, 8),),
    "alpha": ((8, 13),),
    "beta": ((13, 30),),
    "gamma": ((30, 80),),
}
# Envelopes are so smooth in space that these sources tell all there is about their time courses.
SAMPLED = slice(None, None, 4)
# Times a source's median power. Beyond it, one twitch would outweigh minutes of EEG.
_CEILING = 20
# The regularised inverse passes next to nothing of further directions, however dense the cap.
_DIRECTIONS = 80
_BLOCK = 1000


@dataclass(frozen=True)
class Envelopes:
    """Holds each source's power in each second, as a ratio to that source's mean, less 1."""

    power: Array  # seconds × sources
    steady: Array  # seconds × sampled sources, of EEG whose power varies by chance alone
    spreads: Array  # probes × sources: what a rise in each one's power would add


def measure(
    cleaned: Cleaned, kernel: Array, probes: Probes, copies: int, random: np.random.Generator
) -> Envelopes:
    """Return a stretch's envelopes, with those of so many steady `copies` of it.

    `kernel` is the inverse, as channels × sources × 3.
    """
    seconds, fewer = reduced(cleaned.seconds, kernel)
    power, usual = _relative(source_power(seconds, fewer))
    steady, _ = _relative(source_power(steady_copies(seconds, copies, random), fewer[:, SAMPLED]))
    return Envelopes(power, steady, len(power) * probes.spreads(cleaned, kernel, usual))


def joined(parts: Sequence[Envelopes]) -> Envelopes:
    """Join several stretches' envelopes end to end, and add up their spreads."""
    power, steady = ([getattr(part, key) for part in parts] for key in ("power", "steady"))
    spreads = np.sum([part.spreads for part in parts], axis=0)
    return Envelopes(np.concatenate(power), np.concatenate(steady), spreads)


def source_power(seconds: Array, kernel: Array) -> Array:
    """Return the geometric mean of the bands' power (seconds × sources), to within a factor.

    `seconds` is bands × seconds × samples × channels, and `kernel` channels × sources × 3.
    """
    bands, count, _, channels = seconds.shape
    rows, columns = np.triu_indices(channels)
    upper = rows * channels + columns
    covariances = (seconds.swapaxes(2, 3) @ seconds).reshape(bands * count, -1).take(upper, axis=1)
    covariances *= np.where(rows == columns, 1, 2).astype(np.float32) / np.abs(covariances).mean()
    by_source = (kernel / np.abs(kernel).mean()).transpose(1, 0, 2).astype(np.float32, order="C")
    power = np.empty((count, len(by_source)), np.float32)
    for start in range(0, len(by_source), _BLOCK):
        block = by_source[start : start + _BLOCK]
        outer = (block @ block.swapaxes(1, 2).copy()).reshape(len(block), -1).take(upper, axis=1)
        by_band = np.maximum(covariances @ outer.T, 1e-9).reshape(bands, count, -1)
        power[:, start : start + _BLOCK] = np.exp(np.log(by_band).mean(axis=0))
    return power


def steady_copies(seconds: Array, copies: int, random: np.random.Generator) -> Array:
    """Return EEG with the same spectra and cross-spectra, whose power varies by chance alone.

    Each frequency is turned by one random angle in all channels (Prichard and Theiler 1994).
    """
    bands, count, width, channels = seconds.shape
    spectrum = fft.rfft(seconds.reshape(bands, -1, channels), axis=1)
    turns = np.exp(2j * np.pi * random.random((copies, spectrum.shape[1], 1))).astype(np.complex64)
    turned = [fft.irfft(spectrum * turn, count * width, axis=1) for turn in turns]
    return np.asarray(np.concatenate(turned, axis=1).reshape(bands, -1, width, channels))


def reduced(seconds: Array, kernel: Array) -> tuple[Array, Array]:
    """Return the EEG and the kernel on at most `_DIRECTIONS` virtual channels.

    These are the directions that carry most to the sources.
    """
    channels = len(kernel)
    if channels <= _DIRECTIONS:
        return seconds, kernel
    rows = (kernel / np.linalg.norm(kernel, axis=(0, 2), keepdims=True)).reshape(channels, -1)
    gains, directions = np.linalg.eigh(rows.astype(float) @ rows.T)
    passed = gains > 1e-10 * gains[-1]
    gains, directions = np.sqrt(gains[passed]), directions[:, passed]
    samples = seconds.reshape(-1, channels)
    weighted = directions * gains
    leading = np.linalg.eigh(weighted.T @ (samples.T @ samples) @ weighted)[1][:, -_DIRECTIONS:]
    fewer = seconds @ (weighted @ leading).astype(np.float32)
    return fewer, np.tensordot((directions / gains @ leading).T, kernel, 1)


def _relative(power: Array) -> tuple[Array, Array]:
    """Return each source's capped power over its mean in this stretch, less 1, and that mean.

    With the stretch's own mean, no change of gain or gel passes for a network.
    """
    power = np.minimum(power, _CEILING * np.median(power, axis=0))
    usual = power.mean(axis=0)
    return power / usual - 1, usual
