"""What the rest of the package needs of a head, whether the template's or a participant's.

A head's own frame is in metres, true to size and shape, turned and shifted to lie on MNI space.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Protocol

from closedloop.arrays import Array


@dataclass(frozen=True)
class Surface:
    """Holds a triangle mesh: vertices × 3 in metres, and triangles × 3 vertex indices."""

    vertices: Array
    triangles: Array


@dataclass(frozen=True)
class Leadfield:
    """Gives each channel's voltage for a unit dipole at each source, along each axis."""

    points: Array  # sources × 3, MNI metres
    gain: Array  # channels × sources × 3, volts per ampere-metre
    cortex: Array | None = None  # of sources on fsaverage: sources × (hemisphere 0 or 1, vertex)


class Head(Protocol):
    """Gives a session its scalp, its sources and their leadfield, from any kind of anatomy."""

    @property
    def identity(self) -> str:
        """This text differs between any two heads whose leadfields differ."""

    @property
    def description(self) -> str:
        """This names the head in the report, as in "the template head"."""

    @property
    def individual(self) -> bool:
        """This is False for the template, which is to be scaled to the electrodes."""

    @property
    def scalp(self) -> Surface: ...

    @property
    def fiducials(self) -> Mapping[str, Array]:
        """These are the positions of "lpa", "nasion" and "rpa", in the head's own frame."""

    @property
    def sources_mni(self) -> Array: ...

    def from_mni(self, points: Array) -> Array:
        """Carry points (n × 3, metres) from MNI space into the head's own frame."""

    def leadfield(self, names: Sequence[str], electrodes: Array) -> Leadfield:
        """Return the leadfield for electrodes (channels × 3, metres) on the scalp.

        An imported forward solution goes by their names instead.
        """
