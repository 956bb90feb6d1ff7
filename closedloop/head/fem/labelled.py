"""A head from a labelled volume: the participant's own, or a template's warped to their T1."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import nibabel
import numpy as np
from scipy import ndimage

from closedloop.arrays import Array
from closedloop.errors import InputError
from closedloop.head import template
from closedloop.head.anatomy import segmentation, shapes, surfaces
from closedloop.head.anatomy.image import CROPPED_REMEDY, WORKING_MM, Volume, affine_mm
from closedloop.head.anatomy.registration import Registration, register
from closedloop.head.anatomy.segmentation import rays, towards, under_cap
from closedloop.head.anatomy.shapes import Shape
from closedloop.head.fem import skull
from closedloop.head.fem.labels import Labelled
from closedloop.head.fem.refining import FINE_M
from closedloop.head.fem.tissues import MILLI, Tissues, box, largest, look_up, per_code, regridded
from closedloop.head.mesh import unit
from closedloop.head.template import CENTRE
from closedloop.head.warp import carry
from closedloop.progress import step

# How a T1 shows each tissue, so that labels can be registered as an image is.
_BRIGHTNESS = per_code(
    dict.fromkeys(("white", "cerebellar_white", "brainstem", "fat"), 1.0)
    | dict.fromkeys(("grey", "cerebellar_grey"), 0.7)
    | dict.fromkeys(("skin", "muscle", "blood"), 0.4)
    | dict.fromkeys(("csf", "eyes", "spongy_bone", "compact_bone", "skull"), 0.2)
).astype(np.float32)
_LEAST_MATCH = 0.7
_RADII_M = np.arange(0.02, 0.19, 0.0005)
_NECK_END_M = -0.11
_MOST_STRETCH_M = 0.01
_SHORT_MNI_M = -0.08


def of_labels(labelled: Labelled, close_holes: bool) -> tuple[Shape, Tissues]:
    with step("Registering the labels to MNI space"):
        fit = _register(labelled)
    to_head = MILLI @ np.linalg.inv(fit.to_scan) @ labelled.affine
    codes = labelled.codes * largest(labelled.codes > 0)
    with step("Looking for holes in the skull"):
        tissues, holes = skull.enclose(codes, to_head, fit.warp.inverted(), close_holes)
    _check_covered(labelled.name, tissues)
    scalp = surfaces.surface_of(_scalp_radii(tissues) * 1e3, template.SCALP_VERTICES)
    image: Any = nibabel.Nifti1Image(tissues.layers(), labelled.affine)
    image.header.set_xyzt_units("mm")

    litres = tissues.inside.sum() * abs(np.linalg.det(labelled.affine)) / 1e6
    findings = [
        f"The labelled brain matches the MNI template with a correlation of {fit.match:.2f}, and "
        f"its skull holds {litres:.2f} litres."
    ]
    caveats = shapes.doubts(fit, litres)
    (findings if close_holes or not holes else caveats).append(_tell(labelled, holes, close_holes))
    if (lowest := scalp.vertices[:, 2].min()) > _SHORT_MNI_M:
        caveats.append(
            f"{labelled.name} ends at z = {lowest * 1e3:.0f} mm, just below the brain. No current "
            "flows lower, and electrodes on the cheeks or neck have no place on it."
        )
    shape = Shape(
        "the participant's head, from a labelled volume",
        (),
        scalp,
        shapes.fiducials_on(scalp, fit.warp),
        fit.warp,
        tissues=image,
        to_scan=fit.to_scan,
        findings=findings,
        caveats=caveats,
    )
    return shape, tissues


def _register(labelled: Labelled) -> Registration:
    fit = register(Volume(_BRIGHTNESS[labelled.codes], labelled.affine).resampled(WORKING_MM))
    if fit.match < _LEAST_MATCH:
        raise InputError(
            f"No brain was found in {labelled.name}: its CSF, grey and white matter correlate "
            f"with the template's at only {fit.match:.2f}. Check that --tissues suits this volume."
        )
    if fit.unseen > 0.01:
        raise InputError(
            f"{labelled.name} is cropped: {fit.unseen:.0%} of the brain lies outside it. "
            + CROPPED_REMEDY
        )
    return fit


def _along(volume: Array, tissues: Tissues) -> Array:
    points = CENTRE + rays()[:, None] * _RADII_M[:, None]
    return look_up(volume, carry(np.linalg.inv(tissues.to_head), points))


def _last(found: Array) -> Array:
    radii: Array = np.where(found, _RADII_M, _RADII_M[0]).max(axis=1) + 0.00025
    return radii


def _check_covered(name: str, tissues: Tissues) -> None:
    layers = _along(tissues.layers(), tissues)[under_cap()]
    for what, layer, most in (("scalp", 1, 0.03), ("skull", 2, 0.5)):
        covered = ((layers == layer) & (_last(layers == 3)[:, None] < _RADII_M)).any(axis=1)
        if (bare := 1 - covered.mean()) > most:
            raise InputError(
                f"{name} has no {what} over {bare:.0%} of the brain under a cap. Check that "
                "--tissues suits this volume, and that it is of the whole head."
            )


def _scalp_radii(tissues: Tissues) -> Array:
    head = _along(tissues.codes, tissues) > 0
    # Under a cap, whatever lies beyond a gap is no skin: a headphone, or a wrapped-around neck.
    beyond = _last(_along(tissues.inside, tissues))[:, None] + 0.01 < _RADII_M
    parted = np.logical_or.accumulate(~head & beyond, axis=1)
    crown = under_cap() & (rays()[:, 2] > 0.3)
    neck_end = (_NECK_END_M - CENTRE[2]) / np.minimum(rays()[:, 2], -1e-3)
    radii = np.minimum(_last(head & ~(parted & crown[:, None])), neck_end)
    return segmentation.smoothed(segmentation.median(radii), 7)


def _tell(labelled: Labelled, holes: Sequence[skull.Hole], closed: bool) -> str:
    if not holes:
        return (
            f"The skull has no hole of {skull.SMALLEST_HOLE_MM2:.0f} mm² or more, apart from the "
            "natural openings in its floor."
        )
    count = "a hole" if len(holes) == 1 else f"{len(holes)} holes"
    where = "; ".join(map(str, holes[:5])) + ("; and smaller ones" if len(holes) > 5 else "")
    if closed:
        return f"The skull in {labelled.name} had {count}, now closed: {where}."
    return (
        f"The skull in {labelled.name} has {count}, where current leaks: {where}. Unless that is "
        "real, correct the labels, or write close_holes = true in a table given as --tissues."
    )


def warped(model: Shape, tissues: Tissues, person: Shape) -> tuple[Shape, Tissues]:
    """A labelled head carried through MNI space onto a T1's, and stretched to meet its scalp."""
    to_mni, to_voxels = person.warp.inverted(), np.linalg.inv(tissues.to_head)

    def source(points: Array) -> Array:
        return carry(to_voxels, model.warp(to_mni(points)))

    # The warp is fitted to the brain, and knows nothing of how thick the skull and scalp are.
    arrived = person.warp(model.warp.inverted()(model.scalp.vertices)) - CENTRE
    reached = towards(rays(), np.linalg.norm(arrived, axis=1), unit(arrived))
    scalp, inner = (surfaces.reach(each, rays()) for each in (person.scalp, person.layers[2]))
    excess = np.clip(reached - scalp, -_MOST_STRETCH_M, _MOST_STRETCH_M) * under_cap()
    anchors = np.array([inner, scalp, segmentation.smoothed(excess, 37)])

    def stretched(points: Array) -> Array:
        away, directions = np.linalg.norm(points - CENTRE, axis=-1), unit(points - CENTRE + 1e-9)
        start, end, shift = towards(directions, anchors)
        moved: Array = (
            directions * (shift * np.clip((away - start) / (end - start), 0, 1))[..., None]
        )
        return moved + points

    # The mapping is smooth, so it is found at every other voxel and interpolated.
    sparse, grid = box(person.scalp.vertices, 0.012, 2 * FINE_M)
    places = source(stretched(carry(grid, np.moveaxis(np.indices(sparse), 0, -1))))
    zoom = 2 - 1 / np.array(sparse)
    voxels = np.stack([ndimage.zoom(places[..., a], zoom, np.float32, 1) for a in range(3)], -1)
    gaps = ndimage.maximum_filter(tissues.gaps, 3)
    codes, inside, gaps = (look_up(each, voxels) for each in (tissues.codes, tissues.inside, gaps))
    carried = Tissues(codes, grid @ np.diag([0.5, 0.5, 0.5, 1]), inside, gaps)
    return _on_person(model, person, carried), carried


def _on_person(model: Shape, person: Shape, tissues: Tissues) -> Shape:
    assert person.to_scan is not None
    radii, t1 = _scalp_radii(tissues), person.tissues
    scalp = surfaces.surface_of(radii * 1e3, template.SCALP_VERTICES)
    t1_to_head = MILLI @ np.linalg.inv(person.to_scan) @ affine_mm("the T1", t1)
    layers = regridded(tissues.layers(), np.linalg.inv(tissues.to_head) @ t1_to_head, t1.shape)
    apart_mm = np.abs(radii - surfaces.reach(person.scalp, rays()))[under_cap()].mean() * 1e3
    note = f"Under a cap, the warped scalp lies {apart_mm:.1f} mm from the T1's on average."
    return replace(
        person,
        description="the participant's head, from labels warped to a T1 image",
        layers=(),
        scalp=scalp,
        fiducials=shapes.fiducials_on(scalp, person.warp),
        tissues=nibabel.Nifti1Image(layers, t1.affine, t1.header),
        findings=[person.findings[0], *model.findings, note],
        caveats=[*person.caveats, *model.caveats],
    )
