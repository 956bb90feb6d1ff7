"""LORETA's prior (Pascual-Marqui 1994, 1999): P = (Ω Bᵀ B Ω)⁻¹, which favours smooth currents.

Ω holds the size of each source's leadfield, and B = A − I is a discrete Laplacian, applied to each
of the three axes alike. On a grid, A gives each of a source's n neighbours the weight
(1/6 + 1/n) / 2. The weights add up to less than 1 at the grid's edge, which makes B invertible.

A cortical surface has neither a grid nor an edge. There A is the mean of the nearest sources,
lowered so that the smoothing fades over a fixed distance.
"""

from itertools import combinations

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu
from scipy.spatial import KDTree

from closedloop.arrays import Array

_NEIGHBOURS = 6
_OFF_GRID = 0.01  # of a step
# The edges of grey matter make the smoothing on a 6 mm grid fade over about this distance.
_FADING_M = 0.008


def smoothed_leadfield(lead: Array, points: Array) -> Array:
    """Return L P for a leadfield L (channels × sources × 3) and its points (sources × 3, m)."""
    channels, sources, axes = lead.shape
    sizes = np.sqrt(np.einsum("csk,csk->s", lead, lead))[:, None]
    laplacian = splu(sparse.csc_array(_neighbour_weights(points) - sparse.eye(sources)))
    columns = lead.transpose(1, 0, 2).reshape(sources, -1) / sizes
    columns = laplacian.solve(laplacian.solve(columns, "T")) / sizes
    return np.asarray(columns.reshape(sources, channels, axes).transpose(1, 0, 2))


def _neighbour_weights(points: Array) -> sparse.csr_array:
    """Return A, as sources × sources."""
    steps = _grid_steps(points)
    away, nearest = _nearest(points if steps is None else steps)
    near = np.isfinite(away) if steps is None else away == 1
    pairs = (near.nonzero()[0], nearest[near])
    links = sparse.csr_array((np.ones(near.sum()), pairs), (len(points), len(points)))
    links = links.maximum(links.T)
    shares = 1 / np.maximum(links.sum(axis=1), 1)
    if steps is None:
        weights = shares / (1 + (np.median(away[near]) / (2 * _FADING_M)) ** 2)
    else:
        weights = (1 / _NEIGHBOURS + shares) / 2
    return sparse.csr_array(links.multiply(weights[:, None]))


def _grid_steps(points: Array) -> Array | None:
    """Return each point's place in whole steps of their grid, or None if they form none.

    An imported grid is turned and stretched in MNI space, so its axes are read off an inner point.
    """
    if len(points) <= _NEIGHBOURS:
        return None
    away, nearest = _nearest(points)
    inner = away[:, -1].argmin()
    offsets = points - points[inner]
    for axes in map(np.array, combinations(offsets[nearest[inner]], 3)):
        if abs(np.linalg.det(axes)) > np.linalg.norm(axes, axis=1).prod() / 2:
            steps = offsets @ np.linalg.inv(axes)
            return steps.round() if np.abs(steps - steps.round()).max() < _OFF_GRID else None
    return None


def _nearest(points: Array) -> tuple[Array, Array]:
    """Return the distances and the indices of each point's nearest others."""
    away, nearest = KDTree(points).query(points, _NEIGHBOURS + 1)
    return away[:, 1:], nearest[:, 1:]
