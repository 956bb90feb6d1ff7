"""Arrays that stay in a file, and are read a piece at a time."""

import tempfile
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any

import numpy as np

from closedloop.arrays import Array


@dataclass(frozen=True)
class DiskArray:
    """Stands for an array in C order that begins `offset` bytes into a file. Indexing reads it."""

    file: Path | IO[bytes]
    offset: int
    dtype: np.dtype[Any]
    shape: tuple[int, ...]

    def __getitem__(self, index: Any) -> Array:
        # Pages count as memory for as long as they are mapped, so each reading has its own map.
        mapped = np.memmap(self.file, self.dtype, "r", self.offset, self.shape)
        return np.array(mapped[index])


def frames_in(file: Path | IO[bytes], offset: int, dtype: Any, width: int) -> DiskArray:
    """Return the whole rows of `width` numbers that lie between `offset` and the file's end."""
    size = file.stat().st_size if isinstance(file, Path) else file.seek(0, 2)
    rows = max(size - offset, 0) // (np.dtype(dtype).itemsize * width)
    return DiskArray(file, offset, np.dtype(dtype), (rows, width))


def scratch_file() -> IO[bytes]:
    """Return a temporary file that goes when nothing refers to it, even after a crash."""
    return tempfile.TemporaryFile(prefix="closedloop-")
