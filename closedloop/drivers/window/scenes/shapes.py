"""The images of which the built-in video and the game are made. Most are grey, to be tinted.

Each is rows × columns × red, green, blue and opacity, from 0 to 1.
"""

from typing import Any

import numpy as np

from closedloop.arrays import Array

_SIDE = 256
# From −1 to 1, with y upwards.
_Y, _X = np.mgrid[1 : -1 : _SIDE * 1j, -1 : 1 : _SIDE * 1j]
_RADIUS = np.hypot(_X, _Y)


def smooth(share: Any) -> Any:
    """Go from 0 to 1 as `share` does, but start and stop gently."""
    share = np.clip(share, 0, 1)
    return share * share * (3 - 2 * share)


def disc() -> Array:
    return _image(1.0, _within(0.94 - _RADIUS))


def glow() -> Array:
    return _image(1.0, smooth(1 - _RADIUS) ** 2)


def petal(widest_at: float, roundness: float) -> Array:
    """Return a petal that points up, with its widest part that share of the way to its tip."""
    along = ((_Y + 0.96) / 1.92).clip(0, 1)
    outline = np.sin(np.pi * along ** (np.log(0.5) / np.log(widest_at))).clip(0) ** (1 - roundness)
    inside = np.minimum(0.92 * outline - np.abs(_X), 4 * (0.96 - np.abs(_Y)))
    rib = 0.07 * np.exp(-((_X / 0.05) ** 2)) * (1 - along)
    shade = 0.42 + 0.52 * smooth(1.15 * along) + 0.1 * np.exp(-inside.clip(0) / 0.07) - rib
    return _image(shade, _within(inside / 2))


def heart() -> Array:
    """Return a flower's centre, with its seeds in a sunflower's spiral."""
    number = np.arange(1, 56)
    seeds = 0.112 * np.sqrt(number) * np.exp(1j * np.pi * (3 - 5**0.5) * number)
    nearest = np.abs((_X + 1j * _Y)[::2, ::2, None] - seeds).min(axis=2).repeat(2, 0).repeat(2, 1)
    return _image(0.72 + 0.28 * smooth((0.1 - nearest) / 0.05), _within(0.94 - _RADIUS))


def cloud() -> Array:
    """Return a cloud, which is to be drawn three times as wide as it is high."""
    puffs = ((-0.6, -0.45, 0.5), (-0.22, -0.1, 0.85), (0.22, -0.3, 0.7), (0.6, -0.52, 0.45))
    inside = np.max([size - np.hypot(2.6 * (_X - x), _Y - y) for x, y, size in puffs], axis=0)
    return _image(0.93 + 0.09 * _Y, smooth(inside / 0.14) * smooth((_Y + 0.75) / 0.3))


def pine() -> Array:
    tiers = ((0.96, 0.25, 0.5), (0.6, -0.2, 0.72), (0.2, -0.68, 0.92))
    boughs = [
        np.minimum(width * (top - _Y) / (top - foot) - np.abs(_X), _Y - foot)
        for top, foot, width in tiers
    ]
    trunk = np.minimum(0.1 - np.abs(_X), np.minimum(_Y + 0.96, -_Y))
    return _image(1.0, _within(np.max([*boughs, trunk], axis=0) / 2))


def balloon() -> Array:
    """Return a striped hot-air balloon, in colour."""
    dome = np.sqrt((0.62**2 - (_Y - 0.33) ** 2).clip(0))
    half = np.where(_Y > 0.2, dome, 0.13 + 0.476 * np.sin(np.pi / 2 * (_Y + 0.55) / 0.75))
    envelope = _within(np.minimum(half - np.abs(_X), np.minimum(_Y + 0.55, 0.95 - _Y)))
    around = np.arcsin((_X / np.maximum(half, 1e-3)).clip(-1, 1))
    stripe = smooth(0.5 + 4 * np.cos(7 * around))[..., None]
    cloth = stripe * [0.9, 0.33, 0.25] + (1 - stripe) * [1, 0.93, 0.8]
    cloth *= (0.72 + 0.28 * np.cos(around - 0.4))[..., None]
    basket = np.minimum(0.1 - np.abs(_X), 0.07 - np.abs(_Y + 0.8))
    ropes = np.minimum(0.01 - np.abs(np.abs(_X) - 0.21 - 0.17 * _Y), 0.11 - np.abs(_Y + 0.64))
    colours = np.where(_Y[..., None] > -0.56, cloth, [0.36, 0.24, 0.16])
    return np.dstack([colours, np.maximum(envelope, _within(np.maximum(basket, ropes)))])


def _within(depth: Array) -> Array:
    """Return the opacity of a shape with soft edges, given how far each point is inside it."""
    return np.asarray((0.5 + depth * _SIDE / 3).clip(0, 1))


def _image(shade: Any, opacity: Array) -> Array:
    return np.dstack([*[np.broadcast_to(shade, opacity.shape)] * 3, opacity])
