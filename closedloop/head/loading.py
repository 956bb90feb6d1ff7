"""The head that a session uses."""

from collections.abc import Mapping, Sequence
from pathlib import Path

from closedloop.arrays import Array
from closedloop.errors import InputError
from closedloop.head import template
from closedloop.head.leadfield import source_grid, template_leadfield
from closedloop.head.mesh import sphere_mesh
from closedloop.head.model import Head, Leadfield, Surface


class TemplateHead:
    identity = "template-1"
    description = "the template head"
    individual = False

    @property
    def scalp(self) -> Surface:
        directions, triangles = sphere_mesh(4000)
        return Surface(template.onto_scalp(template.CENTRE + directions), triangles)

    @property
    def fiducials(self) -> Mapping[str, Array]:
        return template.fiducials()

    @property
    def sources_mni(self) -> Array:
        return source_grid()

    def from_mni(self, points: Array) -> Array:
        return points

    def leadfield(self, names: Sequence[str], electrodes: Array) -> Leadfield:
        return template_leadfield(electrodes)


def load_head(folder: str | Path | None) -> Head:
    if folder is None:
        return TemplateHead()
    raise InputError(f"{folder} holds no head. `closedloop head` makes one.")
