"""The head that a session uses."""

from collections.abc import Mapping, Sequence
from pathlib import Path

from closedloop.arrays import Array
from closedloop.head import template
from closedloop.head.leadfield import source_grid, template_leadfield
from closedloop.head.model import Head, Leadfield, Surface
from closedloop.head.prepared import read_head


class TemplateHead:
    """Serves as the `Head` where the participant has none. Its own frame is MNI space."""

    identity = "template-1"
    description = "the template head"
    individual = False

    @property
    def scalp(self) -> Surface:
        return template.scalp()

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
    """Return the head that `closedloop head` left in a folder, or without one the template."""
    return TemplateHead() if folder is None else read_head(Path(folder))
