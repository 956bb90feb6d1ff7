"""An evoked response's time course, with a cursor and a slider that step through it."""

from collections.abc import Callable
from functools import partial

import numpy as np
import pyqtgraph
from PyQt6.QtCore import Qt
from PyQt6.QtGui import QKeySequence, QShortcut
from PyQt6.QtWidgets import QSlider

from closedloop.console.look import BLUE, INK
from closedloop.console.messages import MapNews
from closedloop.console.plots.plot import entitle, label_axis, new_plot
from closedloop.console.widgets import column

_STEPS = {"Left": -1, "Right": 1, "Shift+Left": -10, "Shift+Right": 10}


def in_ms(latency_ms: float) -> str:
    return f"{round(latency_ms)} ms".replace("-", "−")


class LatencyPicker:
    """Picks one frame of an evoked map: its peak, until the operator steps to another.

    `stepped` is called when they do. Their latency then stays, through new epochs too, until
    `follow_peak`. The slider never takes the focus, and the arrow keys work from anywhere in the
    window but a text field, so no key that stops the current can be lost here.
    """

    def __init__(self, stepped: Callable[[], None]) -> None:
        self._stepped = stepped
        self.course = new_plot("", "Latency (ms)")
        self._curve = self.course.plot(pen=INK)
        self.cursor = pyqtgraph.InfiniteLine(pen=pyqtgraph.mkPen(BLUE, width=2))
        self.course.addItem(self.cursor, ignoreBounds=True)
        self.slider = QSlider(Qt.Orientation.Horizontal)
        self.slider.setFocusPolicy(Qt.FocusPolicy.NoFocus)
        self.slider.setToolTip("Step through time with ← and →, or with Shift ten steps at once")
        self.slider.valueChanged.connect(self._slid)
        self.widget = column((self.course, 1), self.slider)
        self.widget.setMinimumWidth(240)  # for its title
        for keys, frames in _STEPS.items():
            QShortcut(QKeySequence(keys), self.widget, partial(self._step, frames))
        self._frames_ms = np.zeros(1)
        self.held_ms: float | None = None

    def follow_peak(self) -> None:
        self.held_ms = None

    def show(self, news: MapNews, unit: str) -> int:
        """Draw a map's course, and return the number of the frame that is picked."""
        self._frames_ms = news.times_ms[news.samples]
        peak_ms = news.times_ms[news.course.argmax()]
        wanted_ms = peak_ms if self.held_ms is None else self.held_ms
        frame = int(np.abs(self._frames_ms - wanted_ms).argmin())
        self.slider.blockSignals(True)
        self.slider.setRange(0, len(self._frames_ms) - 1)
        self.slider.setValue(frame)
        self.slider.blockSignals(False)
        self._curve.setData(news.times_ms, news.course)
        self.cursor.setValue(self._frames_ms[frame])
        label_axis(self.course, "left", f"Strongest source ({unit})")
        how = "the peak" if self.held_ms is None else f"peak at {in_ms(peak_ms)}"
        entitle(self.course, f"{in_ms(self._frames_ms[frame])} ({how})")
        return frame

    def _step(self, frames: int) -> None:
        self.slider.setValue(self.slider.value() + frames)

    def _slid(self, frame: int) -> None:
        self.held_ms = float(self._frames_ms[frame])
        self._stepped()
