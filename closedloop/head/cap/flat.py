"""The scalp laid flat, as seen from above with the nose up."""

import numpy as np

from closedloop.arrays import Array
from closedloop.head.mesh import unit
from closedloop.head.template import CENTRE


def flattened(positions: Array) -> Array:
    """Project positions (channels × 3, MNI metres) into the unit circle, as channels × 2."""
    x, y, z = unit(positions - CENTRE + [0, 0, 0.015]).T
    flat = np.arccos(z) / (np.pi / 2) * np.exp(1j * np.arctan2(y, x))
    flat /= max(1.0, np.abs(flat).max())
    return np.column_stack([flat.real, flat.imag])
