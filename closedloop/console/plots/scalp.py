"""The head from outside: its electrodes, their fit, and a component's map."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pyqtgraph

from closedloop.arrays import Array
from closedloop.console.look import BLUE, GREY, INK, ORANGE, RED
from closedloop.console.plots.plot import caption, new_picture, new_plot, small_font
from closedloop.console.widgets import column, row

# The shape tells the verdict too, for eyes that can't by the colour.
_MARKS = {"good": ("o", BLUE), "doubtful": ("t1", ORANGE), "bad": ("x", RED)}
_MOST_NAMED = 70


def diverging() -> Any:
    """Return a colour map that runs from blue through white to red."""
    return pyqtgraph.ColorMap([0, 0.5, 1], [BLUE, "#f7f7f7", RED])


def _outline(plot: Any, radius: float) -> list[Any]:
    circle = radius * np.exp(1j * np.linspace(0, math.tau, 100))
    nose = radius * np.array([-0.09 + 0.996j, 1.1j, 0.09 + 0.996j])
    lines = [plot.plot(line.real, line.imag, pen=GREY, antialias=True) for line in (circle, nose)]
    sides = (("Left", -0.85), ("Right", 0.85))
    return lines + [caption(plot, name, x * radius, 0.9 * radius, (0.5, 0.5)) for name, x in sides]


class CapMap:
    """Shows the electrodes from above, each marked as good, doubtful or bad.

    `clicked` is called with the index of a channel whose mark is clicked.
    """

    def __init__(
        self, clicked: Callable[[int], None] | None = None, verdicts: Sequence[str] = (*_MARKS,)
    ) -> None:
        self.widget = plot = new_picture("The cap, from above")
        plot.setRange(xRange=(-1.12, 1.12), yRange=(-1.25, 1.2), padding=0)
        self._outline = _outline(plot, 1.07)
        legend = plot.addLegend(offset=(1, -1), colCount=3, labelTextSize="8pt")
        self._marks = {}
        for verdict in verdicts:
            symbol, colour = _MARKS[verdict]
            mark = pyqtgraph.ScatterPlotItem(symbol=symbol, brush=colour, pen=None, antialias=True)
            if clicked:
                mark.sigClicked.connect(lambda _, points: clicked(int(points[0].data())))
            plot.addItem(mark)
            legend.addItem(mark, verdict)
            self._marks[verdict] = mark
        self._labels: list[Any] = []

    def place(self, names: Sequence[str], flat: Array | None) -> None:
        """Lay out the channels at `flat` (channels × 2), or in rows if there are no positions."""
        for part in self._outline:
            part.setVisible(flat is not None)
        if flat is None:
            side = math.ceil(math.sqrt(len(names)))
            rows, columns = np.divmod(np.arange(len(names)), side)
            flat = np.column_stack([2 * columns + 1 - side, side - 1 - 2 * rows]) / side
        self._flat = flat
        for label in self._labels:
            self.widget.removeItem(label)
        self._labels = [
            caption(self.widget, name, x, y, (0.5, -0.15))
            for name, (x, y) in zip(names, flat, strict=True)
        ]
        for label in self._labels:
            label.setFont(small_font(10))
        self._verdicts: list[str] = []
        self.mark([""] * len(names))

    def mark(self, verdicts: Sequence[str]) -> None:
        """Mark each channel by its verdict, such as "good" or "bad: why"."""
        kinds = [verdict.partition(":")[0] for verdict in verdicts]
        if kinds == self._verdicts:
            return
        self._verdicts = kinds
        few = len(kinds) <= _MOST_NAMED
        for kind, mark in self._marks.items():
            at = np.flatnonzero(np.array(kinds) == kind)
            size = (12 if few else 9) + 5 * (kind != "good")
            mark.setData(pos=self._flat[at], data=at.tolist(), size=size)
        for label, kind in zip(self._labels, kinds, strict=True):
            label.setVisible(few or kind in ("bad", "doubtful"))


class FitViews:
    """Shows how the electrodes sit on the scalp, from the right and from behind."""

    def __init__(self) -> None:
        self._views = {(1, 2): new_picture("From the right"), (0, 2): new_picture("From behind")}
        self.widget = row(*self._views.values())

    def show(self, scalp_mm: Array, electrodes_mm: Array | None) -> None:
        for axes, plot in self._views.items():
            plot.clear()
            for points, size, colour in ((scalp_mm, 2, "#c3c8cf"), (electrodes_mm, 5, BLUE)):
                if points is not None:
                    dots = {"size": size, "brush": colour, "pen": None}
                    plot.addItem(pyqtgraph.ScatterPlotItem(pos=points[:, axes], **dots))


class ComponentView:
    """Shows one independent component's scalp map and spectrum."""

    def __init__(self) -> None:
        self._map = new_picture("Its map: red positive, blue negative")
        self._image = pyqtgraph.ImageItem(colorMap=diverging())
        self._map.addItem(self._image)
        _outline(self._map, 1.0)
        spectrum = new_plot("Its spectrum", "Frequency (Hz)", "dB re 1 µV²/Hz")
        self._curve = spectrum.plot(pen=INK, antialias=True)
        self.widget = column(self._map, spectrum)

    def show(self, image: Array | None, frequencies_hz: Array, spectrum_db: Array) -> None:
        self._map.setVisible(image is not None)
        if image is not None:
            self._image.setImage(image, levels=(-1, 1), rect=(-1, -1, 2, 2))
        self._curve.setData(frequencies_hz, spectrum_db)
