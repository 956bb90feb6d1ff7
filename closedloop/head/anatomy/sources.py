"""The template's source positions, carried into a head."""

import numpy as np

from closedloop.arrays import Array
from closedloop.head.anatomy.surfaces import reach
from closedloop.head.leadfield import source_grid
from closedloop.head.mesh import unit
from closedloop.head.model import Surface
from closedloop.head.prepared import SourceSpace
from closedloop.head.template import CENTRE, SKULL_CLEARANCE_M
from closedloop.head.warp import Warp


def place_sources(kind: str, warp: Warp, inner_skull: Surface) -> SourceSpace:
    """Return the template's sources, warped into a head.

    Those that the BEM can't do justice to, for lying too near the skull, are left out.
    """
    mni, cortex = template_sources(kind)
    points = warp(mni)
    offsets = points - CENTRE
    clear = reach(inner_skull, unit(offsets)) - np.linalg.norm(offsets, axis=1) >= SKULL_CLEARANCE_M
    return SourceSpace(mni[clear], points[clear], None if cortex is None else cortex[clear])


def template_sources(kind: str) -> tuple[Array, Array | None]:
    """Return the sources' places in MNI metres and, if on the cortex, their vertices."""
    return _fsaverage5() if kind == "surface" else (source_grid(), None)


def cortical_normals(cortex: Array) -> Array:
    """Return the white surface's outward normals at sources × (hemisphere, vertex)."""
    normals = []
    for half in _white_surfaces():
        a, b, c = half.vertices[half.triangles.T]
        summed = np.zeros_like(half.vertices)
        np.add.at(summed, half.triangles, unit(np.cross(b - a, c - a))[:, None])
        normals.append(unit(summed))
    return np.asarray(np.array(normals)[cortex[:, 0], cortex[:, 1]])


def _white_surfaces() -> list[Surface]:
    from nilearn.datasets import load_fsaverage

    white = load_fsaverage("fsaverage5")["white_matter"].parts
    halves = (white[side] for side in ("left", "right"))
    return [Surface(half.coordinates.astype(float) / 1e3, half.faces) for half in halves]


def _fsaverage5() -> tuple[Array, Array]:
    halves = [half.vertices for half in _white_surfaces()]
    cortex = [(side, vertex) for side, half in enumerate(halves) for vertex in range(len(half))]
    return np.concatenate(halves), np.array(cortex)
