"""FastICA run ten times, and its estimates clustered for stability (Himberg 2004)."""

import numpy as np
from scipy.cluster.hierarchy import cut_tree, linkage
from scipy.spatial.distance import squareform

from closedloop.arrays import Array

RUNS = 10
_MAX_ITERATIONS = 200
_TOLERANCE = 1e-4


def icasso(white: Array, random: np.random.Generator) -> tuple[Array, Array]:
    """Return the unmixing columns for white samples × dimensions, and each one's stability Iq.

    Iq is the mean |r| among a cluster's estimates, less their mean |r| with all the others.
    """
    count = white.shape[1]
    if count == 1:
        return np.ones((1, 1)), np.ones(1)
    estimates = np.hstack([_fastica(white, random) for _ in range(RUNS)])
    alike = np.minimum(np.abs(estimates.T @ estimates), 1)
    tree = linkage(squareform(1 - alike, checks=False), "average")
    clusters = cut_tree(tree, count)[:, 0]
    centres, stabilities = [], []
    for cluster in range(count):
        inside = clusters == cluster
        within = alike[np.ix_(inside, inside)]
        centres.append(estimates[:, inside][:, within.sum(axis=0).argmax()])
        # An estimate's likeness to itself is left out, or one that came once would score best.
        pairs = max(len(within), RUNS) * (max(len(within), RUNS) - 1)
        among = (within.sum() - len(within)) / pairs
        stabilities.append(max(among - alike[np.ix_(inside, ~inside)].mean(), 0))
    return np.column_stack(centres), np.array(stabilities)


def _fastica(white: Array, random: np.random.Generator) -> Array:
    """Run the symmetric fixed-point iteration with tanh (Hyvärinen 1999) from a random start."""
    white = white.astype(np.float32)
    unmixing = _orthogonal(random.normal(size=(white.shape[1],) * 2))
    for _ in range(_MAX_ITERATIONS):
        squashed = np.tanh(white @ unmixing.astype(np.float32))
        slopes = 1 - np.einsum("sc,sc->c", squashed, squashed) / len(white)
        before = unmixing
        unmixing = _orthogonal(white.T @ squashed / len(white) - unmixing * slopes)
        if 1 - np.abs((unmixing * before).sum(axis=0)).min() < _TOLERANCE:
            break
    return unmixing


def _orthogonal(matrix: Array) -> Array:
    left, _, right = np.linalg.svd(matrix)
    return np.asarray(left @ right)
