"""Three-layer BEM leadfields on the template head (RT-NET eq. 1), cached on disk."""

import hashlib
import os
import tempfile
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar

import mne
import numpy as np
from mne.io.constants import FIFF
from platformdirs import user_cache_path

from closedloop.arrays import Array
from closedloop.head import template
from closedloop.head.mesh import sphere_mesh
from closedloop.head.model import Leadfield
from closedloop.progress import step

# Outside in: MNE's id, the surface, its vertices, and the conductivity within it in S/m. The
# inner skull is the finest because it is the one that sources come close to.
_LAYERS = (
    (FIFF.FIFFV_BEM_SURF_ID_HEAD, template.scalp_radii, 1000, 0.43),
    (FIFF.FIFFV_BEM_SURF_ID_SKULL, template.outer_skull_radii, 1000, 0.01),
    (FIFF.FIFFV_BEM_SURF_ID_BRAIN, template.inner_skull_radii, 2000, 0.33),
)
# Part of every cached file's name: change it whenever the model changes.
_MODEL = "template-1"
Cached = TypeVar("Cached")


def source_grid() -> Array:
    grid: Array = _cached("grid.npy", template.grey_matter_grid, np.save, np.load)
    return grid


def template_leadfield(electrodes: Array) -> Leadfield:
    """The leadfield for electrodes (channels × 3, MNI metres) on the template's scalp."""
    points = source_grid()

    def compute() -> Array:
        bem = _cached("bem-sol.fif", solve_bem, _write_bem, _read_bem)
        with step(f"Computing the leadfield for {len(electrodes)} electrodes (once per cap)"):
            return forward_gain(electrodes, points, bem).astype(np.float32)

    cap = hashlib.sha256(np.round(electrodes * 1e4).astype(np.int64).tobytes()).hexdigest()[:16]
    return Leadfield(points, _cached(f"leadfield-{cap}.npy", compute, np.save, np.load))


def solve_bem(layers: Any = _LAYERS) -> Any:
    with step("Solving the template head (once per computer)"):
        surfaces = []
        for identity, radii, vertices, conductivity in layers:
            directions, triangles = sphere_mesh(vertices)
            surface = {
                "id": identity,
                "sigma": conductivity,
                "coord_frame": FIFF.FIFFV_COORD_MRI,
                "rr": template.CENTRE + directions * radii(directions)[:, None],
                "tris": triangles,
                "np": vertices,
                "ntri": len(triangles),
            }
            surfaces.append(mne.surface.complete_surface_info(surface, verbose="error"))
        return mne.make_bem_solution(surfaces, verbose="error")


def forward_gain(electrodes: Array, points: Array, conductor: Any) -> Array:
    """MNE's forward solution (channels × sources × 3), with everything in one frame."""
    names = [str(number) for number in range(len(electrodes))]
    info = mne.create_info(names, 1000.0, "eeg")
    positions = dict(zip(names, electrodes, strict=True))
    info.set_montage(mne.channels.make_dig_montage(positions, coord_frame="head"), verbose="error")
    upward = np.tile([0.0, 0.0, 1.0], (len(points), 1))
    sources = mne.setup_volume_source_space(pos={"rr": points, "nn": upward}, verbose="error")
    same_frame = mne.Transform("head", "mri")
    forward = mne.make_forward_solution(info, same_frame, sources, conductor, verbose="error")
    gain: Array = forward["sol"]["data"].reshape(len(electrodes), len(points), 3)
    return gain


def _write_bem(path: Path, bem: Any) -> None:
    mne.write_bem_solution(path, bem, overwrite=True, verbose="error")


def _read_bem(path: Path) -> Any:
    return mne.read_bem_solution(path, verbose="error")


def _cached(
    name: str,
    compute: Callable[[], Cached],
    write: Callable[[Path, Cached], None],
    read: Callable[[Path], Cached],
) -> Cached:
    folder = Path(os.environ.get("CLOSEDLOOP_CACHE") or user_cache_path("closedloop"))
    path = folder / f"{_MODEL}-{name}"
    with suppress(Exception):  # absent or damaged: either way it is computed again
        return read(path)
    value = compute()
    with suppress(OSError):  # a cache that can't be written only costs time
        folder.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=folder) as scratch:
            write(Path(scratch) / path.name, value)
            (Path(scratch) / path.name).replace(path)
            # What was read back is what later runs get, rounding and all.
            return read(path)
    return value
