"""From a fine volume of tissues to the voxels that are solved, with no new hole in the skull."""

from collections.abc import Mapping
from itertools import product

import numpy as np
from scipy import ndimage

from closedloop.arrays import Array
from closedloop.head.fem.conductor import Conductor
from closedloop.head.fem.resistance import restore_resistance
from closedloop.head.tissues.volume import (
    BONE,
    BRAIN,
    CODES,
    GREY,
    Tissues,
    box,
    largest,
    per_code,
    regridded,
)
from closedloop.head.warp import carry

_SAMPLES = 3  # along each edge of a voxel; odd, so that there is no tie
_INSIDE = 32  # added to the code of a tissue within the skull
_IS_BONE = np.isin(np.arange(2 * _INSIDE), [CODES[name] for name in BONE])


def conductor_from(fine: Tissues, coarse: Tissues, s_per_m: Mapping[str, float]) -> Conductor:
    """Give the coarse voxels conductivities, with the skull as resistive as the fine one."""
    conductivity = restore_resistance(fine, coarse, per_code(s_per_m))
    grey, brain = (coarse.mask(*names) & coarse.inside for names in (GREY, BRAIN))
    return Conductor(conductivity, grey, brain, coarse.to_head)


def coarsened(fine: Tissues, voxel_mm: float) -> Tissues:
    """Return the tissues on a grid of `voxel_mm`.

    Each voxel goes to the layer that most of it lies in, and to its commonest tissue there.
    """
    shape, to_head = _grid(fine, voxel_mm / 1e3)
    to_fine = np.linalg.inv(fine.to_head) @ to_head
    kinds, counts = _counted(fine.codes + fine.inside * np.uint8(_INSIDE), to_fine, shape)
    within = kinds > _INSIDE
    bony = _IS_BONE[kinds]
    soft = (kinds > 0) & ~within & ~bony
    n_inside, n_bone, n_soft = (counts[each].sum(axis=0) for each in (within, bony, soft))
    half = _SAMPLES**3 / 2

    inside = n_inside > half
    bone = ~inside & (n_inside + n_bone > half) & (n_bone > 0)
    gaps = np.zeros(shape, bool)
    places = np.rint(carry(np.linalg.inv(to_fine), np.argwhere(fine.gaps))).astype(int)
    gaps[tuple(np.clip(places, 0, np.subtract(shape, 1)).T)] = True
    gaps = _grown(gaps)
    bone |= _seal(inside, bone | gaps, n_bone)
    inside &= ~bone
    # However thin the scalp, it still covers the skull.
    head = (n_inside + n_bone + n_soft > half) | (ndimage.binary_dilation(bone) & (n_soft > 0))
    head = largest(head | bone)

    codes = np.zeros(shape, np.uint8)
    for layer, members in ((head, soft), (bone & head, bony), (inside & head, within)):
        totals = counts[members].sum(axis=(1, 2, 3), dtype=float)
        votes = counts[members][:, layer] + (totals / (totals.sum() + 1))[:, None]
        codes[layer] = kinds[members][votes.argmax(axis=0)] % _INSIDE
    return Tissues(codes, to_head, inside & head, gaps)


def _grid(fine: Tissues, voxel_m: float) -> tuple[tuple[int, ...], Array]:
    slabs = np.argwhere(fine.codes[::2, ::2, ::2]) * 2
    # Samples that fell between two fine voxels would all go one way, and shift the head.
    origin = fine.to_head[:3, 3]
    shape, to_head = box(carry(fine.to_head, slabs) - origin, voxel_m + 0.002, voxel_m)
    to_head[:3, 3] += origin
    return shape, to_head


def _counted(volume: Array, to_fine: Array, shape: tuple[int, ...]) -> tuple[Array, Array]:
    """Return the values in a volume, and how many of each coarse voxel's samples have each."""
    kinds = np.flatnonzero(np.bincount(volume.ravel())).astype(np.uint8)
    counts = np.zeros((len(kinds), *shape), np.uint8)
    for offset in product((np.arange(_SAMPLES) + 0.5) / _SAMPLES - 0.5, repeat=3):
        shifted = to_fine.copy()
        shifted[:3, 3] = carry(to_fine, np.array(offset))
        counts += regridded(volume, shifted, shape) == kinds[:, None, None, None]
    return kinds, counts


def _grown(mask: Array) -> Array:
    grown: Array = ndimage.maximum_filter(mask, 3)
    return grown


def _seal(inside: Array, spared: Array, boniness: Array) -> Array:
    """Return the voxels that must turn to bone, so that the inside nowhere touches the outside.

    Voxels that share only a corner share a node, and leak. The bonier of the two turns bone.
    """
    outside, inside = ~inside & ~spared, inside & ~spared
    turned: Array = outside & (
        ndimage.minimum_filter(np.where(inside, boniness, 255), 3) <= boniness
    )
    turned |= inside & _grown(outside & ~turned)
    return turned
