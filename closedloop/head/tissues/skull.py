"""What lies inside a labelled skull, and where the skull is open.

Labels don't tell: dura and sinuses may be called skin, and CSF runs down the spine. So the soft
tissue is flooded from the brain and from the skin, widest passages first. The two floods meet at
the narrowest place of every way through the bone.
"""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from closedloop.arrays import Array
from closedloop.head.tissues.volume import BONE, BRAIN, GREY, Tissues, largest
from closedloop.head.warp import Warp, carry

_DRY, _INSIDE, _OUTSIDE, _WALL = range(4)
_WIDEST_M = 0.008
# Smaller ones are closed: a voxel of the mesh could only make them larger.
SMALLEST_HOLE_MM2 = 10.0
# In MNI metres: the skull's floor, from the foramen magnum to the orbits, is open by nature.
_FLOOR = np.array([[-0.05, -0.065, -np.inf], [0.05, 0.07, -0.012]])


@dataclass(frozen=True)
class Hole:
    """Describes an opening in the skull that is no natural one, by its centre and its area."""

    mni_mm: Array
    area_mm2: float

    def __str__(self) -> str:
        x, y, z = (int(each) for each in np.rint(self.mni_mm))
        side = "left" if x < -15 else "right" if x > 15 else "midline"
        part = "front" if y > 25 else "back" if y < -65 else "top" if z > 45 else "side"
        part = "base" if z < -40 else part
        return f"{self.area_mm2:,.0f} mm² at MNI ({x}, {y}, {z}) mm ({side}, {part})"


def enclose(
    codes: Array, to_head: Array, to_mni: Warp, close: bool
) -> tuple[Tissues, list[Hole], float]:
    """Return the tissues, the skull's unnatural holes, and the mm² open in its floor.

    If `close`, the holes are shut.
    """
    nowhere = np.zeros(codes.shape, bool)
    zones = _flooded(Tissues(codes, to_head, nowhere, nowhere))
    inside, outside = zones == _INSIDE, zones == _OUTSIDE
    # For each axis, how many faces a voxel of the inside shares with the outside.
    voxels = np.argwhere(inside & ndimage.binary_dilation(outside))
    steps = np.eye(3, dtype=int)[:, None]
    faces = np.sum([outside[tuple((voxels + s * steps).T)] for s in (1, -1)], axis=0)
    sides_mm = np.linalg.norm(to_head[:3, :3], axis=0) * 1e3
    areas_mm2 = faces * sides_mm.prod() / sides_mm
    voxels = voxels - 1

    mni = to_mni(carry(to_head, voxels))
    natural = ((mni > _FLOOR[0]) & (mni < _FLOOR[1])).all(axis=1)
    gaps = nowhere.copy()
    gaps[tuple(voxels[~natural].T)] = True
    parts = ndimage.label(gaps, np.ones((3, 3, 3)))[0][tuple(voxels.T)]
    kept = natural.copy()
    holes = []
    for part in np.unique(parts[~natural]):
        own = parts == part
        # A slanted opening is a staircase, whose three projections give its true area.
        if (area_mm2 := float(np.linalg.norm(areas_mm2[own].sum(axis=0)))) >= SMALLEST_HOLE_MM2:
            holes.append(Hole(mni[own].mean(axis=0) * 1e3, area_mm2))
            kept[own] = not close
    gaps[tuple(voxels.T)] = kept
    tissues = Tissues(codes, to_head, inside[1:-1, 1:-1, 1:-1], gaps)
    floor_mm2 = float(np.linalg.norm(areas_mm2[natural].sum(axis=0)))
    return tissues, sorted(holes, key=lambda hole: -hole.area_mm2), floor_mm2


def _flooded(tissues: Tissues) -> Array:
    """Return each voxel's zone (inside, outside, wall or dry), on a grid padded by one voxel."""
    bone = np.pad(tissues.mask(*BONE), 1)
    air = np.pad(tissues.codes, 1) == 0
    zones = np.ascontiguousarray((bone | air) * np.uint8(_WALL))
    zones[ndimage.binary_dilation(ndimage.label(air)[0] == 1) & (zones == _DRY)] = _OUTSIDE
    # Only grey matter is sure to be within: nerves and the spinal cord leave the skull.
    zones[np.pad(largest(tissues.mask(*BRAIN)) & tissues.mask(*GREY), 1)] = _INSIDE
    widths = ndimage.distance_transform_cdt(~bone).ravel()
    flat = zones.ravel()
    strides = [sign * stride for stride in zones.strides for sign in (1, -1)]
    voxel_m = np.linalg.norm(tissues.to_head[:3, :3], axis=0).mean()
    front = np.flatnonzero((flat == _INSIDE) | (flat == _OUTSIDE))
    for width in range(max(round(_WIDEST_M / voxel_m), 1), 0, -1):
        waiting = []
        while len(front):
            reached = []
            for stride in strides:
                dry = front[flat[front + stride] == _DRY]
                fits = widths[dry + stride] >= width
                flat[dry[fits] + stride] = flat[dry[fits]]
                reached.append(dry[fits] + stride)
                waiting.append(dry[~fits])
            front = np.concatenate(reached)
        front = np.unique(np.concatenate([front, *waiting]))
    return zones
