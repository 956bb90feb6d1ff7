"""The maps that sources with no network among them would give, through this cap and inverse.

Each is the spread of a few dipoles at random places, so it is as smooth as a real map, and smooth
in the same way. Turning the real maps about the brain instead, as fMRI's spin test does, takes too
much for a match here: the blur of EEG differs from place to place.
"""

import numpy as np

from closedloop.arrays import Array

PROBES = 2000
# From one rhythm's generator to a diffuse swell; as many maps are drawn of each.
_DIPOLES, _DRAWS = (1, 3, 10, 30), 10_000


class Probes:
    """Dipoles at random sources, facing at random."""

    def __init__(self, sources: int, random: np.random.Generator) -> None:
        self.sources = np.resize(random.permutation(sources), PROBES)
        facing = random.normal(size=(PROBES, 3))
        self._facing = facing / np.linalg.norm(facing, axis=1, keepdims=True)

    def on_scalp(self, gain: Array) -> Array:
        """Probes × channels, from channels × sources × 3."""
        return np.asarray(np.einsum("cpa,pa->pc", gain[:, self.sources], self._facing))


def chance_r(spreads: Array, wanted: Array, random: np.random.Generator) -> Array:
    """Draws × templates, from probes × sources, and sources × templates of unit length."""
    # A source is as likely to make a component as it is strong on the scalp.
    strength = np.linalg.norm(spreads, axis=1).astype(float)
    centred = spreads - spreads.mean(axis=1, keepdims=True)
    overlaps, along = centred @ centred.T, centred @ wanted.astype(np.float32)
    draws = []
    for count in _DIPOLES:
        chosen = random.choice(len(spreads), (_DRAWS, count), p=strength / strength.sum())
        weights = random.exponential(size=chosen.shape) ** 2
        products, squares = np.zeros((_DRAWS, wanted.shape[1])), np.zeros(_DRAWS)
        for probe, weight in zip(chosen.T, weights.T, strict=True):
            products += weight[:, None] * along[probe]
            squares += weight * (overlaps[probe[:, None], chosen] * weights).sum(axis=1)
        draws.append(products / np.sqrt(squares)[:, None])
    return np.concatenate(draws)
