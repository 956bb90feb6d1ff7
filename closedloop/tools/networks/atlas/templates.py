"""The networks to look for, on the grid of sources: from an image, or from seed coordinates."""

from dataclasses import dataclass
from itertools import product
from pathlib import Path
from typing import Any

import nibabel
import numpy as np
from scipy.spatial import KDTree

from closedloop.arrays import Array
from closedloop.errors import InputError, listing
from closedloop.head.leadfield import source_grid
from closedloop.tools.networks.atlas.names import read_names

MOST = 100
_LARGEST_VALUES = 2**29
_WITHIN_CELL_MM = np.array(list(product((-2.0, 0.0, 2.0), repeat=3)))
_SEED_WIDTH_M = 0.01
_FEWEST_SEEDS = 9
# Of a template in MNI space, next to nothing lies this far from grey matter.
_ASTRAY_MM, _ASTRAY_SHARE = 9.0, 0.05
_SMALLEST_VIEW_MM = 110
_ON_GREY_M = 0.003
_TALAIRACH = 3
_REGISTER = "Give templates in MNI152 space, with an affine in millimetres."


@dataclass(frozen=True)
class Templates:
    """Holds the networks to look for, each as a map over the grid's sources."""

    names: tuple[str, ...]
    maps: Array  # sources × templates
    covered: Array  # the sources on which they are compared
    origin: str  # in words


def read_templates(image: str | Path | None, names: str | Path | None, points: Array) -> Templates:
    """Return the templates of a user's image and names, or without an image those of the seeds."""
    if image:
        return from_image(Path(image), Path(names) if names else None, points)
    if names:
        raise InputError("--names names the networks of --templates. Give both, or neither.")
    return from_seeds(points)


def from_seeds(points: Array) -> Templates:
    """Make templates of a Gaussian about each seed of Seitzman 2020, for networks with enough.

    `points` is sources × 3, in MNI metres.
    """
    from nilearn.datasets import fetch_coords_seitzman_2018

    atlas = fetch_coords_seitzman_2018()  # reads a file that is installed with nilearn
    cortical = np.char.startswith(np.asarray(atlas.regions, str), "cortex")
    seeds = atlas.rois[["x", "y", "z"]].to_numpy(float)[cortical] / 1e3
    networks = np.asarray(atlas.networks, str)[cortical]
    names = [
        str(name)
        for name, count in zip(*np.unique(networks, return_counts=True), strict=True)
        if count >= _FEWEST_SEEDS and name != "unassigned"
    ]
    away = np.column_stack([KDTree(seeds[networks == name]).query(points)[0] for name in names])
    maps = np.exp(-0.5 * (away / _SEED_WIDTH_M) ** 2)
    covered = KDTree(seeds).query(points)[0] < 2 * _SEED_WIDTH_M
    return Templates(tuple(names), maps, covered, "the cortical seeds of Seitzman et al. (2020)")


def from_image(path: Path, names_file: Path | None, points: Array) -> Templates:
    """Read templates from a volume of labels (0 for none), or from 4-D maps, one a volume.

    They are sampled at `points`, which is sources × 3, in MNI metres.
    """
    image, data = _read(path)
    labelled = data.shape[3] == 1 and np.allclose(data, np.round(data), rtol=0, atol=1e-3)
    if labelled:
        data = np.round(data)
    numbers = np.unique(data[data > 0]) if labelled else np.arange(1, data.shape[3] + 1)
    what = f"{'labels' if labelled else 'volumes'} of {path.name}"
    if not (data > 0).any():
        raise InputError(f"{path} is empty: no voxel is above 0. Give an image of networks.")
    if len(numbers) > MOST:
        raise InputError(
            f"There are {len(numbers)} {what}; EEG can't tell more than {MOST} apart. Give an "
            "atlas of networks, not of parcels or of anatomy."
        )
    _require_mni(path, image, data > 0 if labelled else data > 0.5 * np.abs(data).max((0, 1, 2)))
    names = tuple(f"network {int(number)}" for number in numbers)
    if names_file:
        names = read_names(names_file, [int(number) for number in numbers], what)

    maps = np.zeros((len(points), len(numbers)))
    filled = np.zeros(len(points))
    for offset in _WITHIN_CELL_MM:
        values = _at(data, image.affine, points * 1e3 + offset)
        maps += (values == numbers if labelled else values) / len(_WITHIN_CELL_MM)
        filled += (values > 0 if labelled else values != 0).any(axis=1) / len(_WITHIN_CELL_MM)
    # An atlas of the cortex says nothing of the cerebellum; a few regions do speak of the rest.
    covered = filled > 1 / 3
    # Its share is that of grey matter, so that it is judged alike on a whole-brain grid.
    grey = KDTree(source_grid()).query(points)[0] < _ON_GREY_M
    if covered[grey].sum() < 0.5 * grey.sum() or len(numbers) < 3:
        covered = np.ones(len(points), bool)
    else:
        maps /= np.maximum(filled, 1e-9)[:, None]
    flat = np.ptp(maps[covered], axis=0) <= 1e-6 * np.abs(maps).max(axis=0)
    if absent := [name for name, empty in zip(names, flat, strict=True) if empty]:
        raise InputError(
            f"In {path}, {listing(absent)} marks no part of the grey-matter grid, or all of it "
            f"alike. Leave it out. {_REGISTER}"
        )
    return Templates(names, maps, covered, path.name)


def _read(path: Path) -> tuple[Any, Array]:
    try:
        image: Any = nibabel.load(path)
        if len(image.shape) < 3 or sum(size > 1 for size in image.shape[3:]) > 1:
            raise ValueError(f"its shape is {image.shape}")
        if np.prod(image.shape, dtype=float) > _LARGEST_VALUES:
            raise ValueError("it is too large; 2 mm voxels are fine enough")
        data = image.get_fdata(dtype=np.float32).reshape(*image.shape[:3], -1)
        np.linalg.inv(image.affine)
    except Exception as error:  # nibabel raises whatever its parser met
        raise InputError(
            f"Can't read {path} as templates ({error}). Give a NIfTI image in MNI space: a volume "
            "of labels, or 4-D maps."
        ) from None
    return image, np.nan_to_num(data, posinf=0, neginf=0)


def _require_mni(path: Path, image: Any, marked: Array) -> None:
    cause = None
    codes = [int(image.header[key]) for key in ("sform_code", "qform_code") if key in image.header]
    view_mm = float((nibabel.affines.voxel_sizes(image.affine) * image.shape[:3]).max())
    voxels = np.argwhere(marked.any(axis=3))
    at = nibabel.affines.apply_affine(image.affine, voxels[:: len(voxels) // 20_000 + 1])
    astray = (KDTree(source_grid() * 1e3).query(at)[0] > _ASTRAY_MM).mean() if len(at) else 0
    if codes and not any(codes):
        cause = "its header doesn't say where its voxels lie, or which side is left"
    elif next(filter(None, codes), None) == _TALAIRACH:
        cause = "its header says Talairach"
    elif astray > _ASTRAY_SHARE:
        cause = f"{astray:.0%} of what it marks lies away from the MNI brain's grey matter"
    elif view_mm < _SMALLEST_VIEW_MM:
        cause = f"the whole image spans {view_mm:.3g} mm, less than a human brain"
    if cause:
        raise InputError(f"{path} seems to be in another space than MNI: {cause}. {_REGISTER}")


def _at(data: Array, affine: Array, points_mm: Array) -> Array:
    """Return the nearest voxel's values (points × volumes), or 0 beyond the image."""
    voxels = np.floor(nibabel.affines.apply_affine(np.linalg.inv(affine), points_mm) + 0.5)
    within = ((voxels >= 0) & (voxels < data.shape[:3])).all(axis=1)
    values = np.zeros((len(points_mm), data.shape[3]), data.dtype)
    values[within] = data[tuple(voxels[within].astype(int).T)]
    return values
