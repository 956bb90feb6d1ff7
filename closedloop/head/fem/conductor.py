"""A head as the finite elements see it: one conductivity a voxel."""

from dataclasses import dataclass

from closedloop.arrays import Array


@dataclass(frozen=True)
class Conductor:
    """Gives each voxel of a head its conductivity, and says which voxels are brain."""

    conductivity: Array  # 3-D, S/m; 0 is air
    grey: Array  # 3-D, true in grey matter
    brain: Array  # 3-D, true in grey and white matter
    to_head: Array  # 4 × 4, from the indices of voxel centres to the head's own frame in metres
