"""The last seconds of EEG, a page of channels at a time."""

import math
from collections.abc import Sequence

import numpy as np
import pyqtgraph
from PyQt6.QtCore import Qt
from PyQt6.QtWidgets import QScrollBar

from closedloop.arrays import Array
from closedloop.console.look import BLUE
from closedloop.console.plots.plot import entitle, new_plot
from closedloop.console.widgets import row
from closedloop.dsp.ring_buffer import RingBuffer

SHOWN_S = 4
_ROW_PX = 20
_COLUMNS = 250


class Traces:
    """Plots the last `SHOWN_S` seconds of EEG, a row for each channel, and scales itself.

    `eeg` buffers samples × channels, in µV.
    """

    def __init__(self, title: str, colour: str = BLUE, beside: "Traces | None" = None) -> None:
        """Build the plot. Given `beside`, it shares that plot's scroll bar."""
        self._title = title
        self.plot = new_plot(title, "Time (s)")
        self.plot.setXRange(-SHOWN_S, 0, padding=0)
        self._curve = pyqtgraph.PlotCurveItem(pen=colour, skipFiniteCheck=True)
        self.plot.addItem(self._curve)
        self.scroll: QScrollBar = beside.scroll if beside else QScrollBar(Qt.Orientation.Vertical)
        self.widget = self.plot if beside else row((self.plot, 1), self.scroll)
        self.begin((), 100)

    def begin(self, names: Sequence[str], rate_hz: float) -> None:
        self._names = names
        self._rate_hz = rate_hz
        self._bin = max(1, round(SHOWN_S * rate_hz / _COLUMNS))
        self.eeg = RingBuffer(round(SHOWN_S * rate_hz) + self._bin, len(names))
        self._page = range(0)
        self._spacing_uv = math.nan
        self._drawn = -1

    def push(self, eeg_uv: Array) -> None:
        self.eeg.push(np.nan_to_num(eeg_uv, posinf=0, neginf=0))

    def draw(self) -> None:
        turned = self._turn_page()
        if not (self._page and self.eeg.count >= 2 * self._bin):
            return
        if self.eeg.count == self._drawn and not turned:
            return
        self._drawn = self.eeg.count
        # Bins stay on the same samples, or the trace would shimmer as it moves.
        spare = self.eeg.count % self._bin
        bins = (min(self.eeg.count, self.eeg.length) - spare) // self._bin
        stop = self.eeg.length - spare
        page = self._page
        eeg = self.eeg.samples[stop - bins * self._bin : stop, page.start : page.stop].T
        binned = (eeg - eeg.mean(axis=1, keepdims=True)).reshape(len(page), bins, -1)
        # Each bin's extremes, so that no peak is lost and nothing aliases.
        extremes = np.stack([binned.min(axis=2), binned.max(axis=2)], axis=2)
        falling = binned[..., :1] > binned[..., -1:]
        levels = np.where(falling, extremes[..., ::-1], extremes).reshape(len(page), -1)
        self._scale(levels)
        rows = (levels / self._spacing_uv).clip(-2, 2) - np.arange(len(page))[:, None]
        times = (np.arange(2 * bins) / 2 - bins) * self._bin / self._rate_hz
        joined = np.ones(rows.shape, bool)
        joined[:, -1] = False
        self._curve.setData(np.tile(times, len(page)), rows.ravel(), connect=joined.ravel())

    def _turn_page(self) -> bool:
        """Choose the channels that fit at the scroll position, and return whether they changed."""
        rows = min(len(self._names), max(4, (self.plot.height() - 65) // _ROW_PX))
        self.scroll.setRange(0, len(self._names) - rows)
        self.scroll.setPageStep(rows)
        page = range(self.scroll.value(), self.scroll.value() + rows)
        if page == self._page:
            return False
        self._page = page
        ticks = [(-at, self._names[channel]) for at, channel in enumerate(page)]
        self.plot.getAxis("left").setTicks([ticks])
        self.plot.setYRange(-rows, 1, padding=0)
        return True

    def _scale(self, levels: Array) -> None:
        """Set the µV between rows in steps of 1, 2 and 5, once it clearly no longer suits."""
        wanted = max(1.0, 4 * float(np.percentile(levels.std(axis=1), 75)))
        if not 0.45 < wanted / self._spacing_uv < 1.6:
            decade = 10 ** math.floor(math.log10(wanted))
            steps = (decade * step for step in (1, 2, 5, 10))
            self._spacing_uv = min(steps, key=lambda step: abs(math.log(step / wanted)))
            entitle(self.plot, f"{self._title}: {self._spacing_uv:,.0f} µV a row")
