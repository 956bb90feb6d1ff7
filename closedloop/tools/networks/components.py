"""Independent components of the envelopes, in time or in space (Liu 2017, "Connectivity").

An inverse smears even chance fluctuations of power into large, smooth patterns, which a plain PCA
would keep and MDL would count. Both therefore work on envelopes whitened by those of steady EEG.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import eigh

from closedloop.arrays import Array
from closedloop.errors import InputError
from closedloop.tools.networks.envelopes import SAMPLED, Envelopes
from closedloop.tools.networks.icasso import icasso

KINDS = ("temporal", "spatial")
SECONDS_PER_COMPONENT = 10
# With no more components than templates, each artifact that is left would cost a network.
_COMPONENTS_PER_TEMPLATE = 2
_MODES = 40
_SECONDS_PER_MODE = 4
# Of the largest mode's variance; what is smaller is rounding.
_NEGLIGIBLE = 1e-9


@dataclass(frozen=True)
class Components:
    """Holds the independent components of the sources' power, the most modulated first."""

    maps: Array  # sources × components, z-scored, their long tail positive
    courses: Array  # seconds × components
    stability: Array  # ICASSO's Iq
    modulation: Array  # each one's variance, over what it has in steady EEG
    steady_limit: float  # the modulation that steady EEG itself can reach
    mdl: int  # how many components MDL found
    weights: Array  # seconds × components: a map is the sum of the seconds' power, so weighted


def decompose(
    envelopes: Envelopes, kind: str, count: int | None, templates: int, random: np.random.Generator
) -> Components:
    """Find the envelopes' "temporal" or "spatial" independent components, the strongest first.

    Without a `count`, it takes MDL's, but enough for that many `templates` to choose from.
    """
    seconds = len(envelopes.power)
    fewest = count or min(_COMPONENTS_PER_TEMPLATE * templates, seconds // SECONDS_PER_COMPONENT)
    modes = _modes(
        envelopes.steady, max(min(_MODES, seconds // _SECONDS_PER_MODE), 3 * fewest // 2)
    )
    if modes.shape[1] < (count or templates):
        raise InputError(
            f"This EEG has only {modes.shape[1]} independent patterns of power, too few for "
            f"{count or templates} components. Check that its channels differ, or ask for fewer."
        )
    own, steady = (x.astype(float) @ modes for x in (envelopes.power[:, SAMPLED], envelopes.steady))
    ratios, filters = eigh(own.T @ own / seconds, steady.T @ steady / len(steady))
    ratios, filters = np.maximum(ratios[::-1], 1e-12), filters[:, ::-1]
    mdl = description_order(ratios, seconds)
    count = count or min(max(mdl, fewest), seconds // SECONDS_PER_COMPONENT, len(ratios))

    white = own @ filters[:, :count] / np.sqrt(ratios[:count])
    patterns = (envelopes.power.T @ white.astype(np.float32)).astype(float)
    if kind == "temporal":
        unmixing, stability = icasso(white, random)
        maps = patterns @ unmixing
        weights = white @ unmixing
    else:
        basis, sizes, axes = np.linalg.svd(patterns - patterns.mean(axis=0), full_matrices=False)
        rotation, stability = icasso(basis * np.sqrt(len(basis)), random)
        maps = basis @ rotation
        unmixing = axes.T * sizes @ rotation
        weights = white @ (axes.T / sizes @ rotation)
    signs = np.where((maps**3).sum(axis=0) < 0, -1, 1)
    maps = maps * signs
    unmixing = unmixing * signs / np.linalg.norm(unmixing, axis=0)
    modulation = 1 / (unmixing**2 / ratios[:count, None]).sum(axis=0)
    order = np.argsort(-modulation)
    return Components(
        ((maps - maps.mean(axis=0)) / maps.std(axis=0))[:, order],
        (white @ unmixing)[:, order],
        stability[order],
        modulation[order],
        _largest_by_chance(len(ratios), seconds, len(steady)),
        mdl,
        (weights * signs / maps.std(axis=0))[:, order],
    )


def description_order(eigenvalues: Array, samples: int) -> int:
    """Count the eigenvalues, largest first, above white noise (MDL; Wax and Kailath 1985)."""
    size = len(eigenvalues)
    lengths = []
    for order in range(size):
        rest = eigenvalues[order:]
        misfit = samples * len(rest) * (np.log(rest.mean()) - np.log(rest).mean())
        parameters = 1 + size * order - order * (order - 1) / 2
        lengths.append(misfit + parameters * np.log(samples))
    return int(np.argmin(lengths))


def _modes(steady: Array, count: int) -> Array:
    """Return up to `count` patterns that the cap sees best, as sampled sources × modes.

    They come from the steady copies, so they favour no real swell.
    """
    size = steady.shape[1]
    covariance = (steady.T @ steady).astype(float)
    variances, modes = eigh(covariance, subset_by_index=(max(size - count, 0), size - 1))
    return np.asarray(modes[:, variances > _NEGLIGIBLE * variances[-1]])


def _largest_by_chance(size: int, samples: int, steady_samples: int) -> float:
    """Return the upper edge of one sample covariance's eigenvalues over another (Wachter 1980)."""
    own, steady = size / samples, size / steady_samples
    return float(((1 + np.sqrt(own + steady - own * steady)) / (1 - steady)) ** 2)
