"""Three-layer BEM leadfields on the template head (RT-NET eq. 1), cached on disk."""

import hashlib
import os
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import TypeVar

import numpy as np
from platformdirs import user_cache_path

from closedloop.arrays import Array
from closedloop.head import template
from closedloop.head.bem import VERTICES, Conductivities, StoredSolution, solve
from closedloop.head.bem import forward_gain as forward_gain
from closedloop.head.model import Leadfield
from closedloop.progress import step
from closedloop.whole_files import patiently, scratch_folder

# Part of every cached file's name: change it whenever the model changes.
_MODEL = "template-1"
Cached = TypeVar("Cached")


def source_grid() -> Array:
    """Return the template's sources in grey matter (sources × 3, MNI metres)."""
    grid: Array = cached("grid.npy", template.grey_matter_grid, np.save, np.load)
    return grid


def template_solution() -> StoredSolution:
    """Return the template's solved BEM, which gives the leadfield of any sources."""
    return cached("solution.npz", _solve_template, _write_solution, _read_solution)


def template_leadfield(electrodes: Array) -> Leadfield:
    """Return the leadfield for electrodes (channels × 3, MNI metres) on the template's scalp."""
    points = source_grid()

    def compute() -> Array:
        solution = template_solution()
        with step(f"Computing the leadfield for {len(electrodes)} electrodes (once per cap)"):
            return solution.gain(electrodes, points)

    cap = hashlib.sha256(np.round(electrodes * 1e4).astype(np.int64).tobytes()).hexdigest()[:16]
    return Leadfield(points, cached(f"leadfield-{cap}.npy", compute, np.save, np.load))


def _solve_template() -> StoredSolution:
    with step("Solving the template head (once per computer)"):
        return StoredSolution.of(solve(template.layers(VERTICES), Conductivities()))


def _write_solution(path: Path, solution: StoredSolution) -> None:
    np.savez(path, **vars(solution))


def _read_solution(path: Path) -> StoredSolution:
    with np.load(path) as arrays:
        return StoredSolution(**arrays)


def cached(
    name: str,
    compute: Callable[[], Cached],
    write: Callable[[Path, Cached], None],
    read: Callable[[Path], Cached],
) -> Cached:
    """Read a value from the user's cache, or compute it and store it there under `name`."""
    folder = Path(os.environ.get("CLOSEDLOOP_CACHE") or user_cache_path("closedloop"))
    path = folder / f"{_MODEL}-{name}"
    with suppress(Exception):  # absent or damaged: either way it is computed again
        return read(path)
    value = compute()
    with suppress(OSError):  # a cache that can't be written only costs time
        folder.mkdir(parents=True, exist_ok=True)
        with scratch_folder(folder) as scratch:
            write(scratch / path.name, value)
            patiently(lambda: (scratch / path.name).replace(path))
            # What was read back is what later runs get, rounding and all.
            return read(path)
    return value
