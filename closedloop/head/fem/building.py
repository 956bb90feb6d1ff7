"""A finite-element head, from its anatomy to its stored leadfield."""

from collections.abc import Mapping

from closedloop.errors import InputError
from closedloop.head.anatomy.shapes import Shape
from closedloop.head.anatomy.sources import template_sources
from closedloop.head.fem import reciprocity, spline
from closedloop.head.fem.conductor import Conductor
from closedloop.head.fem.meshing import coarsened, conductor_from
from closedloop.head.prepared import PreparedHead, SourceSpace
from closedloop.head.template import GRID_M
from closedloop.head.tissues import labelled, refining, warping
from closedloop.head.tissues.labels import Labelled
from closedloop.head.tissues.volume import Tissues
from closedloop.progress import step

VOXEL_MM = 2.0


def anatomy(shape: Shape | None, labels: Labelled | None, close: bool) -> tuple[Shape, Tissues]:
    """Return a head's shape and tissues, from a segmented shape, from labels, or from both.

    Given both, the labels are warped to the shape. `close` shuts holes in a labelled skull.
    """
    if labels:
        model = labelled.of_labels(labels, close, own=shape is None)
        if shape is None:
            return model
        with step("Warping the labels to the image"):
            return warping.warped(*model, shape)
    assert shape is not None
    with step("Finding CSF, grey and white matter"):
        if shape.to_scan is None:
            return shape, refining.of_template()
        tissues = refining.of_layers(
            shape.tissues, shape.to_scan, shape.scalp, shape.warp, shape.image
        )
    return shape, tissues


def solve(
    shape: Shape, fine: Tissues, s_per_m: Mapping[str, float], kind: str
) -> tuple[PreparedHead, Tissues]:
    """Solve the leadfield, and return the head with the voxels that it was solved on."""
    with step("Meshing the head"):
        coarse = coarsened(fine, VOXEL_MM)
        conductor = conductor_from(fine, coarse, s_per_m)
    sources = grey_sources(kind, shape, conductor)
    sites = spline.choose_sites(shape.scalp.vertices, sources.points, spline.SITES)
    solved = spline.ScalpSpline(sites, reciprocity.gain(conductor, sites, sources.points))
    individual = shape.to_scan is not None
    head = PreparedHead(
        shape.description, individual, shape.scalp, shape.fiducials, shape.warp, sources, solved
    )
    return head, coarse


def grey_sources(kind: str, shape: Shape, conductor: Conductor) -> SourceSpace:
    """Return the template's sources, each moved into grey matter within its cell of the grid.

    Those that find none there are left out.
    """
    mni, cortex = template_sources(kind)
    points, near = reciprocity.into_grey(conductor, shape.warp(mni), GRID_M / 2)
    if near.mean() < 0.5:
        raise InputError(
            f"Only {near.mean():.0%} of the template's sources find grey matter in this head. "
            "Check that grey and white matter aren't swapped in --tissues."
        )
    return SourceSpace(mni[near], points[near], None if cortex is None else cortex[near])
