"""The template's T1 and a protocol's ROIs, as plain arrays that the console can draw."""

from collections.abc import Mapping

import nibabel
import numpy as np
from scipy.ndimage import affine_transform, distance_transform_cdt, find_objects

from closedloop.arrays import Array
from closedloop.console.messages import Anatomy, Region
from closedloop.head.masks import mask_voxels
from closedloop.protocol.tables.rois import Roi

# The template's brain with a margin, as the first voxel's place and the number along each axis.
_ORIGIN_MM = (-78, -112, -74)
_SHAPE = (157, 191, 162)


def template_anatomy() -> Anatomy:
    """Return the skull-stripped T1 of the MNI template, which nilearn ships."""
    from nilearn.datasets import MNI152_FILE_PATH

    image = nibabel.Nifti1Image.from_filename(MNI152_FILE_PATH)
    return Anatomy(_resampled(np.asarray(image.dataobj), image.affine), _ORIGIN_MM)


def regions_of(rois: Mapping[str, Roi]) -> list[Region]:
    """Return the shapes of a checked protocol's ROIs, whose places have been made definite."""
    return [
        _masked(name, roi) if roi.mask and not roi.node else Region(name, roi.mni_mm, roi.radius_mm)
        for name, roi in rois.items()
    ]


def _masked(name: str, roi: Roi) -> Region:
    """Its place is its deepest voxel, since a network's centre may lie in none of its parts."""
    inside = _resampled(*mask_voxels(f"rois.{name}", roi))
    if not inside.any():  # it is thinner than the picture's voxels
        return Region(name, roi.mni_mm, 1.0)
    (box,) = find_objects(inside)
    origin = np.add(_ORIGIN_MM, [side.start for side in box])
    depths = distance_transform_cdt(np.pad(inside[box], 1), "taxicab")[1:-1, 1:-1, 1:-1]
    deepest = np.argwhere(depths == depths.max())
    place = origin + deepest[np.linalg.norm(deepest - deepest.mean(axis=0), axis=1).argmin()]
    mask = Anatomy(inside[box].astype(bool), tuple(origin.tolist()))
    return Region(name, tuple(place.tolist()), mask=mask)


def _resampled(voxels: Array, to_mm: Array) -> Array:
    """Return an image on the picture's grid, each voxel with the value of its nearest."""
    to_voxels = np.linalg.inv(to_mm) @ nibabel.affines.from_matvec(np.eye(3), _ORIGIN_MM)
    options = {"output_shape": _SHAPE, "order": 0, "mode": "grid-constant"}
    return np.asarray(affine_transform(voxels.astype(np.uint8), to_voxels, **options))
