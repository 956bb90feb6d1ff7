"""The maps that sources with no network among them would give, through this cap and inverse.

Each is the spread of a few probes at random places, so it is as smooth as a real map, and smooth
in the same way. Turning the real maps about the brain instead, as fMRI's spin test does, takes too
much for a match here: the blur of EEG differs from place to place.
"""

from dataclasses import dataclass

import numpy as np

from closedloop.arrays import Array
from closedloop.tools.networks.cleaning import Cleaned

_OF_EACH_KIND = 1000
# From one rhythm's generator to a diffuse swell; as many maps are drawn of each.
_PROBES_IN_A_MAP = (1, 3, 10, 30)
_DRAWS = 10_000


@dataclass(frozen=True)
class Probes:
    """Holds random sources of power, from which the chance maps are made.

    Each is a new dipole at a place, or whatever the inverse already shows there.

    Dipoles alone would miss the person's own rhythms, and the noise that leaks to deep sources.
    """

    dipoles: Array  # probes × channels, on the scalp
    filters: Array  # probes × channels, rows of the inverse

    @classmethod
    def at_random(cls, gain: Array, kernel: Array, seed: int) -> "Probes":
        """Draw probes from a leadfield and its inverse, both channels × sources × 3.

        A seed gives every cap the same places.
        """
        random = np.random.default_rng(seed)
        places = np.resize(random.permutation(gain.shape[1]), (2, _OF_EACH_KIND))
        facing = random.normal(size=(_OF_EACH_KIND, 3))
        return cls(
            np.einsum("cpa,pa->pc", gain[:, places[0]], facing),
            np.einsum("cpa,pa->pc", kernel[:, places[1]], facing),
        )

    def spreads(self, cleaned: Cleaned, kernel: Array, usual: Array) -> Array:
        """Return what a rise in each probe would add to the sources' `usual` power.

        The result is probes × sources, and each row has unit length.
        """
        own = self.filters @ cleaned.covariance
        on_scalp = _unit(np.vstack([self.dipoles @ cleaned.spatial, own]))
        spreads = np.zeros((len(on_scalp), kernel.shape[1]), np.float32)
        for axis in (kernel / np.abs(kernel).max()).transpose(2, 0, 1):
            spreads += (on_scalp @ axis.astype(np.float32, order="C")) ** 2
        return _unit(spreads * (usual.mean() / usual))


def chance_r(spreads: Array, wanted: Array, random: np.random.Generator) -> Array:
    """Return the correlations of random mixtures of probes with the templates (draws × templates).

    `spreads` is probes × sources. `wanted` is sources × templates, centred and of unit length.
    """
    centred = spreads - spreads.mean(axis=1, keepdims=True)
    overlaps = centred @ centred.T
    along = centred @ wanted.astype(np.float32)
    draws = []
    for count in _PROBES_IN_A_MAP:
        chosen = random.integers(len(spreads), size=(_DRAWS, count))
        weights = random.exponential(size=chosen.shape) ** 2
        products = np.zeros((_DRAWS, wanted.shape[1]))
        squares = np.zeros(_DRAWS)
        for probe, weight in zip(chosen.T, weights.T, strict=True):
            products += weight[:, None] * along[probe]
            squares += weight * (overlaps[probe[:, None], chosen] * weights).sum(axis=1)
        draws.append(products / np.sqrt(squares)[:, None])
    return np.concatenate(draws)


def _unit(rows: Array) -> Array:
    return np.asarray(rows / np.linalg.norm(rows, axis=1, keepdims=True), np.float32)
