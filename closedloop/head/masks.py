"""The sources within a NIfTI mask, or within labelled regions of an atlas."""

import numpy as np

from closedloop.arrays import Array
from closedloop.errors import InputError, listing
from closedloop.protocol.tables.rois import Roi

_LARGEST_VOXELS = 512**3
_PROBABLE = 0.5


def masked_sources(key: str, roi: Roi, points: Array) -> Array:
    """Return the indices of the `points` (sources × 3, MNI metres) within the ROI's mask.

    `key` names the ROI in errors.
    """
    inside, to_mm = mask_voxels(key, roi)
    to_voxels = np.linalg.inv(to_mm)
    voxels = np.round(points * 1e3 @ to_voxels[:3, :3].T + to_voxels[:3, 3]).astype(int)
    within = np.flatnonzero(((voxels >= 0) & (voxels < inside.shape)).all(axis=1))
    sources: Array = within[inside[tuple(voxels[within].T)]]
    if not len(sources):
        raise InputError(
            f"{key}: no point of the 6 mm grey-matter grid lies in {roi.mask}. Give a mask in "
            "MNI space, or for a small region its mni_mm."
        )
    return sources


def mask_voxels(key: str, roi: Roi) -> tuple[Array, Array]:
    """Return which voxels of its image belong to the ROI, and their affine to millimetres."""
    volume, to_mm = read_mask(key, roi)
    path = roi.mask
    labels = roi.labels
    present = np.unique(volume[volume != 0])
    if absent := [str(label) for label in labels if label not in present]:
        raise InputError(
            f"{key}: {path} has no label {listing(absent)}. It has "
            f"{listing(f'{value:g}' for value in present[:100])}."
        )
    if not (labels or roi.volume) and len(present) > 1 and present.max() > 1.01:
        raise InputError(f"{key}: {path} holds many values. Give labels, or a mask of 0 and 1.")
    inside = np.isin(volume, labels) if labels else volume >= _PROBABLE * present.max(initial=1e-9)
    return inside, to_mm


def read_mask(key: str, roi: Roi) -> tuple[Array, Array]:
    """Return the ROI's volume of its image, and the affine from voxels to millimetres."""
    import nibabel

    path = roi.mask
    try:
        image = nibabel.load(path)
        if len(image.shape) not in (3, 4) or min(image.shape[:3]) < 2:
            raise ValueError(f"its shape is {image.shape}")
        if np.prod(image.shape) > _LARGEST_VOXELS:
            raise ValueError("it has over 512³ voxels")
        volumes = image.get_fdata(dtype=np.float32).reshape(*image.shape[:3], -1)
        np.linalg.inv(image.affine)
    except Exception as error:  # nibabel raises whatever its parser met
        raise InputError(
            f"{key}: can't read {path} as a mask ({error}). Give a 3-D NIfTI image in MNI space."
        ) from None
    count = volumes.shape[3]
    if (roi.volume or 1) > count or (count > 1 and not roi.volume):
        raise InputError(
            f"{key}: {path} has {count} volume(s). Give a 3-D NIfTI image, or pick one by network "
            "or by volume, counted from 1."
        )
    return np.nan_to_num(volumes[..., (roi.volume or 1) - 1]), image.affine
