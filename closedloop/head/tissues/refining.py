"""Three layers made into five tissues: what is inside the skull becomes CSF, grey and white."""

from functools import cache
from typing import Any

import numpy as np
from scipy import ndimage

from closedloop.arrays import Array
from closedloop.head import template
from closedloop.head.anatomy.image import Volume, affine_mm
from closedloop.head.anatomy.segmentation import rays, towards
from closedloop.head.anatomy.surfaces import reach
from closedloop.head.leadfield import cached
from closedloop.head.model import Surface
from closedloop.head.tissues.volume import (
    CODES,
    MILLI,
    Tissues,
    box,
    look_up,
    read_tissues,
    regridded,
    write_tissues,
)
from closedloop.head.warp import Warp, carry

FINE_M = 0.001
_FLUID_M = 0.002  # under the skull, as the segmentation assumes
_BRAIN_CODES = np.array([CODES[name] for name in ("csf", "grey", "white")], np.uint8)
_BEARINGS = 240  # from pole to pole


def of_template() -> Tissues:
    return cached("tissues-1.npz", _template, write_tissues, read_tissues)


def _template() -> Tissues:
    shape, to_head = box(template.scalp().vertices, 0.002, FINE_M)
    shapes = (template.scalp_radii, template.outer_skull_radii, template.inner_skull_radii)
    layers = enclosed(np.array([each(rays()) for each in shapes]), shape, to_head)
    return _refined(layers, to_head, Warp(), None)


def of_layers(
    file: Any, to_scan: Array, scalp: Surface, warp: Warp, image: Volume | None = None
) -> Tissues:
    """Return five tissues from a head's tissues.nii.gz, and its bias-free T1 if that is at hand."""
    return _refined(*layers_within(file, to_scan, scalp), warp, image)


def layers_within(file: Any, to_scan: Array, scalp: Surface) -> tuple[Array, Array]:
    """Return tissues.nii.gz on a fine grid in the head's own frame, and that grid's affine."""
    shape, grid = box(scalp.vertices, 0.01, FINE_M)
    to_head = MILLI @ np.linalg.inv(to_scan) @ affine_mm("tissues.nii.gz", file)
    seen = regridded(np.asarray(file.dataobj, np.uint8) + 1, np.linalg.inv(to_head) @ grid, shape)
    # Beyond the image, the neck is the one that electrodes are fitted to.
    beyond = enclosed(reach(scalp, rays())[None], shape, grid)
    return np.where(seen > 0, seen - 1, beyond), grid


def enclosed(radii: Array, shape: tuple[int, ...], to_head: Array) -> Array:
    """Return how many of some surfaces (radii along `rays`) each voxel lies within."""
    step = np.pi / _BEARINGS
    down, around = np.mgrid[: _BEARINGS + 1, -_BEARINGS : _BEARINGS + 1] * step
    bearings = np.sin(down) * np.cos(around), np.sin(down) * np.sin(around), np.cos(down)
    table = towards(np.stack(bearings, axis=-1), radii).astype(np.float32)
    x, y, z = (
        (start + np.arange(size) * FINE_M).astype(np.float32)
        for start, size in zip(to_head[:3, 3] - template.CENTRE, shape, strict=True)
    )
    ring = np.hypot(x[:, None], y)[..., None]
    row = np.rint(np.arctan2(ring, z) / step).astype(np.int16)
    column = np.rint(np.arctan2(y, x[:, None]) / step).astype(np.int16)[..., None] + _BEARINGS
    away = np.hypot(ring, z)
    return np.asarray(np.sum([away < each[row, column] for each in table], axis=0, dtype=np.uint8))


def _refined(layers: Array, to_head: Array, warp: Warp, image: Volume | None) -> Tissues:
    codes = np.array([CODES[name] for name in ("air", "skin", "skull", "csf")], np.uint8)[layers]
    inside = layers == 3
    steps = round(_FLUID_M / FINE_M)
    ball = np.linalg.norm(np.indices([2 * steps + 1] * 3) - steps, axis=0) <= steps + 0.3
    deep = ndimage.binary_erosion(inside, ball)
    points = carry(to_head, np.argwhere(deep))
    chances = _priors(warp.inverted()(points))
    if image is not None:
        chances = _posteriors(chances, image.at(points * 1e3))
    codes[deep] = _BRAIN_CODES[chances.argmax(axis=0)]
    return Tissues(codes, to_head, inside, np.zeros(codes.shape, bool))


@cache
def _maps() -> tuple[Array, Array, Array]:
    from nilearn.datasets import load_mni152_gm_template, load_mni152_wm_template

    grey, white = load_mni152_gm_template(resolution=1), load_mni152_wm_template(resolution=1)
    return grey.get_fdata(dtype=np.float32), white.get_fdata(dtype=np.float32), grey.affine


def _priors(mni: Array) -> Array:
    """Return the probabilities of CSF, grey and white (3 × points) in the MNI template."""
    *maps, affine = _maps()
    voxels = carry(np.linalg.inv(affine), mni * 1e3)
    grey, white = (look_up(each, voxels) for each in maps)
    return np.array([np.maximum(1 - grey - white, 0), grey, white])


def _posteriors(priors: Array, brightness: Array) -> Array:
    """Return the tissues' probabilities (3 × points), given the T1's brightness too.

    The model is a mixture of three Gaussians with one spread, fitted by expectation and
    maximisation.
    """
    # The template's folds are not the participant's, so within its brain it only hints.
    hints = priors + 0.3 * (1 - priors[0])
    chances = priors / priors.sum(axis=0)
    for _ in range(8):
        means = chances @ brightness / chances.sum(axis=1)
        squares = (brightness - means[:, None]) ** 2
        spread = (chances * squares).sum() / len(brightness)
        chances = hints * (np.exp(-0.5 * squares / spread) + 1e-12)
        chances /= chances.sum(axis=0)
    return np.asarray(chances)
