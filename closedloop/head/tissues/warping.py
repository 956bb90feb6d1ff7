"""A labelled template, carried through MNI space onto a participant's T1 (Liu et al. 2017)."""

from dataclasses import replace

import nibabel
import numpy as np
from scipy import ndimage

from closedloop.arrays import Array
from closedloop.head.anatomy.image import affine_mm
from closedloop.head.anatomy.segmentation import rays, smoothed, towards, under_cap
from closedloop.head.anatomy.shapes import Shape
from closedloop.head.anatomy.surfaces import reach
from closedloop.head.mesh import unit
from closedloop.head.template import CENTRE
from closedloop.head.tissues.refining import enclosed, layers_within
from closedloop.head.tissues.volume import CODES, MILLI, Tissues, look_up, regridded
from closedloop.head.warp import carry

_MOST_STRETCH_M = 0.01
_SKIN_M = 0.003
_STRIDE = 3


def warped(model: Shape, tissues: Tissues, person: Shape) -> tuple[Shape, Tissues]:
    """Warp the `tissues` of the head `model` onto `person`, and return its shape and tissues."""
    assert person.to_scan is not None
    # The warp is fitted to the brain, so the skull and scalp are stretched to meet the T1's skin.
    arrived = person.warp(model.warp.inverted()(model.scalp.vertices)) - CENTRE
    reached = towards(rays(), np.linalg.norm(arrived, axis=1), unit(arrived))
    scalp, inner = (reach(each, rays()) for each in (person.scalp, person.layers[2]))
    excess = smoothed(np.clip(reached - scalp, -_MOST_STRETCH_M, _MOST_STRETCH_M) * under_cap(), 37)

    def source(points: Array) -> Array:
        away = np.linalg.norm(points - CENTRE, axis=-1)
        directions = unit(points - CENTRE + 1e-9)
        start, end, shift = towards(directions, np.array([inner, scalp, excess]))
        points = (
            points + directions * (shift * np.clip((away - start) / (end - start), 0, 1))[..., None]
        )
        return carry(np.linalg.inv(tissues.to_head), model.warp(person.warp.inverted()(points)))

    layers, grid = layers_within(person.tissues, person.to_scan, person.scalp)
    # The mapping is smooth, so it is found sparsely and interpolated.
    sparse = np.moveaxis(np.indices(np.array(layers.shape) // _STRIDE + 2), 0, -1) * _STRIDE
    places = np.moveaxis(source(carry(grid, sparse)), -1, 0).astype(np.float32)
    steps = np.full(3, 1 / _STRIDE)
    voxels = np.stack(
        [ndimage.affine_transform(each, steps, 0, layers.shape, order=1) for each in places], -1
    )
    gaps = ndimage.maximum_filter(tissues.gaps, 3)
    codes, inside, gaps = (look_up(each, voxels) for each in (tissues.codes, tissues.inside, gaps))

    # The outline is the participant's own, with skin wherever the template falls short of it.
    beyond = enclosed((reached - excess - _SKIN_M)[None], layers.shape, grid) == 0
    codes[beyond & (codes == 0)] = CODES["skin"]
    codes[(layers == 0) & ~inside] = 0
    carried = Tissues(codes, grid, inside, gaps)

    t1 = person.tissues
    t1_to_head = MILLI @ np.linalg.inv(person.to_scan) @ affine_mm("the T1", t1)
    on_t1 = regridded(carried.layers(), np.linalg.inv(grid) @ t1_to_head, t1.shape)
    stretch_mm = np.abs(excess[under_cap()]).mean() * 1e3
    note = f"The labels' scalp was moved by {stretch_mm:.1f} mm on average, to meet the T1's."
    shape = replace(
        person,
        description="the participant's head, from labels warped to a T1 image",
        tissues=nibabel.Nifti1Image(on_t1, t1.affine, t1.header),
        findings=[person.findings[0], *model.findings, note],
        caveats=[*person.caveats, *model.caveats],
    )
    return shape, carried
