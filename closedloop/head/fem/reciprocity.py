"""Leadfields by reciprocity: one solution an electrode, however many the sources.

A unit dipole gives two electrodes the voltage ∇u, where u is the potential at its place when 1 A
enters by the first and leaves by the second (Wolters et al. 2004).
"""

from typing import Any

import numpy as np
from scipy.sparse import csr_array
from scipy.spatial import KDTree

from closedloop.arrays import Array
from closedloop.head.fem import elements
from closedloop.head.fem.conductor import Conductor
from closedloop.head.fem.solver import Solver
from closedloop.head.tissues.volume import look_up
from closedloop.head.warp import carry
from closedloop.progress import step

_TOLERANCE = 1e-4
_AT_ONCE = 32
_CONTACT_NODES = 12


def into_grey(conductor: Conductor, points: Array, farthest_m: float) -> tuple[Array, Array]:
    """Move each point outside grey matter to the nearest grey voxel's centre.

    Return the points, and whether each had to move no more than `farthest_m`.
    """
    centres = carry(conductor.to_head, np.argwhere(conductor.grey))
    away, nearest = KDTree(centres).query(points)
    within = look_up(conductor.grey, carry(np.linalg.inv(conductor.to_head), points))
    return np.where(within[:, None], points, centres[nearest]), within | (away <= farthest_m)


def gain(conductor: Conductor, electrodes: Array, points: Array) -> Array:
    """Return the leadfield (electrodes × points × 3, V per A m) against the electrodes' average.

    The points must lie in grey matter.
    """
    with step("Setting up the finite elements"):
        solver = Solver(conductor)
    contacts = _contacts(solver, electrodes)
    dipoles = _dipoles(conductor, solver, points)
    average = contacts.mean(axis=0)
    rows = np.empty((len(electrodes), len(points), 3), np.float32)
    starts = range(0, len(electrodes), _AT_ONCE)
    with step(f"Solving the head for {len(electrodes)} electrodes", len(starts)) as advance:
        for start in starts:
            currents = contacts[start : start + _AT_ONCE].T.toarray(order="C") - average[:, None]
            slopes = dipoles @ solver.potentials(currents, _TOLERANCE)
            rows[start : start + _AT_ONCE] = slopes.T.reshape(-1, len(points), 3)
            advance()
    return rows


def _contacts(solver: Solver, electrodes: Array) -> Any:
    """Return each electrode's shares of the scalp's nodes (sparse, electrodes × nodes).

    Sharing one among several nodes keeps it from snapping to the grid.
    """
    away, nearest = KDTree(solver.nodes[solver.scalp_nodes]).query(electrodes, _CONTACT_NODES + 1)
    shares = away[:, -1:] ** 2 - away[:, :-1] ** 2 + 1e-15
    shares /= shares.sum(axis=1, keepdims=True)
    places = np.indices(shares.shape)[0].ravel(), solver.scalp_nodes[nearest[:, :-1]].ravel()
    return csr_array((shares.ravel(), places), shape=(len(electrodes), len(solver.nodes)))


def _dipoles(conductor: Conductor, solver: Solver, points: Array) -> Any:
    """Return the sparse matrix, (points × 3) × nodes, from potentials to their gradient.

    The gradient is interpolated between the centres of grey voxels. The centres are where an
    element's gradient is most accurate. Other tissues are left out, because the gradient jumps at
    their border, as a dipole's strength would if it straddled one.
    """
    voxels = carry(np.linalg.inv(conductor.to_head), points)
    around = np.floor(voxels).astype(int)[:, None] + elements.CORNERS
    weights = np.prod(1 - np.abs(around - voxels[:, None]), axis=-1)
    weights *= look_up(conductor.grey, around)
    if not weights.any(axis=1).all():
        raise ValueError("Sources must lie in grey matter.")
    weights /= weights.sum(axis=1, keepdims=True)
    source, which = np.nonzero(weights)
    nodes = solver.numbers[tuple((around[source, which, None] + elements.CORNERS).T)].T
    slopes = elements.shape_gradients(conductor.to_head[:3, :3], np.full(3, 0.5))
    values, rows, columns = np.broadcast_arrays(
        weights[source, which, None, None] * slopes,
        3 * source[:, None, None] + np.arange(3),
        nodes[..., None],
    )
    places = rows.ravel(), columns.ravel()
    return csr_array((values.ravel(), places), shape=(3 * len(points), len(solver.nodes)))
