"""Reading a labelled volume: NIfTI, MGZ, or a FieldTrip segmentation in a .mat file."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import nibabel
import numpy as np

from closedloop.arrays import Array
from closedloop.errors import InputError, listing
from closedloop.head.anatomy.image import Volume, affine_mm, check_view
from closedloop.head.tissues.table import BUILT_IN, TissueTable, tissue_named
from closedloop.head.tissues.volume import BONE, CODES, GREY

_WANTED = "Give one 3-D volume of whole-number labels, as a .nii, .nii.gz, .mgz or .mat file."
_MM_PER_UNIT = {"mm": 1.0, "cm": 10.0, "m": 1000.0}
_MOST_LABEL = 2**16


@dataclass(frozen=True)
class Labelled:
    """Holds a file's segmentation, with its labels translated into our tissue codes."""

    name: str
    codes: Array  # of CODES, on the file's grid
    affine: Array  # voxels to millimetres


def read_labels(path: Path, table: TissueTable) -> Labelled:
    if not path.is_file():
        raise InputError(f"There is no labelled volume at {path}. {_WANTED}")
    try:
        values, affine, names = (_read_mat if path.suffix.lower() == ".mat" else _read_image)(path)
    except InputError:
        raise
    except Exception as error:  # each format fails in its own way
        raise InputError(f"{path.name} can't be read ({error}). {_WANTED}") from error
    check_view(path.name, Volume(values, affine))
    if not ((values >= 0) & (values < _MOST_LABEL) & (values == np.rint(values))).all():
        raise InputError(
            f"{path.name} holds values that are not labels, as a T1, a map of probabilities or "
            f"an interpolated volume does. {_WANTED}"
        )
    codes = _coded(path.name, values.astype(np.uint16), names, table)
    return Labelled(path.name, codes, affine)


def _read_image(path: Path) -> tuple[Array, Array, dict[int, str]]:
    file: Any = nibabel.load(path)
    if len(file.shape) < 3 or np.prod(file.shape[3:]) > 1:
        raise InputError(f"{path.name} is {len(file.shape)}-D. {_WANTED}")
    return np.asarray(file.dataobj).reshape(file.shape[:3]), affine_mm(path.name, file), {}


def _read_mat(path: Path) -> tuple[Array, Array, dict[int, str]]:
    from pymatreader import read_mat

    content = read_mat(path)
    found = [each for each in content.values() if isinstance(each, dict) and "transform" in each]
    if len(found) != 1:
        raise InputError(
            f"{path.name} holds {len(found)} FieldTrip volumes. Save one segmentation in it: a "
            "structure with a transform and its tissues."
        )
    (volume,) = found
    if (unit := volume.get("unit", "mm")) not in _MM_PER_UNIT:
        raise InputError(f"{path.name} is in '{unit}'. Convert it to mm with ft_convert_units.")
    affine = np.array(volume["transform"], float).reshape(4, 4)
    affine[:3, 3] += affine[:3, :3].sum(axis=1)  # MATLAB counts voxels from 1
    affine[:3] *= _MM_PER_UNIT[unit]
    if not (np.isfinite(affine).all() and np.linalg.det(affine)):
        raise InputError(f"{path.name} has no usable transform. Segment the image again.")
    if not _right_handed(str(volume.get("coordsys", ""))):
        affine[0] *= -1
    values, names = _fieldtrip_labels(path.name, volume)
    return values, affine, names


def _right_handed(coordsys: str) -> bool:
    """Return whether a FieldTrip coordinate system is right-handed.

    Registration turns a head any way round, but can't see that it is mirrored.
    """
    ways = ["raslpi".find(letter) for letter in coordsys.lower()]
    if len(ways) != 3 or -1 in ways:  # the named systems are all right-handed
        return True
    return bool(np.linalg.det(np.vstack([np.eye(3), -np.eye(3)])[ways]) >= 0)


def _fieldtrip_labels(name: str, volume: Mapping[str, Any]) -> tuple[Array, dict[int, str]]:
    """Return the labels of a FieldTrip segmentation, and the names that it gives them.

    It may have one indexed field, with or without its names, or else one mask a tissue.
    """
    fields = {
        key: each
        for key, each in volume.items()
        if isinstance(each, np.ndarray) and each.ndim == 3 and key not in ("anatomy", "inside")
    }
    indexed = [key for key in fields if f"{key}label" in volume]
    if len(indexed) == 1:
        names = np.atleast_1d(volume[f"{indexed[0]}label"])
        return fields[indexed[0]], dict(enumerate(map(str, names), 1))
    if len(fields) == 1:
        return next(iter(fields.values())), {}
    masks = np.array([each > 0.5 for each in fields.values()])
    if indexed or not fields or masks.sum(axis=0).max() > 1:
        raise InputError(
            f"{name} doesn't give each voxel one tissue; its volumes are: "
            f"{listing(fields) or 'none'}. Save a single indexed segmentation."
        )
    return masks.any(axis=0) * (masks.argmax(axis=0) + 1), dict(enumerate(fields, 1))


def _coded(name: str, labels: Array, names: Mapping[int, str], table: TissueTable) -> Array:
    if not names and not table.tissue_of:
        raise InputError(
            f"{name} doesn't say which label is which tissue. Add --tissues with a table of your "
            f"own, or one of: {listing(BUILT_IN)}."
        )
    named = {label: tissue for label, each in names.items() if (tissue := tissue_named(each))}
    tissue_of = {0: "air"} | named | table.tissue_of
    counts = np.bincount(labels.ravel())
    present = np.flatnonzero(counts).tolist()
    if unknown := [label for label in present if label not in tissue_of]:
        called = {label: f"'{each}', " for label, each in names.items()}
        told = (f"{label} ({called.get(label, '')}{counts[label]:,} voxels)" for label in unknown)
        raise InputError(
            f"{name} has no conductivity for label {listing(told, most=8)}. Check that --tissues "
            f'suits this volume, or add lines such as {unknown[0]} = "skin" under [labels] in a '
            "table of your own."
        )
    found = {tissue_of[label] for label in present}
    for what, any_of in (("grey matter", GREY), ("bone", BONE), ("skin", ("skin",))):
        if not found.intersection(any_of):
            raise InputError(
                f"{name} has no {what}, only {listing(sorted(found))}. Check that --tissues suits "
                "this volume, and that it is of the whole head."
            )
    codes = np.zeros(len(counts), np.uint8)
    codes[present] = [CODES[tissue_of[label]] for label in present]
    coded: Array = codes[labels]
    return coded
