"""A source map seen through the brain from three sides, and an evoked response's course."""

import numpy as np
import pyqtgraph
from PyQt6.QtWidgets import QComboBox

from closedloop.arrays import Array
from closedloop.console.look import INK
from closedloop.console.messages import MapNews
from closedloop.console.plots.plot import caption, entitle, label_axis, new_picture, new_plot
from closedloop.console.plots.scalp import diverging
from closedloop.console.widgets import column, row, text
from closedloop.protocol.schema import Protocol

_OLD_S = 5
_PIXEL_MM = 6
# Each view's axes, and where its MNI origin lies in the picture.
_VIEWS = (((1, 2), (120, 234)), ((0, 2), (108, 66)), ((0, 1), (294, 180)))
_SIZE_MM = (378, 324)
_SIDES = (
    *(("back", 30, 315), ("front", 185, 315)),
    *(("L", 30, 135), ("R", 186, 135), ("L", 230, 255), ("R", 358, 255)),
)


def projected(points_mm: Array, values: Array) -> Array:
    """Return one image (x × y pixels) with three views of the sources' values.

    `points_mm` is sources × 3. Each pixel has the value of largest size behind it, with its sign,
    or NaN where there is no brain.
    """
    image = np.full([size // _PIXEL_MM for size in _SIZE_MM], np.nan)
    order = np.argsort(np.abs(values))
    for axes, origin in _VIEWS:
        pixels = np.floor((points_mm[order][:, axes] + origin) / _PIXEL_MM + 0.01).astype(int)
        x, y = pixels.clip(0, np.array(image.shape) - 1).T
        image[x, y] = values[order]
    return image


class BrainPlot:
    """Shows the chosen source map from three sides, and an evoked map's time course."""

    def __init__(self) -> None:
        self._picture = new_picture()
        self._image = pyqtgraph.ImageItem()
        self._picture.addItem(self._image)
        self._picture.setRange(xRange=(0, _SIZE_MM[0]), yRange=(0, _SIZE_MM[1]), padding=0.02)
        self._picture.getPlotItem().setContentsMargins(0, 6, 6, 8)
        self._sides = [caption(self._picture, name, x, y, (0.5, 0.5)) for name, x, y in _SIDES]
        self._bar = pyqtgraph.ColorBarItem(width=10, interactive=False, colorMapMenu=False)
        self._bar.setImageItem(self._image, insert_in=self._picture.getPlotItem())
        self._course = new_plot("", "Time (ms)", "nAm")
        self._curve = self._course.plot(pen=INK)
        self.choice = QComboBox()
        self.words = text(role="heading")
        self.choice.currentTextChanged.connect(self._chosen)
        self.widget = column(
            row((self.words, 1), self.choice), (row((self._picture, 3), (self._course, 2)), 1)
        )
        self._news: dict[str, MapNews] = {}
        self._heard_s: dict[str, float] = {}
        self._stale = False
        self._words = ""
        self._now_s = 0.0

    def begin(self, protocol: Protocol) -> None:
        self._protocol = protocol
        self._news = {}
        self.choice.clear()
        self.choice.addItems(protocol.maps)
        self.choice.setVisible(len(protocol.maps) > 1)

    def follow(self, protocol: Protocol) -> None:
        """Take up a changed protocol, and drop the maps if they were made with other settings."""
        before, self._protocol = self._protocol, protocol
        if (before.maps, before.inverse) != (protocol.maps, protocol.inverse):
            self._news = {}
            self._stale = True

    def push(self, maps: dict[str, MapNews], onset_s: float) -> None:
        self._news = self._news | maps
        self._now_s = onset_s
        self._heard_s |= dict.fromkeys(maps, onset_s)
        self._stale |= self.choice.currentText() in maps

    def draw(self) -> None:
        name = self.choice.currentText()
        if self._stale and name:
            self._paint(name)
        # Under a hold no epoch is kept, and an old map must not pass for a new one.
        if name in self._news and (age_s := self._now_s - self._heard_s[name]) > _OLD_S:
            self.words.setText(f"{self._words}; {age_s:.0f} s old")

    def _paint(self, name: str) -> None:
        self._stale = False
        settings = self._protocol.maps[name]
        news = self._news.get(name)
        self._course.setVisible(settings.averages_signal)
        for part in (self._image, self._bar, self._curve, *self._sides):
            part.setVisible(news is not None)
        if news is None:
            self.words.setText(f"Map '{name}': waiting for its first clean epoch")
            return
        unit = "nAm"
        if (settings.inverse or self._protocol.inverse).method in ("sloreta", "lcmv"):
            unit = "a.u."
        what = "change of power (%)" if settings.is_percent_change else f"power ({unit}²)"
        if settings.averages_signal:
            times_ms = 1e3 * np.linspace(*settings.spans_s[0], len(news.course))
            what = f"response ({unit}) at {times_ms[news.course.argmax()]:.0f} ms"
            self._curve.setData(times_ms, news.course)
            label_axis(self._course, "left", unit)
            entitle(self._course, "At its peak")
        low_hz, high_hz = settings.band_hz
        self._words = f"{low_hz:g}–{high_hz:g} Hz {what}, mean of {news.trials}"
        self.words.setText(self._words)
        signed = settings.is_percent_change
        largest = float(np.abs(news.values).max()) or 1.0
        image = projected(news.points_mm, news.values)
        self._image.setImage(image, autoLevels=False, rect=(0, 0, *_SIZE_MM))
        self._bar.setColorMap(diverging() if signed else pyqtgraph.colormap.get("viridis"))
        self._bar.setLevels((-largest * signed, largest))

    def _chosen(self) -> None:
        self._stale = True
