"""A head from a labelled volume."""

from collections.abc import Sequence
from typing import Any

import nibabel
import numpy as np

from closedloop.arrays import Array
from closedloop.errors import InputError
from closedloop.head import template
from closedloop.head.anatomy import segmentation, shapes, surfaces
from closedloop.head.anatomy.image import CROPPED_REMEDY, WORKING_MM, Volume
from closedloop.head.anatomy.registration import Registration, register
from closedloop.head.anatomy.segmentation import rays, under_cap
from closedloop.head.anatomy.shapes import Shape
from closedloop.head.template import CENTRE
from closedloop.head.tissues import skull
from closedloop.head.tissues.labels import Labelled
from closedloop.head.tissues.volume import MILLI, Tissues, largest, look_up, per_code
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
_SHORT_M = -0.08
_MOST_OPEN_FLOOR_MM2 = 3000.0


def of_labels(labelled: Labelled, close_holes: bool, own: bool) -> tuple[Shape, Tissues]:
    """Register a labelled volume to MNI space, and return its shape and its tissues.

    `own` labels are the participant's; others are yet to be warped, and given a neck.
    """
    with step("Registering the labels to MNI space"):
        fit = _register(labelled)
    to_head = MILLI @ np.linalg.inv(fit.to_scan) @ labelled.affine
    codes = labelled.codes * largest(labelled.codes > 0)
    with step("Looking for holes in the skull"):
        tissues, holes, floor_mm2 = skull.enclose(codes, to_head, fit.warp.inverted(), close_holes)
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
    if floor_mm2 > _MOST_OPEN_FLOOR_MM2:
        caveats.append(
            f"The skull's floor is open over {floor_mm2 / 100:.0f} cm², far more than the foramen "
            "magnum and the orbits explain. Trust deep, temporal and orbital sources less."
        )
    if own and (lowest := scalp.vertices[:, 2].min()) > _SHORT_M:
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
    total = sum(hole.area_mm2 for hole in holes)
    count = "a hole" if len(holes) == 1 else f"{len(holes)} holes, of {total:,.0f} mm² in all"
    where = "; ".join(map(str, holes[:5])) + ("; and smaller ones" if len(holes) > 5 else "")
    if closed:
        return f"The skull in {labelled.name} had {count}, now closed: {where}."
    return (
        f"The skull in {labelled.name} has {count}, where current leaks: {where}. Unless that is "
        "real, correct the labels, or write close_holes = true in a table given as --tissues."
    )
