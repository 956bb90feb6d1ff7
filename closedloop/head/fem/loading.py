"""The conductor of whichever head a session uses."""

from pathlib import Path

import numpy as np
from scipy import ndimage

from closedloop.errors import InputError
from closedloop.head import template
from closedloop.head.fem.conductor import Conductor
from closedloop.head.fem.tissues import CODES, Tissues, look_up
from closedloop.head.mesh import sphere_mesh
from closedloop.head.warp import carry
from closedloop.protocol.tissues import S_PER_M


def conductor_of(head_folder: Path | None, voxel_mm: float) -> Conductor:
    """Of the head that `closedloop head` left in a folder; without one, of the template."""
    from nilearn import datasets
    from scipy.spatial import KDTree

    if head_folder is not None:
        raise InputError("Only the template has a conductor. Leave --head out.")
    to_head = np.diag([voxel_mm / 1e3] * 3 + [1])
    to_head[:3, 3] = -0.1, -0.125, -0.12
    shape = (np.array([200, 235, 230]) / voxel_mm).astype(int)
    points = carry(to_head, np.moveaxis(np.indices(shape), 0, -1))
    away = np.linalg.norm(points - template.CENTRE, axis=-1)
    rays = sphere_mesh(6000)[0]
    ray = KDTree(rays).query((points - template.CENTRE) / (away[..., None] + 1e-9))[1]
    codes = np.zeros(shape, np.uint8)
    inner = away < template.inner_skull_radii(rays)[ray]
    sealed = ndimage.binary_dilation(inner, np.ones((3, 3, 3)))
    codes[away < template.scalp_radii(rays)[ray]] = CODES["skin"]
    codes[sealed | (away < template.outer_skull_radii(rays)[ray])] = CODES["skull"]
    images = datasets.load_mni152_gm_template(1), datasets.load_mni152_wm_template(1)
    grey, white = (
        look_up(each.get_fdata(), carry(np.linalg.inv(each.affine), points[inner] * 1e3))
        for each in images
    )
    kinds = np.array([CODES[name] for name in ("csf", "grey", "white")])
    codes[inner] = kinds[np.argmax([1 - grey - white, grey, white], axis=0)]
    parts = ndimage.label(codes > 0)[0]
    codes[parts != parts[inner][0]] = 0
    return Tissues(codes, to_head).conductor(S_PER_M)
