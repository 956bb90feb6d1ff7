"""The participant's progress, within the session and from one session to the next."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from psychopy import visual

from closedloop.arrays import Array
from closedloop.drivers.window.looks import BELOW, FAINT_INK, INK, REWARDED, TRACK
from closedloop.drivers.window.quads import draw_quads, rectangles, rgba

_MOST_BARS = 12
# Each has a place at the foot of the screen, on its own side of the score.
_INNER, _WIDTH = 0.22, 0.33
_LABEL_Y, _FOOT_Y = -0.462, -0.435
_CHART_FOOT_Y, _CHART_HEIGHT, _CHART_STEP = -0.36, 0.3, 0.09


def _label(window: Any, x: float, y: float, text: str = "", colour: str = FAINT_INK) -> Any:
    return visual.TextStim(window, text, pos=(x, y), height=0.024, color=colour)


def _write(label: Any, text: str) -> None:
    if label.text != text:  # laying it out takes milliseconds
        label.text = text
    label.draw()


class SessionProgress:
    """A line that fills as the session passes, with the trial and the minutes that are left."""

    def __init__(self, window: Any) -> None:
        self._window = window
        self._label = _label(window, _INNER + _WIDTH / 2, _LABEL_Y)

    def draw(self, shown: Any) -> None:
        words = [f"Trial {shown['trial']} of {shown['trials']}"] * int(shown["trials"] > 1)
        if shown["whole_s"] > 0:
            done = 1 - shown["left_s"] / shown["whole_s"]
            line = rectangles(_INNER, _FOOT_Y, [_WIDTH, done * _WIDTH], 0.01)
            draw_quads(self._window, line, np.array([[rgba(TRACK)], [rgba(FAINT_INK)]]))
            words.append(f"{math.ceil(shown['left_s'] / 60)} min left")
        _write(self._label, "  ·  ".join(words))


class PointsChart:
    """A bar for the points of each of the latest sessions, of which today's is the last."""

    def __init__(self, window: Any, earlier: Sequence[int]) -> None:
        self._window = window
        self._earlier = list(earlier[1 - _MOST_BARS :])
        self._best = max(earlier, default=0)
        self._number = len(earlier) + 1
        count = len(self._earlier) + 1
        self._colours: Array = np.array([[rgba(BELOW)]] * (count - 1) + [[rgba(REWARDED)]])
        self._offsets = np.arange(count) - (count - 1) / 2
        self._label = _label(window, -_INNER - _WIDTH / 2, _LABEL_Y)
        across = _CHART_STEP * self._offsets
        names = [*map(str, range(self._number - count + 1, self._number)), "Today"]
        self._names = [
            _label(window, x, _CHART_FOOT_Y - 0.025, name)
            for x, name in zip(across, names, strict=True)
        ]
        self._figures = [
            _label(window, x, 0, str(points), INK)
            for x, points in zip(across, [*self._earlier, 0], strict=True)
        ]
        self._title = _label(window, 0, _CHART_FOOT_Y - 0.075)

    def draw_small(self, today: int) -> None:
        self._bars(today, -_INNER - _WIDTH / 2, _FOOT_Y, _WIDTH / _MOST_BARS, 0.055)
        _write(self._label, f"Session {self._number}{self._record(today)}")

    def draw_large(self, today: int) -> None:
        heights = self._bars(today, 0, _CHART_FOOT_Y, _CHART_STEP, _CHART_HEIGHT)
        for name, figure, height, points in zip(
            self._names, self._figures, heights, [*self._earlier, today], strict=True
        ):
            if figure.pos[1] != (y := _CHART_FOOT_Y + height + 0.02):
                figure.pos = (figure.pos[0], y)
            _write(figure, str(points))
            name.draw()
        _write(self._title, f"Your points in each session{self._record(today)}")

    def _record(self, today: int) -> str:
        if self._number == 1:
            return ""
        return "  ·  a new best" if today > self._best else f"  ·  best {self._best}"

    def _bars(self, today: int, middle: float, foot: float, step: float, height: float) -> Any:
        points = np.array([*self._earlier, today])
        heights = np.maximum(0.003, height * points / max(points.max(), 600 * (len(points) < 2), 1))
        bars = rectangles(middle + step * (self._offsets - 0.35), foot, 0.7 * step, heights)
        draw_quads(self._window, bars, self._colours)
        return heights
