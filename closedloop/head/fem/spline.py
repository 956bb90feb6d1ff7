"""A leadfield solved in advance at sites all over the scalp, and interpolated on the day."""

from dataclasses import dataclass

import numpy as np
from scipy.interpolate import RBFInterpolator
from scipy.spatial import KDTree

from closedloop.arrays import Array
from closedloop.head.mesh import unit
from closedloop.head.template import CENTRE

SITES = 448


@dataclass(frozen=True)
class ScalpSpline:
    """Interpolates the leadfield at any electrode from that at fixed sites on the scalp.

    `sites` is sites × 3, in metres, and `rows` is in V per A m.
    """

    sites: Array
    rows: Array  # sites × sources × 3

    def gain(self, electrodes: Array, points: Array) -> Array:
        """Return the leadfield (electrodes × points × 3). `points` must be those solved for."""
        spline = RBFInterpolator(self.sites, np.eye(len(self.sites)), kernel="cubic")
        gain: Array = spline(electrodes).astype(np.float32) @ self.rows.reshape(len(self.rows), -1)
        return gain.reshape(len(electrodes), len(points), 3)


def choose_sites(scalp: Array, sources: Array, count: int) -> Array:
    """Choose `count` of the scalp's vertices (count × 3) to solve the leadfield at.

    They crowd over shallow sources, whose patterns are sharp.
    """
    depths = KDTree(sources).query(scalp)[0]
    # No electrode goes under the head, however near the brain a volume is cut off.
    under = unit(scalp - CENTRE)[:, 2] < -0.6
    depths[under] = np.maximum(depths[under], 0.05)
    chosen = [int(depths.argmin())]
    apart = np.full(len(scalp), np.inf)
    while len(chosen) < count:
        apart = np.minimum(apart, np.linalg.norm(scalp - scalp[chosen[-1]], axis=1))
        chosen.append(int((apart / depths).argmax()))
    return scalp[chosen]
