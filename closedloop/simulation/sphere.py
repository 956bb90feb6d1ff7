"""The simulator's own head: concentric spheres, so that the inverse never meets its own model."""

from functools import cache

import mne
import numpy as np

from closedloop.arrays import Array
from closedloop.head.leadfield import forward_gain
from closedloop.head.mesh import unit
from closedloop.head.template import CENTRE, inner_skull_radii

_RADIUS_M = 0.092
_DEEPEST, _SHALLOWEST = 0.1, 0.82


def on_sphere(electrodes: Array) -> Array:
    """Carry template positions (n × 3, metres) to the sphere, on rays from the head's centre."""
    return _RADIUS_M * unit(electrodes - CENTRE)


def sphere_gain(electrodes: Array, dipoles: Array) -> Array:
    """Return the leadfield (channels × dipoles × 3, in V per A·m) for MNI positions in metres.

    Each dipole's depth in the sphere follows its fraction of the way to the inner skull.
    """
    directions = unit(dipoles - CENTRE + 1e-9)
    fraction = np.linalg.norm(dipoles - CENTRE, axis=1) / inner_skull_radii(directions)
    inside = directions * _RADIUS_M * np.clip(0.9 * fraction, _DEEPEST, _SHALLOWEST)[:, None]
    return forward_gain(on_sphere(electrodes), inside, _spheres())


@cache
def _spheres() -> mne.bem.ConductorModel:
    return mne.make_sphere_model(r0=(0, 0, 0), head_radius=_RADIUS_M, verbose="error")
