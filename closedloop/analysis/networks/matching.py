"""One component for each template, and how often chance does as well.

Smooth maps correlate by chance, and the best of many more so. The null therefore turns the whole
set of maps about each hemisphere's centre, the two sides in mirror image (a spin test, after
Alexander-Bloch 2018), and takes the best of them again.
"""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import distance_transform_edt
from scipy.spatial.transform import Rotation

from closedloop.analysis.networks.components import Components
from closedloop.analysis.networks.templates import Templates
from closedloop.arrays import Array

SPINS = 1000
LEVEL = 0.05
_CELL_M = 0.003


@dataclass(frozen=True)
class Match:
    name: str
    component: int  # from 0
    r: float
    p: float
    chance_r: float  # what the best of the turned maps reaches once in 20 times
    doubts: tuple[str, ...]  # none for a good match


def match(
    found: Components, templates: Templates, points: Array, random: np.random.Generator
) -> list[Match]:
    wanted = _unit(templates.maps[templates.covered])
    r = wanted.T @ _unit(found.maps[templates.covered])
    best = chance(found.maps, wanted, points, templates.covered, random)
    matches = []
    for row, component in enumerate(pair_off(r)):
        p = (1 + int((best[:, row] >= r[row, component]).sum())) / (1 + len(best))
        doubts = ("no better than chance",) if p > LEVEL else ()
        doubts += ("as steady as noise",) if found.modulation[component] <= 1 else ()
        threshold = float(np.quantile(best[:, row], 1 - LEVEL))
        name = templates.names[row]
        matches.append(Match(name, component, float(r[row, component]), p, threshold, doubts))
    return matches


def pair_off(r: Array) -> list[int]:
    """Each row's column: the best pair first, and neither of them again (Liu 2017)."""
    left, columns = r.astype(float), [0] * len(r)
    for _ in columns:
        row, column = np.unravel_index(left.argmax(), left.shape)
        columns[row] = int(column)
        left[row], left[:, column] = -np.inf, -np.inf
    return columns


def chance(
    maps: Array, wanted: Array, points: Array, covered: Array, random: np.random.Generator
) -> Array:
    """Spins × templates: the best r of any map."""
    spin, maps = _Spin(points, covered), maps.astype(np.float32)
    rows = wanted.T.astype(np.float32)
    turns = Rotation.from_quat(random.normal(size=(SPINS, 4))).as_matrix()
    return np.array([(rows @ _unit(maps.take(spin(turn), axis=0))).max(axis=1) for turn in turns])


class _Spin:
    """Which source each covered one lands on. A hemisphere is made round before it is turned."""

    def __init__(self, points: Array, covered: Array) -> None:
        self._own, points = np.flatnonzero(covered), points[covered]
        folded = np.column_stack([np.abs(points[:, 0]), points[:, 1:]])
        self._centre = folded.mean(axis=0)
        values, vectors = np.linalg.eigh(np.cov(folded.T))
        self._round = (folded - self._centre) @ vectors / np.sqrt(values)
        self._back = (vectors * np.sqrt(values)).T
        # The midline belongs to both sides; its sources take turns.
        self._side = np.where(points[:, 0], np.sign(points[:, 0]), (-1) ** np.arange(len(points)))
        cells = np.round(points / _CELL_M).astype(int)
        self._corner = cells.min(axis=0) - 8
        owner = np.full(cells.max(axis=0) - self._corner + 9, -1)
        owner[tuple((cells - self._corner).T)] = self._own
        nearest = distance_transform_edt(owner < 0, return_distances=False, return_indices=True)
        self._nearest = owner[tuple(nearest)]

    def __call__(self, turn: Array) -> Array:
        landed = self._round @ (turn @ self._back) + self._centre
        landed[:, 0] = self._side * np.maximum(landed[:, 0], 0)
        cells = np.round(landed / _CELL_M).astype(int) - self._corner
        flat = np.ravel_multi_index(tuple(cells.T), self._nearest.shape, mode="clip")
        return np.asarray(self._nearest.take(flat))


def _unit(columns: Array) -> Array:
    centred = columns - columns.mean(axis=0)
    return np.asarray(centred / np.sqrt(np.einsum("sc,sc->c", centred, centred) + 1e-30))
