"""The ways in which a level is drawn. Each is made from a window, and gives its drawing function.

Sizes are in heights of the screen. A level runs from 0 to 1, with the threshold at one half.
"""

import runpy
import sys
import time
from collections import deque
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from psychopy import visual

from closedloop.drivers.window.pictures import read_picture
from closedloop.errors import InputError

Draw = Callable[[float, bool], None]
# Okabe and Ito's colours, which colour-blind eyes tell apart.
BACKGROUND = "#14181d"
TRACK = "#2a313a"
BELOW = "#56b4e9"
REWARDED = "#f0e442"
INK = "#eef1f4"
FAINT_INK = "#8d99a6"
# The part of the screen that feedback keeps to, so that the eyes needn't move far.
WIDTH = 1.1
HEIGHT = 0.62
MIDDLE = -0.03
_LINE = 0.005
_BOTTOM = MIDDLE - HEIGHT / 2
_TRACE_S = 6.0
_TRACE_POINTS = 240


def box(window: Any, width: float, height: float, bottom: float, colour: str) -> Any:
    """Return a filled rectangle, centred from left to right, with its lower edge at `bottom`."""
    return visual.Rect(window, width, height, pos=(0, bottom), anchor="bottom", fillColor=colour)


def _circle(window: Any, radius: float, colour: str) -> Any:
    return visual.Circle(window, radius, edges=128, pos=(0, MIDDLE), fillColor=colour)


def _draw(*stimuli: Any) -> None:
    for stimulus in stimuli:
        stimulus.draw()


def cross(window: Any) -> Draw:
    """Make a fixation cross, which ignores the level."""
    arms = box(window, 0.05, _LINE, -_LINE / 2, INK), box(window, _LINE, 0.05, -0.025, INK)
    return lambda level, rewarded: _draw(*arms)


def bar(window: Any) -> Draw:
    """Make a bar that fills upwards with the level."""
    track, filled = (box(window, 0.16, HEIGHT, _BOTTOM, colour) for colour in (TRACK, BELOW))
    threshold = box(window, 0.27, _LINE, MIDDLE - _LINE / 2, INK)

    def draw(level: float, rewarded: bool) -> None:
        filled.height = max(level, 1e-3) * HEIGHT
        filled.fillColor = REWARDED if rewarded else BELOW
        _draw(track, filled, threshold)

    return draw


def disc(window: Any) -> Draw:
    """Make a disc that grows with the level, with a ring at the threshold."""
    track = _circle(window, HEIGHT / 2, TRACK)
    filled = _circle(window, 0.5, BELOW)
    turn = np.exp(2j * np.pi * np.arange(129) / 128)
    edges = np.concatenate([(HEIGHT / 4 + _LINE / 2) * turn, (HEIGHT / 4 - _LINE / 2) * turn[::-1]])
    outline = np.column_stack([edges.real, edges.imag + MIDDLE])
    ring = visual.ShapeStim(window, vertices=outline, fillColor=INK, lineColor=None)

    def draw(level: float, rewarded: bool) -> None:
        filled.size = max(level, 0.01) * HEIGHT
        filled.fillColor = REWARDED if rewarded else BELOW
        _draw(track, filled, ring)

    return draw


def trace(window: Any) -> Draw:
    """Make a scrolling plot of the level's last seconds, about the threshold."""
    track = box(window, WIDTH, HEIGHT, _BOTTOM, TRACK)
    threshold = box(window, WIDTH, _LINE, MIDDLE - _LINE / 2, INK)
    # Columns that rise or fall from the threshold; many drivers can't draw a thick line.
    columns = visual.ElementArrayStim(
        window, nElements=_TRACE_POINTS, elementTex=None, elementMask=None, texRes=2
    )
    colours = np.array([list(bytes.fromhex(each[1:])) for each in (BELOW, REWARDED)]) / 127.5 - 1
    width = WIDTH / _TRACE_POINTS
    across = (np.arange(_TRACE_POINTS) + 0.5) * width - WIDTH / 2
    past: deque[tuple[float, float, bool]] = deque()

    def draw(level: float, rewarded: bool) -> None:
        now_s = time.perf_counter()
        if past and now_s - past[-1][0] > 0.5:  # another trial
            past.clear()
        past.append((now_s, level, rewarded))
        while past[0][0] < now_s - _TRACE_S - 0.5:
            past.popleft()
        times, levels, rewards = np.transpose(past)
        instants = now_s - np.linspace(_TRACE_S, 0, _TRACE_POINTS)
        heights = (np.interp(instants, times, levels, left=0.5) - 0.5) * HEIGHT
        columns.xys = np.column_stack([across, MIDDLE + heights / 2])
        columns.sizes = np.column_stack([np.full(_TRACE_POINTS, width), np.abs(heights)])
        columns.colors = colours[np.interp(instants, times, rewards).round().astype(int)]
        _draw(track, columns, threshold)

    return draw


def picture(window: Any, path: str | None) -> Draw:
    """Make a picture that clears from fog as the level rises."""
    from PIL import Image, ImageFilter, ImageOps

    sharp = read_picture(path)
    grey = ImageOps.grayscale(sharp).filter(ImageFilter.GaussianBlur(sharp.width / 25))
    foggy = Image.blend(grey.convert("RGB"), Image.new("RGB", sharp.size, TRACK), 0.7)
    size = np.array(sharp.size) * min(HEIGHT / sharp.height, WIDTH / sharp.width)
    clear, fog = (
        visual.ImageStim(window, image, pos=(0, MIDDLE), size=size, interpolate=True)
        for image in (sharp, foggy)
    )
    frame = box(window, size[0] + 0.016, size[1] + 0.016, MIDDLE - size[1] / 2 - 0.008, TRACK)

    def draw(level: float, rewarded: bool) -> None:
        fog.opacity = float(np.interp(level, [0.2, 0.8], [1, 0]))
        frame.fillColor = REWARDED if rewarded else TRACK
        _draw(frame, clear, fog)

    return draw


def own(window: Any, path: str) -> Draw:
    """Load a lab's Python file, whose function `display` is like those above, and try it once."""
    # It may import the lab's modules. They come last, so that none can replace a library.
    sys.path += [str(Path(path).parent), str(Path.cwd())]
    try:
        draw: Draw = runpy.run_path(path)["display"](window)
        draw(0.5, False)
    except Exception as error:
        raise InputError(
            f"The display {path} fails ({error!r}). It must define display(window), which gives "
            "a function of level and rewarded."
        ) from None
    return draw
