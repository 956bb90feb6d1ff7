"""The grey-matter grid that networks live on: the 6 mm MNI voxels that have a source."""

from typing import Any

import nibabel
import numpy as np

from closedloop.arrays import Array
from closedloop.maps.files import SourceVoxels


class Grid:
    """Maps a head's sources to MNI voxels. `points` are their centres, voxels × 3, in metres.

    It is used for a cortical surface too, so that what is analysed is what is written.
    """

    def __init__(self, sources_mni: Array) -> None:
        numbered: Any = SourceVoxels(sources_mni).image(np.arange(1, len(sources_mni) + 1)[:, None])
        numbers = np.asarray(numbered.dataobj).astype(int)
        self._inside = numbers > 0
        self._affine = numbered.affine
        self.sources: Array = numbers[self._inside] - 1  # each voxel's, among the head's
        voxels = np.argwhere(self._inside)
        self.points: Array = nibabel.affines.apply_affine(self._affine, voxels) / 1e3

    def image(self, maps: Array) -> Any:
        """Return voxels × maps as a 4-D NIfTI image, with 0 outside the grid."""
        volumes = np.zeros((*self._inside.shape, maps.shape[1]), np.float32)
        volumes[self._inside] = maps
        image = nibabel.Nifti1Image(volumes, self._affine)
        image.set_sform(self._affine, "mni")
        image.set_qform(self._affine, "mni")
        image.header.set_xyzt_units("mm")
        return image
