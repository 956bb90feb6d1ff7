"""Independent components of the envelopes, in time or in space (Liu 2017, "Connectivity")."""

from dataclasses import dataclass

import numpy as np

from closedloop.analysis.networks.icasso import icasso
from closedloop.arrays import Array

KINDS = ("temporal", "spatial")
SECONDS_PER_COMPONENT = 10
_MODES = 60


@dataclass(frozen=True)
class Components:
    maps: Array  # sources × components, z-scored, their long tail positive
    stability: Array  # ICASSO's Iq
    modulation: Array  # its envelope's variance, over the most that steady noise reaches
    mdl: int  # how many components MDL found


def decompose(
    envelopes: Array,
    steady: Array,
    kind: str,
    count: int | None,
    fewest: int,
    random: np.random.Generator,
) -> Components:
    """`envelopes` are seconds × sources, centred; `steady` are those of steady copies."""
    scale = envelopes.std(axis=0)
    envelopes, steady = envelopes / scale, steady / scale
    most = len(envelopes) // SECONDS_PER_COMPONENT
    count = count or min(max(20, fewest), most)
    courses, sizes, patterns = principal(envelopes, count, random)
    if kind == "temporal":
        unmixing, stability = icasso(courses * np.sqrt(len(courses)), random)
        maps = patterns * sizes @ unmixing
    else:
        white = np.linalg.svd(patterns - patterns.mean(axis=0), full_matrices=False)[0]
        unmixing, stability = icasso(white * np.sqrt(len(white)), random)
        maps = white @ unmixing
    maps = (maps - maps.mean(axis=0)) / maps.std(axis=0)
    maps *= np.where((maps**3).sum(axis=0) < 0, -1, 1)
    weights = np.linalg.pinv(maps).T
    modulation = (envelopes @ weights).var(axis=0) / (steady @ weights).var(axis=0) / 2
    return Components(maps, stability, modulation, count)


def principal(data: Array, count: int, random: np.random.Generator) -> tuple[Array, Array, Array]:
    """The leading left vectors, singular values and right vectors, the vectors as columns."""
    from sklearn.utils.extmath import randomized_svd

    seed = int(random.integers(2**31))
    left, sizes, right = randomized_svd(data, count, n_oversamples=20, n_iter=4, random_state=seed)
    return left.astype(float), sizes.astype(float), right.T.astype(float)
