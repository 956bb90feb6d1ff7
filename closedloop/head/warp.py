"""The mapping from MNI space into a head's own frame."""

from dataclasses import dataclass, field

import numpy as np
from scipy.ndimage import map_coordinates

from closedloop.arrays import Array


def carry(affine: Array, points: Array) -> Array:
    """Apply a 4 × 4 affine to points (… × 3)."""
    carried: Array = points @ affine[:3, :3].T + affine[:3, 3]
    return carried


@dataclass(frozen=True)
class Warp:
    """Maps points (… × 3, metres) by a smooth shift within MNI space, then by an affine map."""

    affine: Array = field(default_factory=lambda: np.eye(4))
    shifts: Array = field(default_factory=lambda: np.zeros((3, 1, 1, 1)))  # 3 × a grid
    to_grid: Array = field(default_factory=lambda: np.eye(4))

    def __call__(self, points: Array) -> Array:
        flat = np.reshape(points, (-1, 3))
        voxels = carry(self.to_grid, flat).T
        shift = [map_coordinates(axis, voxels, order=1, mode="nearest") for axis in self.shifts]
        return carry(self.affine, flat + np.transpose(shift)).reshape(np.shape(points))

    def inverted(self) -> "Warp":
        """Return the warp from the head's own frame back into MNI space."""
        grid = carry(
            np.linalg.inv(self.to_grid), np.moveaxis(np.indices(self.shifts[0].shape), 0, -1)
        )
        shifted = Warp(np.eye(4), self.shifts, self.to_grid)
        origins = grid
        for _ in range(8):
            origins = origins + grid - shifted(origins)
        back = np.linalg.inv(self.affine)
        shifts = np.moveaxis((origins - grid) @ self.affine[:3, :3].T, -1, 0)
        return Warp(back, np.ascontiguousarray(shifts), self.to_grid @ back)


def nearest_rigid(affine: Array, pivot: Array) -> Array:
    """Return the turn and shift most like `affine` that takes `pivot` to the same place."""
    left, _, right = np.linalg.svd(affine[:3, :3])
    rigid = np.eye(4)
    rigid[:3, :3] = left @ right
    rigid[:3, 3] = carry(affine, pivot) - rigid[:3, :3] @ pivot
    return rigid
