"""A head as a volume of tissues."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy import ndimage

from closedloop.arrays import Array
from closedloop.head.tissues.table import S_PER_M

# Stored heads hold these codes, so a new tissue goes at the end.
CODES = {name: code for code, name in enumerate(["air", *S_PER_M])}
GREY = ("grey", "cerebellar_grey")
BRAIN = (*GREY, "white", "cerebellar_white", "brainstem")
BONE = ("skull", "compact_bone", "spongy_bone")
FILE = "fem.npz"  # in a head's folder
MILLI = np.diag([1e-3, 1e-3, 1e-3, 1])  # an affine from millimetres to metres


@dataclass(frozen=True)
class Tissues:
    """Gives the tissue of each voxel of a head, and which voxels lie inside the skull."""

    codes: Array  # 3-D, of CODES
    to_head: Array  # from voxel indices to the head's own frame in metres
    inside: Array  # true for all inside the skull
    gaps: Array  # true where the inside is meant to meet the outside, with no bone between

    @property
    def names(self) -> list[str]:
        """These are the names of the tissues that are present, apart from air."""
        counts = np.bincount(self.codes.ravel(), minlength=len(CODES))
        return [name for name, code in CODES.items() if code and counts[code]]

    def mask(self, *names: str) -> Array:
        found: Array = np.array([name in names for name in CODES])[self.codes]
        return found

    def layers(self) -> Array:
        """Return each voxel's layer: 0 air, 1 scalp, 2 skull, 3 all inside the skull."""
        layers: Array = (self.codes > 0).astype(np.uint8) + self.mask(*BONE)
        layers[self.inside] = 3
        return layers


def write_tissues(path: Path, tissues: Tissues) -> None:
    np.savez_compressed(path, **vars(tissues))


def read_tissues(path: Path) -> Tissues:
    with path.open("rb") as file, np.load(file, allow_pickle=False) as arrays:
        return Tissues(**arrays)


def per_code(s_per_m: Mapping[str, float]) -> Array:
    """Turn values by tissue name into an array that tissue codes index, with 0 for the rest."""
    return np.array([s_per_m.get(name, 0.0) for name in CODES])


def box(points: Array, margin_m: float, voxel_m: float) -> tuple[tuple[int, ...], Array]:
    """Return the shape and affine of a grid along the head's axes that holds the points."""
    low = np.floor((points.min(axis=0) - margin_m) / voxel_m) * voxel_m
    to_head = np.diag([voxel_m, voxel_m, voxel_m, 1])
    to_head[:3, 3] = low
    return tuple(np.ceil((points.max(axis=0) + margin_m - low) / voxel_m).astype(int) + 1), to_head


def regridded(volume: Array, to_voxels: Array, shape: tuple[int, ...]) -> Array:
    """Resample a volume onto another grid, by nearest voxel and with 0 beyond the volume.

    `to_voxels` takes the new grid's indices to the volume's.
    """
    found: Array = ndimage.affine_transform(
        volume, to_voxels, 0, shape, order=0, mode="grid-constant"
    )
    return found


def largest(mask: Array) -> Array:
    """Return the largest part of a mask that hangs together by faces."""
    parts = ndimage.label(mask)[0]
    found: Array = parts == np.bincount(parts.ravel(), minlength=2)[1:].argmax() + 1
    return found


def look_up(volume: Array, voxels: Array) -> Array:
    """Return the nearest voxel's value for each of `voxels` (… × 3), or 0 beyond the volume."""
    nearest = np.floor(voxels + 0.5).astype(np.int32)
    within = ((nearest >= 0) & (nearest < volume.shape)).all(axis=-1)
    found = np.zeros(within.shape, volume.dtype)
    found[within] = volume[tuple(nearest[within].T)]
    return found
