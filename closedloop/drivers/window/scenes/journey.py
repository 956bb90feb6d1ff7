"""The built-in video: a balloon that drifts over hills, through days and nights.

The balloon stays in the middle and the land passes slowly, so that the eyes can rest.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from closedloop.arrays import Array
from closedloop.drivers.window.following import Following
from closedloop.drivers.window.looks import HEIGHT, MIDDLE, WIDTH
from closedloop.drivers.window.quads import (
    Sprites,
    band,
    clipped,
    draw_quads,
    mixed,
    opaque,
    rectangles,
    rgba,
    sprites,
)
from closedloop.drivers.window.scenes import shapes

_DAY_S = 240.0
# By the share of a day: the sky's top, the horizon, the nearest land, and the light on things.
_HOURS = {
    0.00: ("#4a6fb0", "#ffcf9e", "#1f3d3c", "#ffe6d2"),
    0.15: ("#3f8fd6", "#d3ecf5", "#1f5a3c", "#ffffff"),
    0.45: ("#3a84cf", "#e6efdc", "#2b5a34", "#fffaf0"),
    0.60: ("#3b3f84", "#ffa568", "#281c38", "#ffc9a8"),
    0.70: ("#141c48", "#52589a", "#0c1228", "#9098cc"),
    0.90: ("#141f4e", "#47639e", "#0b1628", "#909fd0"),
    1.00: ("#4a6fb0", "#ffcf9e", "#1f3d3c", "#ffe6d2"),
}
_COLOURS = np.array([[rgba(each) for each in hour] for hour in _HOURS.values()])
_SUNSET = 0.66
# Each ridge from the farthest: its height, that of its hills, their breadth, and its speed.
_RIDGES = np.array(
    [
        [-0.035, 0.050, 0.50, 0.002],
        [-0.105, 0.036, 0.62, 0.005],
        [-0.180, 0.028, 0.80, 0.010],
        [-0.262, 0.022, 1.00, 0.018],
    ]
)
_NEARNESS = np.array([0.3, 0.52, 0.76, 1.0])
_LEFT, _BOTTOM = -WIDTH / 2, MIDDLE - HEIGHT / 2
_POINTS_ON_A_HILL = 26
_OVERLAP = 0.014  # of a ridge by the next, whose points lie elsewhere
_MIST = 0.12  # the depth over which a ridge pales
_DISC, _GLOW, _CLOUD, _PINE, _BALLOON = range(5)
_WIND = 0.004  # the speed of the clouds
_LAID_OUT_S = 0.25
# The velocities of some shapes as x + iy, their corners and colours, and for sprites their texels.
_Layout = tuple[Any, ...]


class Layer:
    """A part of the scene, which is laid out four times a second and glides on in between."""

    def __init__(self, lay_out: Callable[[float], _Layout], draw: Any, phase: float) -> None:
        """Layers of different `phase`, from 0 to 1, are laid out in different frames."""
        self._lay_out = lay_out
        self._draw = draw
        self._phase = phase
        self._turn: float | None = None

    def draw(self, place_s: float, dimming: Array) -> None:
        if (turn := (place_s / _LAID_OUT_S + self._phase) // 1) != self._turn:
            self._turn, self._laid_s = turn, place_s
            self._layout = self._lay_out(place_s)
        velocities, corners, colours, *texels = self._layout
        moved = np.asarray(velocities * (place_s - self._laid_s), complex).reshape(-1, 1, 1)
        self._draw(corners + moved.view(float), colours * dimming, *texels)


class Journey:
    """Draws the scene as it is at `place_s`, which only moves while the video plays."""

    def __init__(self, window: Any, from_s: float) -> None:
        self.place_s = from_s
        self._window = window
        images = (shapes.disc, shapes.glow, shapes.cloud, shapes.pine, shapes.balloon)
        made = [image() for image in images]
        self._large, self._small = (Sprites(window, made, size) for size in (0.15, 0.05))
        random = np.random.default_rng(5)
        self._stars = random.uniform(_LEFT, -_LEFT, 60) + 1j * random.uniform(0.02, 0.28, 60)
        self._star_sizes = random.uniform(0.006, 0.012, 60)
        layers = (
            (self._sky, self._draw_opaque),
            (self._heavens, self._small.texture.draw),
            (self._land, partial(draw_quads, window)),
            (self._pines, self._small.texture.draw),
            (self._aloft, self._large.texture.draw),
        )
        self._layers = [Layer(*each, n / len(layers)) for n, each in enumerate(layers)]

    def draw(self, following: Following) -> None:
        self.place_s += following.step_s * following.playing
        dimming = np.array([*[following.brightness] * 3, 1])
        with clipped(self._window, _LEFT, _BOTTOM, WIDTH, HEIGHT):
            for layer in self._layers:
                layer.draw(self.place_s, dimming)

    def _draw_opaque(self, corners: Array, colours: Array) -> None:
        with opaque():
            draw_quads(self._window, corners, colours)

    def _sky(self, place_s: float) -> _Layout:
        top, horizon, _, _ = _palette(place_s)
        corners = rectangles(_LEFT, [-0.13, 0.0], WIDTH, [0.13, _BOTTOM + HEIGHT])
        return 0.0, corners, np.array([[horizon] * 4, [horizon, horizon, top, top]])

    def _heavens(self, place_s: float) -> _Layout:
        """The sun crosses the sky by day, and the moon and the stars by night."""
        hour = place_s / _DAY_S % 1
        by_day = hour < _SUNSET
        rose, length = (0, _SUNSET) if by_day else (_SUNSET, 1 - _SUNSET)
        crossed = (hour - rose) / length
        way = np.minimum(1, crossed + np.array([0, _LAID_OUT_S / _DAY_S / length]))
        at, then = 0.8 * (way - 0.5) + 1j * (0.36 * np.sin(np.pi * way) ** 0.6 - 0.13)
        risen = min(crossed, 1 - crossed)
        colour = rgba("#fff3c9" if by_day else "#e8eeff", shapes.smooth(risen / 0.02))
        size = 0.075 if by_day else 0.05
        starlight = rgba("#ffffff", 0.9 * shapes.smooth(risen / 0.2))
        stars = sprites(_GLOW, self._stars, self._star_sizes, self._star_sizes, starlight)
        stars = stars[: 0 if by_day else None]
        halo = sprites(_GLOW, at, 3 * size, 3 * size, colour * [1, 1, 1, 0.6])
        rows = np.vstack([stars, halo, sprites(_DISC, at, size, size, colour)])
        return np.repeat([0, (then - at) / _LAID_OUT_S], [len(stars), 2]), *self._small.quads(rows)

    def _aloft(self, place_s: float) -> _Layout:
        """The clouds and the balloon."""
        light = _palette(place_s)[3]
        numbers, across = _passing(place_s * _WIND, 0.34, 0.15)
        widths = 0.13 + 0.12 * _chance(numbers, 1)
        at = across + 1j * (0.11 + 0.14 * _chance(numbers, 2))
        clouds = sprites(_CLOUD, at, widths, widths / 3, light * [1, 1, 1, 0.7])
        bobbing = 1j * (MIDDLE + 0.085 + 0.012 * np.sin(place_s / 3.5))
        rows = np.vstack([clouds, sprites(_BALLOON, bobbing, 0.17, 0.17, light)])
        velocities = np.array([*[-_WIND] * len(clouds), 0.012j * np.cos(place_s / 3.5) / 3.5])
        return velocities, *self._large.quads(rows)

    def _land(self, place_s: float) -> _Layout:
        """Only what nearer ridges leave in view is drawn. Each one's edge fades over a pixel."""
        top, horizon, land, _ = _palette(place_s)
        haze = mixed(horizon, top, 0.35)
        crests, valleys = mixed(haze, land, _NEARNESS), mixed(haze, land, _NEARNESS - 0.14)
        lines = []
        for ridge, (*_, breadth, speed) in enumerate(_RIDGES):
            step = breadth / _POINTS_ON_A_HILL
            numbers, across = _passing(place_s * speed, step, step + speed * _LAID_OUT_S)
            lines.append(np.column_stack([across, _ridge(ridge, numbers * step)]))
        corners, colours = [], []
        for ridge, line in enumerate(lines):
            hidden = np.full(len(line), _BOTTOM)
            for nearer in lines[ridge + 1 :]:
                hidden = np.maximum(hidden, np.interp(line[:, 0], *nearer.T) - _OVERLAP)
            foot = np.column_stack([line[:, 0], np.minimum(hidden, line[:, 1])])
            low, high = (
                mixed(valleys[ridge], crests[ridge], 1 + (each[:, 1] - _RIDGES[ridge, 0]) / _MIST)
                for each in (foot, line)
            )
            edge = line + np.array([0, 1.3 / self._window.size[1]])
            corners += [band(foot, line), band(line, edge)]
            colours += [band(low, high), band(high, high * [1, 1, 1, 0])]
        velocities = np.repeat(-_RIDGES[:, 3], [2 * (len(line) - 1) for line in lines])
        return velocities, np.vstack(corners), np.vstack(colours)

    def _pines(self, place_s: float) -> _Layout:
        numbers, across = _passing(place_s * _RIDGES[-1, 3], 0.022, 0.03)
        wooded = _chance(numbers, 3) < 0.3 + 0.55 * np.sin(numbers * 0.21)
        heights = 0.035 + 0.04 * _chance(numbers, 4)
        at = across + 1j * (_ridge(-1, numbers * 0.022) + 0.36 * heights)
        rows = sprites(_PINE, at, 0.5 * heights, heights, _palette(place_s)[2])
        return -_RIDGES[-1, 3], *self._small.quads(rows[wooded])


def _palette(place_s: float) -> Array:
    """Return the four colours of `_HOURS` at this time."""
    number, share = divmod(np.interp(place_s / _DAY_S % 1, list(_HOURS), range(len(_HOURS))), 1)
    return mixed(_COLOURS[int(number)], _COLOURS[(int(number) + 1) % len(_HOURS)], share)


def _passing(travelled: float, spacing: float, margin: float) -> tuple[Array, Array]:
    """Return the numbers of the evenly spaced things that are in view, and where they are."""
    first, last = (travelled - margin) / spacing, (travelled + WIDTH + margin) / spacing
    numbers = np.arange(np.ceil(first), last)
    return numbers, _LEFT + numbers * spacing - travelled


def _ridge(number: int, along: Array) -> Array:
    height, hills, breadth, _ = _RIDGES[number]
    waves = np.array([1, 1.93, 3.7, 6.1]) * 2 * np.pi / breadth
    phases = 7 * _chance(np.arange(4), 5 + number % len(_RIDGES))
    return np.asarray(
        height + hills * np.sin(np.outer(along, waves) + phases) @ [1, 0.5, 0.2, 0.08]
    )


def _chance(numbers: Array, purpose: int) -> Array:
    """Return a value from 0 to 1 for each number, which looks random but is always the same."""
    return np.asarray(np.sin(numbers * 12.9 + purpose * 78.2) * 43758.5 % 1)
