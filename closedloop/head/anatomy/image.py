"""Reading a T1 image, and sampling it at points in space. Millimetres."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import nibabel
import numpy as np
from scipy import ndimage

from closedloop.arrays import Array
from closedloop.errors import InputError
from closedloop.head.warp import carry

WORKING_MM = 1.5
_COARSEST_MM = 5.0
_SMALLEST_VIEW_MM, _LARGEST_VIEW_MM = 120.0, 600.0
CROPPED_REMEDY = "Use an image of the whole head, from the crown to below the ears."


@dataclass(frozen=True)
class Volume:
    """Holds a 3-D image and its affine, and samples it at points (… × 3) in millimetres."""

    values: Array
    affine: Array  # voxels to millimetres

    @property
    def voxel_mm(self) -> Array:
        sizes: Array = np.linalg.norm(self.affine[:3, :3], axis=0)
        return sizes

    def voxels(self, points: Array) -> Array:
        return carry(np.linalg.inv(self.affine), points)

    def at(self, points: Array) -> Array:
        """Interpolate the image at the points. Beyond the image, its edge goes on."""
        voxels = np.moveaxis(self.voxels(points), -1, 0)
        found: Array = ndimage.map_coordinates(self.values, voxels, order=1, mode="nearest")
        return found

    @cached_property
    def _gradient(self) -> Array:
        per_voxel = np.stack(list(np.gradient(self.values)), axis=-1).reshape(-1, 3)
        per_mm: Array = per_voxel @ np.linalg.inv(self.affine)[:3, :3].astype(np.float32)
        return per_mm

    def slopes(self, points: Array) -> Array:
        """Return the gradient (points × 3) at the nearest voxel: enough to steer a search."""
        nearest = tuple(np.rint(self.voxels(points)).astype(int).T)
        found: Array = self._gradient[np.ravel_multi_index(nearest, self.values.shape, mode="clip")]
        return found

    def covers(self, points: Array) -> Array:
        """Return whether each point lies within the image."""
        voxels = self.voxels(points)
        within: Array = ((voxels >= -0.5) & (voxels <= np.array(self.values.shape) - 0.5)).all(-1)
        return within

    def points(self) -> Array:
        """Return the centre of every voxel (shape × 3), in millimetres."""
        return carry(self.affine, np.moveaxis(np.indices(self.values.shape), 0, -1))

    def blurred(self, sigma_mm: float) -> "Volume":
        values = ndimage.gaussian_filter(self.values, sigma_mm / self.voxel_mm, mode="nearest")
        return Volume(values, self.affine)

    def resampled(self, voxel_mm: float) -> "Volume":
        steps = voxel_mm / self.voxel_mm
        shape = ((np.array(self.values.shape) - 1) / steps + 1e-3).astype(int) + 1
        smooth = ndimage.gaussian_filter(self.values, 0.45 * np.sqrt(np.maximum(steps**2 - 1, 0)))
        values = ndimage.affine_transform(smooth, steps, 0, tuple(shape), order=1, mode="nearest")
        return Volume(values, self.affine @ np.diag([*steps, 1]))


@dataclass(frozen=True)
class Scan:
    """Holds a T1 image both as its file has it and resampled for registration."""

    name: str
    file: Any  # nibabel's image
    affine: Array  # the file's voxels to millimetres
    volume: Volume  # with cubic voxels; air is near 0 and bright tissue near 1


def read_t1(path: Path) -> Scan:
    if not path.is_file():
        raise InputError(f"There is no image at {path}. Give a T1 as a .nii, .nii.gz or .mgz file.")
    try:
        file: Any = nibabel.load(path)
        _check_shape(path.name, file.shape)
        values = np.asarray(file.dataobj, dtype=np.float32).reshape(file.shape[:3])
    except InputError:
        raise
    except Exception as error:  # each format fails in its own way
        raise InputError(
            f"{path.name} can't be read as an image ({error}). Give a T1 as a .nii, .nii.gz or "
            ".mgz file; dcm2niix converts DICOM."
        ) from error
    affine = affine_mm(path.name, file)
    check_view(path.name, Volume(values, affine))

    values = np.nan_to_num(values, nan=0, posinf=0, neginf=0)
    turn = nibabel.io_orientation(affine)
    upright = Volume(
        nibabel.apply_orientation(values, turn),
        affine @ nibabel.orientations.inv_ornt_aff(turn, values.shape),
    ).resampled(WORKING_MM)
    dark, bright = np.percentile(upright.values, [2, 99])
    if bright <= dark:
        raise InputError(f"{path.name} is blank. Give a T1 image of the whole head.")
    scaled = np.clip((upright.values - dark) / (bright - dark), 0, 2).astype(np.float32)
    return Scan(path.name, file, affine, Volume(scaled, upright.affine))


def _check_shape(name: str, shape: tuple[int, ...]) -> None:
    if (count := int(np.prod(shape[3:]))) > 1:
        raise InputError(
            f"{name} is a 4-D image of {count} volumes, as from fMRI or several echoes. "
            "Give a single 3-D T1 image."
        )
    if len(shape) < 3:
        raise InputError(f"{name} is a single slice. Give a 3-D T1 image of the whole head.")


def affine_mm(name: str, file: Any) -> Array:
    """Return an image's affine from voxels to millimetres. Refuse one without an orientation."""
    affine = np.array(file.affine, dtype=float)
    oriented = isinstance(file, nibabel.MGHImage)
    if isinstance(file.header, nibabel.Nifti1Header):
        oriented = bool(file.header["sform_code"] or file.header["qform_code"])
        affine[:3] *= {"meter": 1e3, "micron": 1e-3}.get(file.header.get_xyzt_units()[0], 1)
    if not (oriented and np.isfinite(affine).all() and np.linalg.det(affine)):
        raise InputError(
            f"{name} doesn't record its orientation, so left can't be told from right. "
            "Convert it to NIfTI again from the scanner's files, with dcm2niix."
        )
    return affine


def check_view(name: str, volume: Volume) -> None:
    """Refuse an image whose field of view or voxel size doesn't suit a whole head."""
    view_mm = volume.voxel_mm * volume.values.shape
    covered = " × ".join(f"{side:.3g}" for side in view_mm)
    if view_mm.max() < _SMALLEST_VIEW_MM / 2 or view_mm.max() > _LARGEST_VIEW_MM:
        raise InputError(
            f"{name} covers {covered} mm, which is not the size of a head. "
            "Check the voxel size and its unit in the header."
        )
    if view_mm.min() < _SMALLEST_VIEW_MM:
        raise InputError(f"{name} is cropped: it covers only {covered} mm. {CROPPED_REMEDY}")
    if volume.voxel_mm.max() > _COARSEST_MM:
        raise InputError(
            f"{name} has voxels {volume.voxel_mm.max():.1f} mm long, too coarse to show the "
            "skull. Use a T1 with voxels of 2 mm or less."
        )
