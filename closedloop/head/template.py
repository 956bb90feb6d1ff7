"""The template's anatomy, from files that MNE and nilearn ship. Metres, in MNI axes."""

from collections.abc import Callable, Sequence
from functools import cache
from pathlib import Path

import mne
import numpy as np

from closedloop.arrays import Array
from closedloop.head.mesh import radii, sphere_mesh, unit
from closedloop.head.model import Surface

CENTRE = np.array([0.0, -0.018, 0.012])
GRID_M = 0.006
SCALP_VERTICES = 4000
# A BEM is inaccurate for sources that all but touch a boundary.
SKULL_CLEARANCE_M = 0.004
_MAX_SKULL_M = 0.006
_GREY_PROBABILITY = 0.3
_FSAVERAGE = Path(mne.__file__).parent / "data" / "fsaverage"


@cache
def _surface(name: str) -> tuple[Array, Array]:
    surface = mne.read_bem_surfaces(_FSAVERAGE / f"fsaverage-{name}.fif", verbose="error")[0]
    return surface["rr"] - CENTRE, surface["tris"]


def scalp_radii(directions: Array) -> Array:
    return radii(*_surface("head"), directions)


def inner_skull_radii(directions: Array) -> Array:
    return radii(*_surface("inner_skull-bem"), directions)


def outer_skull_radii(directions: Array) -> Array:
    """Return the outer skull's distance from `CENTRE` in each direction.

    fsaverage comes without an outer skull, so one is laid between the other two surfaces.
    """
    inner = inner_skull_radii(directions)
    outer: Array = inner + np.minimum(_MAX_SKULL_M, (scalp_radii(directions) - inner) / 2)
    return outer


def layers(counts: Sequence[int]) -> list[Surface]:
    """Return the scalp, outer skull and inner skull, with `counts` vertices each."""
    shapes = (scalp_radii, outer_skull_radii, inner_skull_radii)
    return [about_centre(shape, count) for shape, count in zip(shapes, counts, strict=True)]


def about_centre(shape: Callable[[Array], Array], count: int) -> Surface:
    """Return the surface whose radius in each direction is given by `shape`."""
    directions, triangles = sphere_mesh(count)
    return Surface(CENTRE + directions * shape(directions)[:, None], triangles)


@cache
def scalp() -> Surface:
    return about_centre(scalp_radii, SCALP_VERTICES)


def onto_scalp(points: Array) -> Array:
    """Move points (n × 3) onto the scalp, along rays from the head's centre."""
    directions = unit(points - CENTRE)
    projected: Array = CENTRE + directions * scalp_radii(directions)[:, None]
    return projected


def fiducials() -> dict[str, Array]:
    points, _ = mne.io.read_fiducials(_FSAVERAGE / "fsaverage-fiducials.fif", verbose="error")
    return {name: point["r"] for name, point in zip(("lpa", "nasion", "rpa"), points, strict=True)}


def grey_matter_grid() -> Array:
    """Return source positions (points × 3) in grey matter, symmetric about the midline."""
    from nilearn.datasets import load_mni152_gm_template
    from scipy.ndimage import map_coordinates, uniform_filter

    image = load_mni152_gm_template(resolution=1)
    steps = np.mgrid[-13:14, -19:14, -12:16].reshape(3, -1).T
    to_voxels = np.linalg.inv(image.affine)
    voxels = (steps * GRID_M * 1e3) @ to_voxels[:3, :3].T + to_voxels[:3, 3]
    grey = map_coordinates(uniform_filter(image.get_fdata(dtype=np.float32), 6), voxels.T, order=1)
    points = steps[grey >= _GREY_PROBABILITY] * GRID_M
    offsets = points - CENTRE
    away = np.linalg.norm(offsets, axis=1)
    points = points[away > 0]
    offsets = offsets[away > 0]
    away = away[away > 0]
    inside: Array = points[inner_skull_radii(unit(offsets)) - away >= SKULL_CLEARANCE_M]
    return inside
