"""Scalp, outer skull and inner skull, as radii along rays from the head's centre. Millimetres.

Bone and the fluid under it are both dark in a T1. So the inner skull is laid just outside the
brain's edge, which is sought near the registered template's; the outer skull is where the dark
band ends.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy import ndimage
from scipy.spatial import KDTree

from closedloop.arrays import Array
from closedloop.errors import InputError
from closedloop.head import template
from closedloop.head.anatomy.image import CROPPED_REMEDY, WORKING_MM, Scan, Volume
from closedloop.head.anatomy.registration import CENTRE_MM, Registration, mni_brain
from closedloop.head.mesh import sphere_mesh, unit
from closedloop.head.warp import carry

_RAYS = 6000
_STEP_MM = 0.5
_RADII_MM = np.arange(20, 190, _STEP_MM)
_FLUID_AND_DURA_MM = 2.5
_USUAL_SKULL_MM = 6.0
_THICKEST_SKULL_MM = 12.0
_THINNEST_MM = 3.0
_NECK_END_MM = -110.0
_LEAST_MATCH = 0.7


@dataclass(frozen=True)
class Boundaries:
    """Holds the scalp and the two skull surfaces of an image, and a mask of the whole head."""

    radii_mm: Array  # scalp, outer skull, inner skull × rays()
    tissue: Volume  # 1 within the head, with its ears, face and neck
    guessed: float = 0.0  # the share of the scalp under a cap that the image doesn't show


@cache
def rays() -> Array:
    """Return the unit vectors (rays × 3) along which every surface's radii are given."""
    return sphere_mesh(_RAYS)[0]


@cache
def _neighbours(count: int) -> Array:
    found: Array = KDTree(rays()).query(rays(), count)[1]
    return found


def towards(directions: Array, radii: Array, known: Array | None = None) -> Array:
    """Interpolate radii (… × `known` directions, or … × rays) in other directions."""
    away, nearest = KDTree(rays() if known is None else known).query(directions, 4)
    weights = 1 / (away + 1e-3) ** 2
    between: Array = (radii[..., nearest] * weights).sum(axis=-1) / weights.sum(axis=-1)
    return between


def smoothed(values: Array, count: int = 19) -> Array:
    """Return for each ray the mean of `values` over its `count` nearest rays."""
    mean: Array = values[_neighbours(count)].mean(axis=1)
    return mean


def median(values: Array, count: int = 19) -> Array:
    """Return for each ray the median of `values` over its `count` nearest rays."""
    middle: Array = np.median(values[_neighbours(count)], axis=1)
    return middle


def _along(radii: Array) -> Array:
    """Return the points (rays × steps × 3) at some radii (steps, or rays × steps)."""
    points: Array = CENTRE_MM + rays()[:, None] * radii[..., None]
    return points


def _outermost(inside: Array) -> Array:
    last: Array = np.where(inside, _RADII_MM, _RADII_MM[0]).max(axis=1) + _STEP_MM / 2
    return last


def _carried(fit: Registration, radii_mm: Array) -> Array:
    """Return the radii of one of the template's surfaces, warped into the participant's head."""
    offsets = fit.warp(_along(radii_mm[:, None])[:, 0] / 1e3) * 1e3 - CENTRE_MM
    return towards(rays(), np.linalg.norm(offsets, axis=1), unit(offsets))


def _envelope(radii: Array) -> Array:
    """Bridge the fissures and sulci, as the dura does."""
    return smoothed(radii[_neighbours(37)].max(axis=1)[_neighbours(37)].min(axis=1), 7)


@cache
def _template_radii() -> tuple[Array, Array]:
    brain = _outermost(mni_brain().at(_along(_RADII_MM)) > 0.4)
    return _envelope(brain), template.scalp_radii(rays()) * 1e3


def under_cap() -> Array:
    """Return a mask of the rays that meet the scalp above a line from the brow to the inion."""
    _, forward, up = (rays() * _template_radii()[1][:, None] + CENTRE_MM).T
    above: Array = up > -10 + 0.2 * forward
    return above


def brain_beyond(fit: Registration, radii_mm: Array) -> float:
    """Return the share of directions in which the brain reaches well past a surface."""
    return float(np.mean(_carried(fit, _template_radii()[0]) > radii_mm + 5))


def check_match(name: str, fit: Registration) -> None:
    """Refuse a scan that matches the template poorly, or that cuts off part of the brain."""
    if fit.unseen > 0.01 and fit.match >= _LEAST_MATCH:
        raise InputError(
            f"{name} is cropped: {fit.unseen:.0%} of the brain lies outside it. {CROPPED_REMEDY}"
        )
    if fit.match < _LEAST_MATCH:
        raise InputError(
            f"No whole brain was found in {name}: it correlates with the template at only "
            f"{fit.match:.2f}. It may be cropped, very noisy, or not T1-weighted. Use a T1 of the "
            "whole head, in which white matter is brighter than grey."
        )


def segment(name: str, fit: Registration) -> Boundaries:
    """Find the scalp and the skull in a registered scan. Refuse a cropped or stripped one."""
    brain_prior, scalp_prior = (_carried(fit, radii) for radii in _template_radii())
    brain = _envelope(_brain_edge(fit.even, brain_prior))
    inner = smoothed(brain) + _FLUID_AND_DURA_MM

    tissue = head_mask(fit.even)
    points = _along(_RADII_MM)
    skin = _outermost((tissue.at(points) > 0.5) & tissue.covers(points))
    cut = ~tissue.covers(_along(skin[:, None] + 1.0))[:, 0]
    bare = skin < brain + 5
    if bare[under_cap()].mean() > 0.5:
        raise InputError(
            f"{name} is skull-stripped: there is no scalp around the brain. Use the original "
            "T1, from before brain extraction."
        )
    # Skin that only touches the image's edge is still where it belongs.
    missing = bare | (cut & (skin < inner + 0.6 * np.median((skin - inner)[under_cap()])))
    guessed = float(missing[under_cap()].mean())
    if guessed > 0.03:
        raise InputError(
            f"{name} is cropped: {guessed:.0%} of the scalp under a cap is missing from it. "
            + CROPPED_REMEDY
        )
    _check_brain_is_there(name, fit)

    guess = np.where(under_cap(), inner + np.median((skin - inner)[under_cap()]), scalp_prior)
    scalp = np.where(cut | bare, np.maximum(skin, guess), skin)
    neck_end = (_NECK_END_MM - CENTRE_MM[2]) / np.minimum(rays()[:, 2], -1e-3)
    scalp = smoothed(median(np.minimum(scalp, neck_end)), 7)
    inner = np.maximum(np.minimum(inner, scalp - 2 * _THINNEST_MM), inner - _FLUID_AND_DURA_MM)
    scalp = np.maximum(scalp, inner + 2 * _THINNEST_MM)
    return Boundaries(
        np.array([scalp, _outer_skull(fit.even, inner, scalp), inner]), tissue, guessed
    )


def _check_brain_is_there(name: str, fit: Registration) -> None:
    """Refuse an image in which part of the brain is blank.

    An image can be cropped by blanking part of it, which leaves its size as it was.
    """
    brain = mni_brain()
    points = carry(brain.affine, 4 * np.argwhere(brain.values[::4, ::4, ::4] > 0.6))
    blank = float((fit.even.at(fit.warp(points / 1e3) * 1e3) < 0.03).mean())
    if blank > 0.01:
        raise InputError(f"{name} is cropped: {blank:.0%} of the brain is blank. {CROPPED_REMEDY}")


def _brain_edge(image: Volume, prior: Array) -> Array:
    """Return the radii of the brain's edge.

    It is the steepest fall in brightness near the prior, with brain all the way up to it.
    """
    offsets = np.arange(-10, 8, _STEP_MM)
    profiles = np.minimum(image.at(_along(prior[:, None] + offsets)), 0.7)
    # Beyond the first dark gap, any further fall belongs to marrow or scalp.
    outside = offsets >= -4
    profiles[:, outside] = np.minimum.accumulate(profiles[:, outside], axis=1)
    fall = -ndimage.gaussian_filter1d(profiles, 1 / _STEP_MM, axis=1, order=1)
    score = (smoothed(fall, 7) + 1e-3) * np.exp(-0.5 * (offsets / 4) ** 2)
    edge: Array = prior + median(offsets[score.argmax(axis=1)])
    return edge


def _outer_skull(image: Volume, inner: Array, scalp: Array) -> Array:
    depths = np.arange(0, _THICKEST_SKULL_MM + 3, _STEP_MM)
    profiles = image.at(_along(inner[:, None] + depths))
    rise = ndimage.gaussian_filter1d(profiles, 1 / _STEP_MM, axis=1, order=1)
    room = scalp - inner - _THINNEST_MM
    score = (smoothed(rise) + 2e-3) * np.exp(-0.5 * ((depths - _USUAL_SKULL_MM) / 4) ** 2)
    score[depths > np.minimum(room, _THICKEST_SKULL_MM)[:, None]] = -np.inf
    # At the skull's base, bone, air and muscle alternate and there is no edge to find.
    thickness = np.where(room < 25, depths[score.argmax(axis=1)], _USUAL_SKULL_MM)
    outer: Array = inner + np.clip(smoothed(median(thickness, 37), 37), _THINNEST_MM, room)
    return outer


def head_mask(image: Volume) -> Volume:
    """Return a smooth mask that is 1 within the head and 0 in the air around it."""
    smooth = image.blurred(1.0).values
    # Exact zeros are padding or masking, and would hide how bright the noise in the air is.
    dark = smooth[smooth < 0.3]
    counts, edges = np.histogram(dark[dark > 0.02], 28, (0.02, 0.3))
    air = edges[counts.argmax()] if counts.max() > 3 * np.median(counts) else 0.0
    bright = ndimage.binary_opening(np.pad(smooth > air + 0.2 * (1 - air), 8, mode="edge"))
    reach = 5 / WORKING_MM
    parts = ndimage.label(bright)[0]
    sizes = np.bincount(parts.ravel())
    sizes[0] = 0
    mask = ndimage.distance_transform_edt((sizes < 0.01 * sizes.max())[parts]) <= reach
    # Airways open to the outside, so they are holes only within a slice.
    for axis in range(3):
        flat = ndimage.generate_binary_structure(3, 1)
        np.moveaxis(flat, axis, 0)[[0, 2]] = False
        mask = ndimage.binary_fill_holes(np.pad(mask, 1), flat)[1:-1, 1:-1, 1:-1]
    parts = ndimage.label(ndimage.distance_transform_edt(mask) > reach)[0][8:-8, 8:-8, 8:-8]
    largest = np.bincount(parts.ravel(), minlength=2)[1:].argmax() + 1
    return Volume((parts == largest).astype(np.float32), image.affine).blurred(1.0)


def label_tissues(scan: Scan, fit: Registration, found: Boundaries) -> Array:
    """Return labels on the file's own grid: 1 scalp, 2 skull, 3 all inside the skull."""
    grid = found.tissue
    offsets = grid.points() - CENTRE_MM
    away = np.linalg.norm(offsets, axis=-1)
    deep = away < found.radii_mm[2].min() - 5
    near = ~deep & (away < found.radii_mm[1].max() + 5)
    depths = np.tile(np.where(deep, 5, -5).astype(np.float32), (2, 1, 1, 1))
    depths[:, near] = towards(unit(offsets[near]), found.radii_mm[1:]) - away[near]
    to_grid = np.linalg.inv(fit.to_scan @ grid.affine) @ scan.affine
    labels = np.zeros(scan.file.shape[:3], np.uint8)
    for label, depth in enumerate([grid.values - 0.5, *depths], 1):
        on_file = ndimage.affine_transform(depth, to_grid, 0, labels.shape, order=1, mode="nearest")
        labels[on_file > 0] = label
    return labels
