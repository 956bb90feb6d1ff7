"""The electric field that pads drive through a head: E = −∇u, where ∇·(σ∇u) = 0.

At these frequencies tissue is taken as resistive, so the field follows the current at once and in
proportion, and one solution for 1 mA serves every waveform.
"""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass
from importlib.util import find_spec
from pathlib import Path

import numpy as np
from scipy.spatial import KDTree

from closedloop import __version__
from closedloop.arrays import Array
from closedloop.errors import InputError, missing_extra
from closedloop.field.footprints import Footprint
from closedloop.head import template
from closedloop.head.fem.conductor import Conductor
from closedloop.head.fem.loading import conductor_of
from closedloop.head.fem.solver import Solver
from closedloop.head.leadfield import cached
from closedloop.head.tissues.table import S_PER_M
from closedloop.head.warp import carry
from closedloop.progress import step

VOXEL_MM = 2.0  # within 3% of what 1.5 mm gives; 3 mm is up to 11% too high
PEAK_MA_PER_MA_PP = 0.5
_AMPERES = 1e-3
_PATCH_M = 0.006  # the source grid's step
_FARTHEST_GREY_M = 0.015
_FARTHEST_SKIN_M = 0.012
_NEAREST_NODES = 4


@dataclass(frozen=True)
class ElectricField:
    """Holds the field in the brain and the potential on the scalp, for a current of 1 mA.

    The current enters by the pads of positive share. Positions are in metres, in the head's own
    frame.
    """

    points: Array  # the centres of the brain's voxels
    grey: Array  # which of them are grey matter
    vectors: Array  # points × 3, V/m
    skin: Array  # points on the scalp
    # 2 × skin, volts: of the positive pads and of the negative, each against a return that is
    # spread over the whole scalp. Their sum is the montage's.
    poles: Array

    def in_grey(self, places: Array) -> tuple[Array, Array]:
        """Return the mean vector and mean strength (V/m) in the grey matter around each place.

        Fluid and white matter are left out, since the field jumps at their borders. A place with
        no grey matter near it gets NaN.
        """
        vectors = self.vectors[self.grey]
        tree = KDTree(self.points[self.grey])
        values = np.column_stack([vectors, np.linalg.norm(vectors, axis=1)])
        nearest_m = tree.query(places)[0]
        means = np.full((len(places), 4), np.nan)
        for number in np.flatnonzero(nearest_m <= _FARTHEST_GREY_M):
            reach_m = max(_PATCH_M, nearest_m[number] + _PATCH_M / 2)
            near = tree.query_ball_point(places[number], reach_m)
            weights = 1 - np.linalg.norm(tree.data[near] - places[number], axis=1) / reach_m
            means[number] = weights @ values[near] / weights.sum()
        return means[:, :3], means[:, 3]

    def on_scalp(self, electrodes: Array) -> Array:
        """Return the poles' potentials (2 × electrodes, volts), up to a constant each."""
        away, near = KDTree(self.skin).query(electrodes, _NEAREST_NODES)
        weights = 1 / (away + 1e-4)
        return np.asarray((self.poles[:, near] * weights).sum(axis=2) / weights.sum(axis=1))


def field_in(head_folder: Path | None, pads: Sequence[Footprint]) -> ElectricField:
    """Return the pads' field in a prepared head, or else in the template.

    It is solved once for each head and montage, and cached on disk.
    """

    def compute() -> ElectricField:
        if not find_spec("pyamg"):  # before the conductor, which takes seconds
            raise missing_extra("The field", "anatomy")
        with step("Computing the pads' electric field (once per head and montage)"):
            return solve_field(conductor_of(head_folder, VOXEL_MM), pads)

    return cached(f"field-{_key(head_folder, pads)}.npz", compute, _write, _read)


def solve_field(conductor: Conductor, pads: Sequence[Footprint]) -> ElectricField:
    if not conductor.grey.any():
        raise InputError("The head has no grey matter. Make it again from labels that have some.")
    solver = Solver(conductor)
    skin = solver.nodes[solver.scalp_nodes]
    currents = np.zeros((len(solver.nodes), 2))
    fed = fed_currents(skin, pads)
    currents[solver.scalp_nodes] = (fed - fed.mean(axis=1, keepdims=True)).T
    potentials = solver.potentials(currents)
    vectors = solver.field(potentials.sum(axis=1))[conductor.brain]
    poles = potentials[solver.scalp_nodes].T
    return ElectricField(
        carry(conductor.to_head, np.argwhere(conductor.brain)).astype(np.float32),
        conductor.grey[conductor.brain],
        vectors.astype(np.float32),
        skin.astype(np.float32),
        (poles - poles.mean(axis=1, keepdims=True)).astype(np.float32),
    )


def fed_currents(skin: Array, pads: Sequence[Footprint]) -> Array:
    """Return the amperes into each skin point (2 × skin), from positive and negative pads.

    It is even over a pad's true area. Shared out by node, it would crowd where voxels form steps.
    """
    tree = KDTree(skin)
    currents = np.zeros((2, len(skin)))
    for pad in pads:
        away, nodes = tree.query(pad.points)
        if away.max() > _FARTHEST_SKIN_M:
            raise InputError(
                f"The pad at {pad.label} reaches {1e3 * away.max():.0f} mm beyond the modelled "
                "head. Move it up, or make the head from an image that covers more."
            )
        np.add.at(currents[int(pad.share < 0)], nodes, _AMPERES * pad.share / len(nodes))
    return currents


def _key(head_folder: Path | None, pads: Sequence[Footprint]) -> str:
    """Hash all that a field depends on, the model's code too: a stale one would look right."""
    head_code = Path(template.__file__).parent
    files = [Path(__file__), head_code / "template.py"]
    files += sorted([*head_code.glob("fem/*.py"), *head_code.glob("tissues/*.py")])
    if head_folder:
        for pattern in ("head.json", "*.npz", "tissues.nii.gz"):
            files += sorted(head_folder.glob(pattern))
    digest = hashlib.sha256(repr((__version__, VOXEL_MM, S_PER_M)).encode())
    for file in files:
        digest.update(file.read_bytes())
    for pad in pads:
        digest.update(np.round(np.append(pad.points, pad.share) * 1e6).astype(np.int64).tobytes())
    return digest.hexdigest()[:16]


def _write(path: Path, field: ElectricField) -> None:
    np.savez(path, **vars(field))


def _read(path: Path) -> ElectricField:
    with np.load(path) as arrays:
        return ElectricField(**arrays)
