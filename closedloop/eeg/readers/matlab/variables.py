"""The variables of a MATLAB file of any version, in one form.

A structure is a dict, a cell is a list, and an array of structures is a dict of lists. Axes of
length one are gone. An array of numbers may still be on disk.
"""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from closedloop.arrays import Array
from closedloop.eeg.readers.matlab.version5 import LARGE_BYTES, read_version5
from closedloop.eeg.readers.on_disk import DiskArray

# These are MATLAB's own, and the history that FieldTrip keeps.
_SKIPPED = ("#refs#", "#subsystem#", "previous")


@dataclass(frozen=True)
class StoredMatrix:
    """Reads a MATLAB matrix along either axis, whether it is in memory or on disk."""

    transposed: Any  # as the files have it, columns × rows

    @property
    def shape(self) -> tuple[int, int]:
        columns, rows = self.transposed.shape
        return int(rows), int(columns)

    def read(self, start: int, stop: int, time_axis: int) -> Array:
        """Return samples × channels."""
        if time_axis == 1:
            return np.asarray(self.transposed[start:stop], float)
        return np.asarray(self.transposed[:, start:stop], float).T


def read_variables(path: Path) -> dict[str, Any]:
    if not h5py.is_hdf5(path):
        return {name: each for name, each in read_version5(path).items() if name[:2] != "__"}
    # The file stays open for as long as one of its arrays is referred to.
    return dict(_from_hdf5(h5py.File(path, "r")))


def as_matrix(value: Any) -> StoredMatrix | None:
    """Return a variable as a matrix, or None if it is no vector or matrix of real numbers."""
    if isinstance(value, np.ndarray):
        value = np.atleast_2d(value).T
    elif not isinstance(value, DiskArray | h5py.Dataset):
        return None
    return StoredMatrix(value) if len(value.shape) == 2 and value.dtype.kind in "iuf" else None


def as_list(value: Any) -> list[Any]:
    """Return a cell's or a vector's entries, of which a single one stands bare in a file."""
    if isinstance(value, DiskArray | h5py.Dataset):
        value = value[...]
    if isinstance(value, np.ndarray):
        return list(value.ravel().tolist())
    return value if isinstance(value, list) else [value]


def as_number(value: Any) -> float:
    """Return a variable as one number, or NaN if it is anything else."""
    if isinstance(value, np.ndarray) and value.size == 1:
        value = value.item()
    return float(value) if isinstance(value, int | float | np.integer | np.floating) else np.nan


def structures(value: Any, key: str) -> list[dict[str, Any]]:
    """Return an array of structures as a dict for each. `key` is a field of single values."""
    if isinstance(value, list):
        return [each for each in value if isinstance(each, dict) and key in each]
    if not isinstance(value, dict) or key not in value:
        return []
    if not isinstance(value[key], list | np.ndarray):
        return [value]
    fields = {name: as_list(each) for name, each in value.items()}
    count = len(fields[key])
    fields = {name: each for name, each in fields.items() if len(each) == count}
    return [{name: each[number] for name, each in fields.items()} for number in range(count)]


def _from_hdf5(item: Any) -> Any:
    if isinstance(item, h5py.Group):
        return {name: _from_hdf5(item[name]) for name in item if name not in _SKIPPED}
    if "MATLAB_empty" in item.attrs or not item.size:
        return np.empty(0)
    if item.dtype.kind == "O":
        entries = [_from_hdf5(item.file[each]) for each in item[()].ravel()]
        return entries[0] if len(entries) == 1 else entries
    if item.attrs.get("MATLAB_class") in (b"char", "char"):
        lines = ["".join(map(chr, line)) for line in item[()].T.reshape(item.shape[-1], -1)]
        return lines[0] if len(lines) == 1 else lines
    if item.nbytes > LARGE_BYTES:
        return item
    values = np.squeeze(item[()]).T
    return values.item() if values.size == 1 else values
