"""The nested surfaces of a BEM. Metres, in the head's own frame."""

from collections.abc import Sequence
from functools import partial
from itertools import pairwise

import numpy as np
from scipy.spatial import KDTree

from closedloop.arrays import Array
from closedloop.errors import InputError
from closedloop.head.anatomy.segmentation import towards
from closedloop.head.mesh import radii, sphere_mesh, unit
from closedloop.head.model import Surface
from closedloop.head.template import CENTRE, about_centre

NAMES = ("scalp", "outer skull", "inner skull")
_LEAST_GAP_M = 0.001


def reach(surface: Surface, directions: Array, centre: Array = CENTRE) -> Array:
    """Return the distance from `centre` to the surface in each direction, in metres.

    It is infinite where a ray never meets the surface.
    """
    with np.errstate(divide="ignore"):
        return radii(surface.vertices - centre, surface.triangles, directions)


def surface_of(radii_mm: Array, count: int) -> Surface:
    """Return a mesh of `count` vertices, from radii along `segmentation.rays()`."""
    return about_centre(partial(towards, radii=radii_mm / 1e3), count)


def nested(radii_mm: Array, counts: Sequence[int]) -> list[Surface]:
    """Return meshes of the three surfaces, outside in.

    Flat triangles cut corners, so each is eased clear of the next.
    """
    layers = [surface_of(each, count) for each, count in zip(radii_mm, counts, strict=True)]
    for outside in (1, 0):
        layers[outside] = _clear_of(layers[outside], layers[outside + 1])
    check_nested(layers, "The surfaces made from the image", "Use a sharper T1 of the whole head.")
    return layers


def _clear_of(outer: Surface, inner: Surface) -> Surface:
    own = unit(outer.vertices - CENTRE)
    probes = np.concatenate([own, unit(inner.vertices - CENTRE), sphere_mesh(4000)[0]])
    needed = reach(inner, probes) + _LEAST_GAP_M
    corners = KDTree(own).query(probes, 3)[1]
    for _ in range(10):
        short = needed - reach(outer, probes)
        if short.max() < _LEAST_GAP_M / 10:
            break
        lift = np.zeros(len(own))
        np.maximum.at(lift, corners, short[:, None])
        outer = Surface(outer.vertices + own * lift[:, None], outer.triangles)
    return outer


def check_nested(layers: Sequence[Surface], what: str, remedy: str) -> None:
    """Refuse surfaces (outside in) that have a hole or cross each other."""
    centre = layers[-1].vertices.mean(axis=0)
    probes = sphere_mesh(4000)[0]
    reaches = {name: reach(each, probes, centre) for name, each in zip(NAMES, layers, strict=True)}
    for name, each in reaches.items():
        if not np.isfinite(each).all():
            raise InputError(
                f"{what} are not nested: the {name} has a hole, or crosses the brain. {remedy}"
            )
    for outer, inner in pairwise(NAMES):
        if (depth := (reaches[inner] - reaches[outer]).max()) >= 0:
            raise InputError(
                f"{what} cross: the {inner} reaches {depth * 1e3:.1f} mm beyond the {outer}. "
                + remedy
            )
