"""A plot as the console wants it: still under the mouse, with plain units."""

import html
from typing import Any

import pyqtgraph
from PyQt6.QtGui import QFont
from PyQt6.QtWidgets import QSizePolicy

from closedloop.console.look import INK


def new_plot(title: str = "", x: str = "", y: str = "") -> Any:
    """Return an empty plot that ignores the mouse, with `x` and `y` as its axes' labels."""
    plot = pyqtgraph.PlotWidget()
    plot.setMinimumSize(120, 90)
    plot.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Ignored)
    plot.getPlotItem().setContentsMargins(0, 0, 12, 0)
    plot.setMouseEnabled(False, False)
    plot.setMenuEnabled(False)
    plot.hideButtons()
    for side, name in (("bottom", x), ("left", y)):
        axis = plot.getAxis(side)
        axis.enableAutoSIPrefix(False)
        axis.setStyle(tickFont=small_font(), maxTickLevel=1)
        if name:
            label_axis(plot, side, name)
    if title:
        entitle(plot, title)
    return plot


def new_picture(title: str = "") -> Any:
    """Return an empty plot with no axes, and the same scale in both directions."""
    plot = new_plot(title)
    plot.hideAxis("left")
    plot.hideAxis("bottom")
    plot.setAspectLocked(True)
    return plot


def entitle(plot: Any, title: str) -> None:
    """Set a plot's title as plain text, unless it already has that title."""
    label = plot.getPlotItem().titleLabel
    if label.text != (escaped := html.escape(title)):
        plot.setTitle(escaped, size="9pt", bold=True)
        label.setMinimumWidth(0)  # a long name must not push the plot out of its frame


def label_axis(plot: Any, side: str, name: str) -> None:
    plot.setLabel(side, html.escape(name), **{"font-size": "8pt"})


def caption(plot: Any, content: str, x: float, y: float, anchor: tuple[float, float]) -> Any:
    """Put small text at a point of the plot, and return its item."""
    item = pyqtgraph.TextItem(content, INK, anchor=anchor)
    item.setFont(small_font())
    item.setPos(x, y)
    plot.addItem(item, ignoreBounds=True)
    return item


def small_font(pixels: int = 11) -> QFont:
    font = QFont()
    font.setPixelSize(pixels)
    return font
