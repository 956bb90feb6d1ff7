"""The grid that networks live on: the 6 mm MNI voxels that have a source."""

from dataclasses import replace
from typing import Any

import nibabel
import numpy as np
from scipy.spatial import KDTree

from closedloop.arrays import Array
from closedloop.errors import InputError
from closedloop.head import template
from closedloop.head.bem import StoredSolution
from closedloop.head.leadfield import cached, source_grid, template_solution
from closedloop.head.mesh import unit
from closedloop.head.model import Head
from closedloop.head.prepared import PreparedHead, SourceSpace
from closedloop.head.warp import Warp
from closedloop.maps.files import SourceVoxels

GRIDS = ("grey-matter", "whole-brain")
# Of a BEM's vertices in about one direction, this many include some of the inner skull's.
_IN_A_DIRECTION = 8


class Grid:
    """Maps a head's sources to MNI voxels. `points` are their centres, voxels × 3, in metres.

    It is used for a cortical surface too, so that what is analysed is what is written. `inside` is
    x × y × z, and marks the voxels. It keeps to those of `within`, if that is given.
    """

    def __init__(self, sources_mni: Array, within: Array | None = None) -> None:
        numbered: Any = SourceVoxels(sources_mni).image(np.arange(1, len(sources_mni) + 1)[:, None])
        numbers = np.asarray(numbered.dataobj).astype(int)
        self.inside: Array = numbers > 0 if within is None else within & (numbers > 0)
        self.affine = numbered.affine
        self.sources: Array = numbers[self.inside] - 1  # each voxel's, among the head's
        voxels = np.argwhere(self.inside)
        self.points: Array = nibabel.affines.apply_affine(self.affine, voxels) / 1e3

    def image(self, maps: Array) -> Any:
        """Return voxels × maps as a 4-D NIfTI image, with 0 outside the grid."""
        volumes = np.zeros((*self.inside.shape, maps.shape[1]), np.float32)
        volumes[self.inside] = maps
        image = nibabel.Nifti1Image(volumes, self.affine)
        image.set_sform(self.affine, "mni")
        image.set_qform(self.affine, "mni")
        image.header.set_xyzt_units("mm")
        return image


def on_grid(head: Head, grid: str) -> Head:
    """Return a head with its own sources for "grey-matter", or with those of the "whole-brain".

    Raises:
        InputError: The head's leadfield was solved for its own sources alone.
    """
    if grid == "grey-matter":
        return head
    if not isinstance(head, PreparedHead):
        grey = SourceSpace(head.sources_mni, head.sources_mni)
        head = PreparedHead(
            head.description, False, head.scalp, head.fiducials, Warp(), grey, template_solution()
        )
    if not isinstance(head.conductor, StoredSolution):
        raise InputError(
            f"The leadfield of {head.description} holds only the sources that it was made with. "
            "For --grid whole-brain, make one from anatomy with `closedloop head --solver mne`, or "
            "leave --head out."
        )
    mni = cached("whole-brain.npy", _whole_brain, np.save, np.load)
    points = head.from_mni(mni)
    # The head's own sources have passed a finer test of the same thing.
    own = KDTree(head.sources_mni).query(mni)[0] < 1e-6
    clear = own | _clear_of_the_skull(points, head.conductor.vertices)
    return replace(head, sources=SourceSpace(mni[clear], points[clear]))


def _whole_brain() -> Array:
    """Return the template's grid with white matter and the ventricles filled in (points × 3)."""
    from nilearn.datasets import load_mni152_brain_mask

    mask = load_mni152_brain_mask(resolution=1)
    at_mm = nibabel.affines.apply_affine(mask.affine, np.argwhere(np.asarray(mask.dataobj)))
    steps = at_mm / (1e3 * template.GRID_M)
    in_brain = steps[(np.abs(steps - steps.round()) < 0.01).all(axis=1)]
    both = np.vstack([in_brain, source_grid() / template.GRID_M]).round().astype(int)
    return np.asarray(np.unique(both, axis=0) * template.GRID_M)


def _clear_of_the_skull(points: Array, vertices: Array) -> Array:
    """Return which points lie well within the innermost of a BEM's surfaces, by its vertices."""
    offsets, outwards = points - template.CENTRE + 1e-9, vertices - template.CENTRE
    nearest = KDTree(unit(outwards)).query(unit(offsets), _IN_A_DIRECTION)[1]
    inner = np.linalg.norm(outwards, axis=1)[nearest].min(axis=1)
    return np.asarray(inner - np.linalg.norm(offsets, axis=1) >= template.SKULL_CLEARANCE_M)
