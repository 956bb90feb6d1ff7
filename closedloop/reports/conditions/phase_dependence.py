"""A permutation test of whether a response depends on the angle of its stimulus."""

from dataclasses import dataclass

import numpy as np
from scipy.stats import rankdata

from closedloop.arrays import Array

FEWEST_RESPONSES = 6
_PERMUTATIONS, _AT_ONCE = 5000, 250
_SAME_ANGLE = 0.98  # a phase-locking value over this leaves nothing to compare


@dataclass(frozen=True)
class PhaseDependence:
    """The result of that test."""

    count: int
    r: float  # the correlation of the responses' ranks with the best cosine of the angle
    preferred_deg: float  # where that cosine peaks
    p: float


def dependence_on_phase(angles_deg: Array, values: Array, doses: Array) -> PhaseDependence | None:
    """Test the values against the angles, or return None if they are too few or too alike.

    Values are ranked and shuffled only among those with the same label in `doses`, so that a
    stronger stimulus at one angle is not taken for an effect of the angle. Ranks keep one large
    response from deciding.
    """
    known = np.isfinite(angles_deg) & np.isfinite(values)
    turns, values, doses = np.exp(1j * np.radians(angles_deg[known])), values[known], doses[known]
    ranks, sums = np.zeros(len(values)), np.zeros(_PERMUTATIONS, complex)
    chance = np.random.default_rng(0)
    for dose in np.unique(doses):
        own = doses == dose
        if abs(turns[own].mean()) > _SAME_ANGLE:
            turns[own] = 0
            continue
        turns[own] -= turns[own].mean()
        ranks[own] = rankdata(values[own]) / (own.sum() + 1) - 0.5
        sums += _shuffled_sums(ranks[own], turns[own], chance)
    if (count := int(np.count_nonzero(turns))) < FEWEST_RESPONSES or not ranks.any():
        return None
    found = ranks @ turns
    cosine = (turns * np.exp(-1j * np.angle(found))).real
    as_large = np.count_nonzero(np.abs(sums) >= abs(found) * (1 - 1e-9))
    return PhaseDependence(
        count,
        float(abs(found) / np.linalg.norm(ranks) / np.linalg.norm(cosine)),
        float(np.angle(found, deg=True)),
        (as_large + 1) / (_PERMUTATIONS + 1),
    )


def _shuffled_sums(ranks: Array, turns: Array, chance: np.random.Generator) -> Array:
    copies = np.tile(ranks, (_AT_ONCE, 1))
    rounds = range(_PERMUTATIONS // _AT_ONCE)
    return np.concatenate([chance.permuted(copies, axis=1) @ turns for _ in rounds])
