"""The game's flowers. Each has a number, from which its shape and colours follow."""

from functools import lru_cache

import numpy as np

from closedloop.arrays import Array
from closedloop.drivers.window.quads import mixed, rgba, sprites
from closedloop.drivers.window.scenes import shapes

IN_A_GARDEN = 15
RARE_EVERY = 5
# The sprites: three kinds of petal come first.
LEAF, HEART, GLOW = 0, 3, 4
# Each garden has its own colours.
_PALETTES = (
    ("#ff8fb1", "#ffc4d6", "#c99bff", "#ff7a7a", "#fff1e0"),
    ("#ffb347", "#ffe066", "#ff7f50", "#ff9ec4", "#fff6d5"),
    ("#7cc4ff", "#a99bff", "#7fe7dc", "#e0b0ff", "#eef6ff"),
    ("#ff6f91", "#ffc75f", "#d68bff", "#6fd6ff", "#fff4f4"),
    ("#f7f3e3", "#c8f29b", "#ffe08a", "#9be8d8", "#ffd1dc"),
    ("#e86fd0", "#9d8cff", "#ff9e80", "#ffd2f0", "#fdf0ff"),
)
_UNOPENED = rgba("#39434f")
_OPENING_AT_ONCE = 2.5  # petals


def images() -> list[Array]:
    petals = [shapes.petal(0.5, 0.1), shapes.petal(0.68, 0.5), shapes.petal(0.62, 0.25)]
    return [*petals, shapes.heart(), shapes.glow()]


def is_rare(number: int) -> bool:
    return number % RARE_EVERY == RARE_EVERY - 1


def flower(number: int, opened: float, at: complex, radius: float, turn: float = 0.0) -> Array:
    """Return a flower's sprites. Its petals open one by one from the middle, up to `opened` = 1."""
    image, angles, lengths, breadths, colours, order, heart = _design(number)
    each = shapes.smooth((opened * (len(order) + _OPENING_AT_ONCE - 1) - order) / _OPENING_AT_ONCE)
    lengths = radius * lengths * (0.82 + 0.18 * each)
    widths = lengths * breadths * (0.6 + 0.4 * each)
    centres = at + 0.5j * lengths * np.exp(1j * (angles + turn))
    petals = sprites(
        image, centres, widths, lengths, mixed(_UNOPENED, colours, each), angles + turn
    )
    return np.vstack([petals, sprites(HEART, at, 0.27 * radius, 0.27 * radius, heart, turn)])


@lru_cache(maxsize=4 * IN_A_GARDEN)
def _design(number: int) -> tuple[int, Array, Array, Array, Array, Array, Array]:
    """Return a flower's kind of petal, five arrays that run from its outermost, and its centre."""
    random = np.random.default_rng(number)
    palette = [rgba(each) for each in _PALETTES[number // IN_A_GARDEN % len(_PALETTES)]]
    outer = (3 * number + number // 4) % 4  # so that two in a row differ
    inner = (outer + random.integers(1, 4)) % 4
    count = int(random.integers(9, 13) if is_rare(number) else random.integers(5, 10))
    rings = 4 if is_rare(number) else int(random.integers(2, 4))
    ring, place = np.divmod(np.arange(rings * count), count)
    inward = ring / (rings - 1)
    colours = mixed(palette[outer], mixed(palette[inner], palette[4], 0.35), inward)
    return (
        int(random.integers(3)),
        -2 * np.pi * (place + ring / 2) / count,
        1 - (0.3 + 0.075 * rings) * inward,
        np.full(len(ring), min(0.72, random.uniform(3.6, 4.6) / count)),
        colours,
        (rings - 1 - ring) * count + place,
        rgba("#ffd75e"),
    )
