"""The sources within a NIfTI mask, or within labelled regions of an atlas."""

from collections.abc import Sequence

import numpy as np

from closedloop.arrays import Array
from closedloop.errors import InputError, listing

_LARGEST_VOXELS = 512**3
_PROBABLE = 0.5


def masked_sources(key: str, path: str, labels: Sequence[int], points: Array) -> Array:
    volume, to_voxels = _read(key, path)
    present = np.unique(volume[volume != 0])
    if absent := [str(label) for label in labels if label not in present]:
        raise InputError(
            f"{key}: {path} has no label {listing(absent)}. It has "
            f"{listing(f'{value:g}' for value in present[:100])}."
        )
    if not labels and len(present) > 1 and present.max() > 1.01:
        raise InputError(f"{key}: {path} holds many values. Give labels, or a mask of 0 and 1.")
    inside = np.isin(volume, labels) if labels else volume >= _PROBABLE * present.max(initial=1e-9)
    voxels = np.round(points * 1e3 @ to_voxels[:3, :3].T + to_voxels[:3, 3]).astype(int)
    within = np.flatnonzero(((voxels >= 0) & (voxels < volume.shape)).all(axis=1))
    sources: Array = within[inside[tuple(voxels[within].T)]]
    if not len(sources):
        raise InputError(
            f"{key}: no point of the 6 mm grey-matter grid lies in {path}. Give a mask in MNI "
            "space, or for a small region its mni_mm."
        )
    return sources


def _read(key: str, path: str) -> tuple[Array, Array]:
    import nibabel

    try:
        image = nibabel.load(path)
        if len([size for size in image.shape if size > 1]) != 3 or len(image.shape) > 4:
            raise ValueError(f"its shape is {image.shape}")
        if np.prod(image.shape) > _LARGEST_VOXELS:
            raise ValueError("it has over 512³ voxels")
        volume = np.nan_to_num(image.get_fdata(dtype=np.float32)).reshape(image.shape[:3])
        return volume, np.linalg.inv(image.affine)
    except Exception as error:  # nibabel raises whatever its parser met
        raise InputError(
            f"{key}: can't read {path} as a mask ({error}). Give a 3-D NIfTI image in MNI space."
        ) from None
