"""What the rest of the package needs of a head, whether the template's or a participant's.

A head's own frame is in metres, true to size and shape, turned and shifted to lie on MNI space.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Protocol

from closedloop.arrays import Array


@dataclass(frozen=True)
class Surface:
    vertices: Array
    triangles: Array


@dataclass(frozen=True)
class Leadfield:
    points: Array  # sources × 3, MNI metres
    gain: Array  # channels × sources × 3, volts per ampere-metre
    cortex: Array | None = None  # of sources on fsaverage: sources × (hemisphere 0 or 1, vertex)


class Head(Protocol):
    @property
    def identity(self) -> str:
        """Differs between any two heads whose leadfields differ."""

    @property
    def description(self) -> str:
        """For the report, as in "the template head"."""

    @property
    def individual(self) -> bool:
        """False for the template, which is to be scaled to the electrodes."""

    @property
    def scalp(self) -> Surface: ...

    @property
    def fiducials(self) -> Mapping[str, Array]:
        """lpa, nasion and rpa."""

    @property
    def sources_mni(self) -> Array: ...

    def from_mni(self, points: Array) -> Array:
        """Into the head's own frame."""

    def leadfield(self, names: Sequence[str], electrodes: Array) -> Leadfield:
        """For electrodes on the scalp. An imported forward solution goes by their names instead."""
