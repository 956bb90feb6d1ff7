"""The mapping from MNI space into a head's own frame."""

from dataclasses import dataclass, field

import numpy as np
from scipy.ndimage import map_coordinates

from closedloop.arrays import Array


def carry(affine: Array, points: Array) -> Array:
    carried: Array = points @ affine[:3, :3].T + affine[:3, 3]
    return carried


@dataclass(frozen=True)
class Warp:
    """A smooth shift of each point within MNI space, then an affine map. Metres."""

    affine: Array = field(default_factory=lambda: np.eye(4))
    shifts: Array = field(default_factory=lambda: np.zeros((3, 1, 1, 1)))  # 3 × a grid
    to_grid: Array = field(default_factory=lambda: np.eye(4))

    def __call__(self, points: Array) -> Array:
        flat = np.reshape(points, (-1, 3))
        voxels = carry(self.to_grid, flat).T
        shift = [map_coordinates(axis, voxels, order=1, mode="nearest") for axis in self.shifts]
        return carry(self.affine, flat + np.transpose(shift)).reshape(np.shape(points))


def nearest_rigid(affine: Array, pivot: Array) -> Array:
    """The turn and shift that is most like `affine`, and takes `pivot` to the same place."""
    left, _, right = np.linalg.svd(affine[:3, :3])
    rigid = np.eye(4)
    rigid[:3, :3] = left @ right
    rigid[:3, 3] = carry(affine, pivot) - rigid[:3, :3] @ pivot
    return rigid
