"""What lies in one plane through the brain: its anatomy, a source map and an ROI, as arrays.

A plane is named by the MNI axis that it cuts. Its pictures have a pixel for each millimetre, and
are indexed by the two other axes in their order.
"""

from dataclasses import dataclass

import numpy as np

from closedloop.arrays import Array
from closedloop.console.messages import Anatomy

IN_PLANE = ((1, 2), (0, 2), (0, 1))
# Each pixel takes a Gaussian mean of the sources around it, which lie about 6 mm apart.
_BLUR_MM = 2.5
_REACH_MM = 7
_LEAST_WEIGHT = 0.05  # that of a lone source 6 mm away
# Colour fades in between these shares of the scale, so that anatomy shows where a map is weak.
FADE_IN = (0.3, 0.55)
_OPACITY = 0.85
_SHARES = (0.3, 0.65, 1.0)
_WARM = ((190, 20, 10), (255, 120, 0), (255, 245, 70))
_COOL = ((20, 50, 200), (20, 130, 255), (150, 235, 255))
_BLACK, _WHITE = 50, 255  # of the T1


@dataclass(frozen=True)
class Overlay:
    """A value in `unit` for each source, and a colour scale that reaches `largest`.

    `points_mm` is sources × 3. The scale starts at 0, or if it is `signed` at minus `largest`.
    """

    points_mm: Array
    values: Array
    largest: float
    unit: str
    signed: bool = False


def cut(image: Anatomy, axis: int, at_mm: float) -> Array:
    """Return an image's voxels in a plane. They are zero if the plane misses the image."""
    index = round(at_mm) - image.origin_mm[axis]
    hits = 0 <= index < image.voxels.shape[axis]
    plane: Array = image.voxels.take(index if hits else 0, axis)
    return plane if hits else np.zeros_like(plane)


def picture(anatomy: Anatomy, overlay: Overlay | None, axis: int, at_mm: float) -> Array:
    """Return a plane as pixels × pixels × red, green and blue, from 0 to 255."""
    t1 = cut(anatomy, axis, at_mm).astype(np.float32)
    grey = ((t1 - _BLACK) / (_WHITE - _BLACK)).clip(0, 1) * 225
    if overlay is None:
        return np.repeat(grey[..., None], 3, axis=2).astype(np.uint8)
    shares = _spread(overlay, anatomy, axis, at_mm) * (t1 > 0) / overlay.largest
    return tinted(grey, shares)


def tinted(grey: Array, shares: Array) -> Array:
    """Lay the colours of a scale's `shares` (−1 to 1) over grey levels of the same shape."""
    colours = _SCALE[np.rint(127 * (1 + shares.clip(-1, 1))).astype(np.uint8)]
    opacity = colours[..., 3:]
    return np.asarray(grey[..., None] * (1 - opacity) + colours[..., :3] * opacity, np.uint8)


def runs(inside: Array) -> Array:
    """Return a flat mask as strips along its second axis: strips × (row, start, length)."""
    edges = np.diff(np.pad(inside, ((0, 0), (1, 1))).astype(np.int8), axis=1)
    starts, stops = np.argwhere(edges > 0), np.argwhere(edges < 0)
    return np.column_stack([starts, stops[:, 1] - starts[:, 1]])


def _spread(overlay: Overlay, anatomy: Anatomy, axis: int, at_mm: float) -> Array:
    """Return the map's value at each pixel of a plane, and 0 where no source is near."""
    plane = list(IN_PLANE[axis])
    shape = np.take(anatomy.voxels.shape, plane)
    away_mm = overlay.points_mm[:, axis] - round(at_mm)
    pixels = np.rint(overlay.points_mm - anatomy.origin_mm).astype(int)[:, plane]
    near = (np.abs(away_mm) <= _REACH_MM) & ((pixels >= 0) & (pixels < shape)).all(axis=1)
    weights = _gaussian(away_mm[near])
    sums = np.zeros((*shape, 2), np.float32)
    np.add.at(sums, tuple(pixels[near].T), np.c_[weights, weights * overlay.values[near]])
    for _ in plane:
        sums = _blurred(sums).swapaxes(0, 1)
    weight, total = sums[..., 0], sums[..., 1]
    return np.where(weight > _LEAST_WEIGHT, total / np.maximum(weight, _LEAST_WEIGHT), 0)


def _blurred(image: Array) -> Array:
    """Blur along the first axis. A matrix product would wake threads that slow the loop."""
    image = np.ascontiguousarray(image)
    blurred = image.copy()
    for shift in range(1, _REACH_MM + 1):
        weighted = np.float32(_gaussian(shift)) * image
        blurred[shift:] += weighted[:-shift]
        blurred[:-shift] += weighted[shift:]
    return blurred


def _gaussian(away_mm: Array | int) -> Array:
    return np.asarray(np.exp(-0.5 * (away_mm / _BLUR_MM) ** 2))


def _scale() -> Array:
    """Return red, green, blue and opacity for 255 shares from −1 to 1."""
    shares = np.linspace(-1, 1, 255)
    warm, cool = (
        [np.interp(np.abs(shares), _SHARES, levels) for levels in np.transpose(colours)]
        for colours in (_WARM, _COOL)
    )
    opacity = np.interp(np.abs(shares), FADE_IN, (0, _OPACITY))
    return np.column_stack([*np.where(shares > 0, warm, cool), opacity]).astype(np.float32)


_SCALE = _scale()
