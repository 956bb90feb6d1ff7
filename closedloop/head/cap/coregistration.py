"""Putting a cap's electrodes on the template's scalp."""

from collections.abc import Sequence

import numpy as np
from scipy.linalg import orthogonal_procrustes

from closedloop.arrays import Array
from closedloop.eeg.electrodes.montages import standard_positions
from closedloop.eeg.stream import Montage
from closedloop.head import template

_ICP_STEPS = 15


def place(names: Sequence[str], montage: Montage | None) -> Array | None:
    """Return the channels' positions on the template's scalp (channels × 3, MNI metres).

    The result is None unless every channel has one, in the montage or as a standard site.
    """
    standard = standard_positions()
    measured = montage.electrodes if montage else {}
    if any(name not in measured and name not in standard for name in names):
        return None
    fitted = dict(zip(measured, _fit(montage), strict=True)) if montage else {}
    return template.onto_scalp(np.array([fitted.get(name, standard.get(name)) for name in names]))


def _fit(montage: Montage) -> Array:
    points = np.array(list(montage.electrodes.values()))
    standard = standard_positions()
    shared = [name for name in montage.electrodes if name in standard]
    # BioSemi's A1, C3 and F3 are sockets, not 10-20 sites, so a few matches prove nothing.
    if len(shared) >= max(3, 0.7 * len(points)):
        source = np.array([montage.electrodes[name] for name in shared])
        return _carry(points, source, np.array([standard[name] for name in shared]))

    landmarks = template.fiducials()
    if montage.fiducials:
        source = np.array([montage.fiducials[name] for name in landmarks])
    else:  # take the axes as right, front and up, from between the ears
        size = np.median(np.linalg.norm(points, axis=1))
        source = size * np.array([[-0.8, 0, 0], [0, 1, 0], [0.8, 0, 0]])
    points = _carry(points, source, np.array(list(landmarks.values())))
    for _ in range(_ICP_STEPS if len(points) >= 3 else 0):  # fewer points have no shape to fit
        points = _carry(points, points, template.onto_scalp(points))
    return points


def _carry(points: Array, source: Array, target: Array) -> Array:
    """Move `points` by the rotation, scale and shift that best take `source` to `target`."""
    origin, destination = source.mean(axis=0), target.mean(axis=0)
    source, target = source - origin, target - destination
    scale = np.linalg.norm(target) / np.linalg.norm(source)
    if len(source) == 3:  # three points fit their mirror image too; the normal settles it
        source, target = (np.vstack([p, np.cross(p[0], p[1])]) for p in (source, target))
    rotation, _ = orthogonal_procrustes(source, target)
    moved: Array = (points - origin) @ rotation * scale + destination
    return moved
