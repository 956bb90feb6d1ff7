"""Giving a skull of voxels the resistance of the skull that it stands for.

A staircase of elements conducts better than the smooth shell does, since every step's corner is a
node of the tissue beside it; a sealed one is too thick; and thin tables of compact bone get lost.
So each patch of bone is scaled until it passes, for a volt across it, what the fine volume does.
"""

import numpy as np
from scipy import ndimage
from scipy.sparse import diags_array
from scipy.sparse.linalg import cg

from closedloop.arrays import Array
from closedloop.head.fem import elements
from closedloop.head.mesh import unit
from closedloop.head.tissues.volume import BONE, CODES, Tissues, look_up
from closedloop.head.warp import carry

_PATCH_M = 0.005
_STEP_M = 0.0005
_THINNEST_M, _THICKEST_M = 0.001, 0.016
_MOST_CHANGE = 5.0


def restore_resistance(fine: Tissues, coarse: Tissues, s_per_m: Array) -> Array:
    """Return each coarse voxel's conductivity (S/m), given that of each tissue code."""
    conductivity: Array = s_per_m[coarse.codes]
    bone = coarse.mask(*BONE)
    voxel_m = coarse.to_head[0, 0]

    def over_patch(values: Array) -> Array:
        full = np.zeros(bone.shape, np.float32)
        full[bone] = values
        smooth: Array = ndimage.gaussian_filter(full, _PATCH_M / voxel_m, truncate=3)[bone]
        return smooth

    watts, slopes = _across(coarse, bone, conductivity)
    normals = unit(np.transpose([over_patch(each) for each in slopes.T]) + 1e-9)
    # As the potential falls by 1 across the skull, its slope sums to the skull's area.
    areas = np.einsum("va,va->v", slopes, normals) * voxel_m**3
    ohm_m2, thickness_m = _along(fine, coarse, bone, normals, s_per_m)
    known = (thickness_m >= _THINNEST_M) & ~coarse.gaps[bone]
    wanted = over_patch(areas * known / np.where(known, ohm_m2, 1))
    # Bone that parts nothing, such as the jaw, carries next to no current and stays as it is.
    little = 1e-3 * watts.mean() + 1e-20
    ratio = (wanted + little) / (over_patch(watts * known) + little)
    conductivity[bone] *= np.clip(ratio, 1 / _MOST_CHANGE, _MOST_CHANGE)
    return conductivity


def _across(coarse: Tissues, bone: Array, conductivity: Array) -> tuple[Array, Array]:
    """Return each bone voxel's power and gradient, with 1 V inside the skull and 0 V outside."""
    edges = coarse.to_head[:3, :3]
    used = elements.touched(bone)
    numbers = elements.numbered(used)
    matrix = elements.stiffness(conductivity * bone, edges, numbers)
    inner = elements.touched(coarse.inside)[used]
    free = ~inner & ~elements.touched((coarse.codes > 0) & ~bone & ~coarse.inside)[used]
    volts = inner.astype(float)
    if free.any():
        within = matrix[free][:, free]
        scaling = diags_array(1 / within.diagonal())
        volts[free] = cg(within, -(matrix @ volts)[free], rtol=1e-4, M=scaling)[0]
    corners = volts[elements.corners_of(numbers, bone)]
    watts = np.einsum("vc,vc->v", corners @ elements.element_matrix(edges), corners)
    return watts * conductivity[bone], corners @ elements.shape_gradients(edges, np.full(3, 0.5))


def _along(
    fine: Tissues, coarse: Tissues, bone: Array, normals: Array, s_per_m: Array
) -> tuple[Array, Array]:
    """Return ∫ dl/σ and ∫ dl through the fine bone, on each coarse bone voxel's normal."""
    resistivity = np.zeros(len(CODES))
    for name in set(BONE) & set(fine.names):
        resistivity[CODES[name]] = 1 / s_per_m[CODES[name]]
    voxels = np.argwhere(bone)
    voxel_m = coarse.to_head[0, 0]
    to_fine = np.linalg.inv(fine.to_head) @ coarse.to_head
    ohm_m2, thickness_m = np.zeros((2, len(voxels)))
    for sign in (1, -1):
        # A line ends a voxel beyond the coarse bone, lest it reach some other bone.
        ends = np.full(len(voxels), np.inf)
        for away in np.arange(_STEP_M / 2, _THICKEST_M, _STEP_M):
            going = np.flatnonzero(away < ends)
            places = voxels[going] + sign * away / voxel_m * normals[going]
            left = going[~look_up(bone, places)]
            ends[left] = np.minimum(ends[left], away + voxel_m)
            found = resistivity[look_up(fine.codes, carry(to_fine, places))]
            ohm_m2[going] += found * _STEP_M
            thickness_m[going] += (found > 0) * _STEP_M
    return ohm_m2, thickness_m
