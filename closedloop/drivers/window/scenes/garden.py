"""The game: rewards open a flower, petal by petal, and each whole flower is planted in a garden.

All that matters happens in the middle of the screen, nothing flashes, and nothing can be lost.
"""

from functools import lru_cache
from typing import Any

import numpy as np
from psychopy import visual

from closedloop.arrays import Array
from closedloop.drivers.window.following import Following
from closedloop.drivers.window.looks import BACKGROUND, BELOW, FAINT_INK, INK, REWARDED, TRACK
from closedloop.drivers.window.quads import (
    Backdrop,
    Sprites,
    band,
    draw_quads,
    mixed,
    rectangles,
    rgba,
    sprites,
)
from closedloop.drivers.window.scenes import flowers
from closedloop.drivers.window.scenes.flowers import IN_A_GARDEN
from closedloop.drivers.window.scenes.shapes import smooth

FLOWER_S = 6.0  # of reward
_CENTRE, _RADIUS, _RING = 0.075j, 0.175, 0.21
_GROUND = -0.325
_ADMIRED_S, _PLANTING_S, _CLEARING_S = 0.7, 2.2, 6.0
_LEVEL_LAG_S = 0.12
_STEM, _SOIL = rgba("#58a873"), rgba("#24443a")
_AROUND = np.linspace(-np.pi, np.pi, 61)
_MARKS = rectangles([-_RING - 0.02, _RING - 0.02], _CENTRE.imag - 0.002, 0.04, 0.004)
# By this the colours of the ring's inner edge, its body and its outer edge are multiplied.
_FEATHER = np.ones((3, 4, 4))
_FEATHER[0, :2, 3] = _FEATHER[2, 2:, 3] = 0
# The garden fills from its middle outwards, with tall and short flowers by turns.
_BEDS = np.arange(IN_A_GARDEN)
_SIDES = (_BEDS + 1) // 2 * np.where(_BEDS % 2, -1, 1)
_PLACES = 0.069 * _SIDES + 1j * (_GROUND + 0.075 + 0.05 * (_SIDES % 2) + 0.0011 * _SIDES**2)


class Garden:
    """Draws the game. Its whole state is `place_s`, the time for which it has been rewarded."""

    def __init__(self, window: Any, from_s: float) -> None:
        self.place_s = from_s
        self._window = window
        images = flowers.images()
        self._large, self._small = (Sprites(window, images, size) for size in (0.1, 0.025))
        self._tally = visual.TextStim(window, "", pos=(0, -0.36), height=0.026, color=FAINT_INK)
        self._level = 0.5
        self._shown_s = 0.0
        self._since_s = np.inf  # since the last flower was whole
        self._backdrop = Backdrop(window, -0.56, -0.378, 1.12, 0.28)

    def draw(self, following: Following) -> None:
        before = self.place_s // FLOWER_S
        self.place_s += following.step_s * following.rewarded
        self._shown_s += following.step_s
        self._level += (following.level - self._level) * min(1, following.step_s / _LEVEL_LAG_S)
        whole, opened = int(self.place_s // FLOWER_S), self.place_s / FLOWER_S % 1
        self._since_s = 0.0 if whole > before else self._since_s + following.step_s
        flown = float(smooth((self._since_s - _ADMIRED_S) / _PLANTING_S))
        # A full garden stays for a while, and then fades to make room for the next.
        first, opacity = whole - whole % IN_A_GARDEN, 1.0
        if first == whole and self._since_s < _CLEARING_S:
            first, opacity = first - IN_A_GARDEN, float(smooth(_CLEARING_S - self._since_s))
        planted = range(first, whole - (flown < 1))

        tally = f"Garden {first // IN_A_GARDEN + 1}:  {whole - first} of {IN_A_GARDEN} flowers"
        growing = len(planted) if flown < 1 else None
        self._backdrop.draw(
            (planted, growing, opacity, tally),
            lambda: self._draw_beds(planted, growing, opacity, tally),
        )
        if growing is not None:
            self._draw_stems(np.array([growing]), np.array([flown]))
        self._draw_ring(following.glow)
        turn = 0.03 * self._shown_s
        rows = [self._fireflies(planted, opacity)]
        if flown > 0:
            rows.append(flowers.flower(whole, opened, _CENTRE, _RADIUS * flown, turn))
        if flown < 1:
            at = _CENTRE + flown * (_PLACES[(whole - 1) % IN_A_GARDEN] - _CENTRE)
            radius = _RADIUS + flown * (_planted_radius(whole - 1) - _RADIUS)
            # It ends upright, as it will stand, by the shorter way round.
            slant = (turn - 0.03 * self._since_s + np.pi) % (2 * np.pi) - np.pi
            slant += 0.03 * self._since_s
            rows.append(flowers.flower(whole - 1, 1, at, radius, slant * (1 - flown)))
        self._large.draw(np.vstack(rows))

    def _draw_beds(self, planted: range, growing: int | None, opacity: float, tally: str) -> None:
        """Draw all that stands still, which leaves out the stem that is `growing`."""
        across = np.linspace(-0.56, 0.56, 13)
        soil = mixed(rgba(BACKGROUND), _SOIL, smooth((0.56 - np.abs(across)) / 0.08))
        ground = np.column_stack([across, np.full(len(across), _GROUND)])
        draw_quads(self._window, band(ground - np.array([0, 0.012]), ground), band(soil, soil))
        beds = _BEDS[growing != _BEDS]
        self._draw_stems(beds, (beds < len(planted)) * opacity)
        if planted:
            self._small.draw(np.vstack([_planted(n) for n in planted]) * [*[1] * 9, opacity])
        if self._tally.text != tally:
            self._tally.text = tally
        self._tally.draw()

    def _draw_stems(self, beds: Array, grown: Array) -> None:
        """Draw the stems and leaves of some beds. One that hasn't `grown` has a seedling."""
        across = _PLACES[beds].real
        heights = 0.014 + grown * (_PLACES[beds].imag - _GROUND - 0.014)
        stems = rectangles(across - 0.0016, _GROUND, 0.0032, heights)
        draw_quads(self._window, stems, _STEM * [*[0.8] * 3, 1])
        joints = np.tile(across + 1j * (_GROUND + 0.008 + 0.25 * heights), 2)
        lengths, angles = np.tile(0.018 + 0.016 * grown, 2), np.repeat([-0.95, 0.95], len(beds))
        at = joints + 0.5j * lengths * np.exp(1j * angles)
        self._small.draw(sprites(flowers.LEAF, at, lengths / 2.2, lengths, _STEM, angles))

    def _fireflies(self, planted: range, opacity: float) -> Array:
        """Each rare flower brings a few, which circle it slowly."""
        beds = np.array([n % IN_A_GARDEN for n in planted if flowers.is_rare(n)], int).repeat(3)
        angles = 0.25 * self._shown_s + 2.1 * np.arange(len(beds))
        at = _PLACES[beds] + 0.05 * np.cos(angles) + 1j * (0.07 + 0.018 * np.sin(1.7 * angles))
        return sprites(flowers.GLOW, at, 0.02, 0.02, rgba("#fff2a8", opacity))

    def _draw_ring(self, glow: float) -> None:
        """Draw the ring that fills from below with the level. Its edges fade over a pixel."""
        reach = np.pi * self._level
        angles = np.sort(np.concatenate([_AROUND, [-reach, reach]]))
        half, pixel = 0.004, 1.2 / self._window.size[1]
        radii = _RING + np.array([-half - pixel, -half, half, half + pixel])
        lines = (_CENTRE - 1j * np.outer(np.exp(1j * angles), radii))[..., None].view(float)
        corners = band(lines[:, :-1], lines[:, 1:]).swapaxes(1, 2).reshape(-1, 4, 2)
        filled = np.abs(angles[:-1] + angles[1:]) < 2 * reach
        colours = mixed(rgba(TRACK), mixed(rgba(BELOW), rgba(REWARDED), glow), filled)
        draw_quads(self._window, corners, (colours[:, None, None] * _FEATHER).reshape(-1, 4, 4))
        draw_quads(self._window, _MARKS, rgba(INK))


def _planted_radius(number: int) -> float:
    return 0.045 if flowers.is_rare(number) else 0.034


@lru_cache(maxsize=IN_A_GARDEN)
def _planted(number: int) -> Array:
    return flowers.flower(number, 1, _PLACES[number % IN_A_GARDEN], _planted_radius(number))
