"""Trilinear hexahedra, one a voxel, with a node at every corner."""

from itertools import product
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from closedloop.arrays import Array

CORNERS = np.array(list(product((0, 1), repeat=3)))


def at_corner(nodal: Array, corner: Array) -> Array:
    """Return a view of the values on the grid of nodes, at one corner of every voxel."""
    sides = zip(corner, nodal.shape, strict=False)
    return nodal[tuple(slice(start, start + size - 1) for start, size in sides)]


def touched(voxels: Array) -> Array:
    """Return a mask of the nodes that are a corner of any of these voxels."""
    nodes = np.zeros(np.add(voxels.shape, 1), bool)
    for corner in CORNERS:
        at_corner(nodes, corner)[...] |= voxels
    return nodes


def numbered(nodes: Array) -> Array:
    """Number the nodes of a mask in their grid's order, with -1 where there is none."""
    numbers = np.full(nodes.shape, -1, np.int32)
    numbers[nodes] = np.arange(nodes.sum())
    return numbers


def corners_of(numbers: Array, voxels: Array) -> Array:
    """Return the node numbers (voxels × 8) of the voxels in a mask."""
    return np.transpose([at_corner(numbers, corner)[voxels] for corner in CORNERS])


def shape_gradients(edges: Array, within: Array) -> Array:
    """Return the gradients of a voxel's shape functions (corners × 3, per metre).

    `within` is the place in the voxel, from 0 to 1 on each axis. `edges` has one edge a column.
    """
    factors = np.where(CORNERS, within, 1 - within)
    others = np.roll(factors, 1, axis=1) * np.roll(factors, 2, axis=1)
    gradients: Array = ((2 * CORNERS - 1) * others) @ np.linalg.inv(edges)
    return gradients


def element_matrix(edges: Array) -> Array:
    """Return ∫ ∇φi · ∇φj over a voxel (8 × 8). Two Gauss points an axis make it exact."""
    slopes = [shape_gradients(edges, 0.5 + (corner - 0.5) / np.sqrt(3)) for corner in CORNERS]
    element: Array = sum(each @ each.T for each in slopes) * abs(np.linalg.det(edges)) / 8
    return element


def stiffness(conductivity: Array, edges: Array, numbers: Array) -> Any:
    """Return the sparse matrix K of K u = i (nodes × nodes), in siemens."""
    element = element_matrix(edges)
    # In a cube, nodes along one edge are not coupled, which saves 6 of 27 entries a row.
    coupled = np.argwhere(np.abs(element) > 1e-9 * element.max())
    steps = sorted({tuple(CORNERS[j] - CORNERS[i]) for i, j in coupled})
    places = np.argwhere(numbers >= 0).T + 1
    tissue = np.pad(conductivity, 1)
    padded = np.pad(numbers, 1, constant_values=-1)
    around = [tissue[tuple(places - corner[:, None])] for corner in CORNERS]
    values = np.zeros((len(steps), places.shape[1]))
    for i, j in coupled:
        values[steps.index(tuple(CORNERS[j] - CORNERS[i]))] += element[i, j] * around[i]
    columns = np.array([padded[tuple(places + np.array(step)[:, None])] for step in steps])
    kept = values.T != 0
    starts = np.concatenate([[0], np.cumsum(kept.sum(axis=1))]).astype(np.int32)
    return csr_array((values.T[kept], columns.T[kept], starts), shape=(len(kept), len(kept)))
