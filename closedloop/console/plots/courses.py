"""Values over the last 20 seconds: a biomarker, and the loop's own time."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pyqtgraph
from PyQt6.QtCore import Qt

from closedloop.arrays import Array
from closedloop.console.look import BLUE, GREEN, INK
from closedloop.console.plots.plot import entitle, label_axis, new_plot
from closedloop.dsp.ring_buffer import RingBuffer
from closedloop.protocol.schema import Protocol

SHOWN_S = 20
Row = Mapping[str, Any]


class History:
    """Keeps the named gauges of each chunk for `SHOWN_S` seconds, with NaN where one is absent."""

    def __init__(self, keys: Sequence[str], chunk_ms: float) -> None:
        self._keys = ("onset_s", *keys)
        self._window = RingBuffer(math.ceil(SHOWN_S * 1000 / chunk_ms), len(self._keys))

    def push(self, rows: Sequence[Row]) -> None:
        if rows:
            self._window.push(np.array([[r.get(k, math.nan) for k in self._keys] for r in rows]))

    def columns(self, span_s: float = SHOWN_S) -> Array:
        """Return (1 + keys) × chunks for the last `span_s` seconds.

        The first row is each chunk's time in seconds, with the newest at 0.
        """
        window = self._window
        kept = window.samples[window.length - min(window.count, window.length) :].T.copy()
        kept[0] -= kept[0, -1:]
        return np.asarray(kept[:, kept[0] >= -span_s])


def course_plot(title: str, unit: str, span_s: float = SHOWN_S) -> Any:
    """Return an empty plot of the last `span_s` seconds."""
    plot = new_plot(title, "Time (s)", unit)
    plot.setXRange(-span_s, 0, padding=0)
    return plot


class BiomarkerPlot:
    """Plots the biomarker that the running block acts on, with its threshold and rewards.

    In a block that acts on none, it goes on with the last one.
    """

    _history: History
    _span_s: float
    _range: tuple[float, float]

    def __init__(self) -> None:
        self.widget = plot = course_plot("Biomarker", "")
        self._legend = plot.addLegend(offset=(1, 1), colCount=3, labelTextSize="8pt")
        dashed = pyqtgraph.mkPen(INK, style=Qt.PenStyle.DashLine)
        self._value = plot.plot(pen=BLUE)
        self._threshold = plot.plot(pen=dashed)
        self._reward = plot.plot(pen=pyqtgraph.mkPen(GREEN, width=6, cosmetic=True))

    def begin(self, protocol: Protocol) -> None:
        self._protocol = protocol
        self._follow(next(iter(protocol.biomarkers), ""))

    def push(self, rows: Sequence[Row]) -> None:
        if rows and (name := rows[-1].get("biomarker")) and name != self._name:
            self._follow(name)
        own = [row for row in rows if (row.get("biomarker") or self._name) == self._name]
        self._history.push(
            [{"smoothed": row["values"].get(self._name, math.nan), **row} for row in own]
        )

    def draw(self) -> None:
        times, values, thresholds, rewarded = self._history.columns(self._span_s)
        shown = np.concatenate([values, thresholds])
        if not np.isfinite(shown).any():
            return
        low, high = np.nanmin(shown), np.nanmax(shown)
        room = (high - low) or 1.0
        if not (self._range[0] <= low - 0.1 * room and high + 0.15 * room <= self._range[1]) or (
            np.ptp(self._range) > 3 * room
        ):
            self._range = (low - 0.2 * room, high + 0.45 * room)
            self.widget.setYRange(*self._range, padding=0)
        floor = self._range[0] + 0.03 * np.ptp(self._range)
        self._value.setData(times, values, connect="finite")
        self._threshold.setData(*corners(times, thresholds), connect="finite")
        self._reward.setData(
            *corners(times, np.where(rewarded == 1, floor, np.nan)), connect="finite"
        )

    def _follow(self, name: str) -> None:
        protocol = self._protocol
        self._name = name
        self._range = (math.inf, math.inf)
        self._history = History(("smoothed", "threshold", "rewarded"), protocol.signal.chunk_ms)
        biomarker = protocol.biomarkers.get(name)
        self._span_s = 2 if biomarker and biomarker.gives_phase else SHOWN_S
        self.widget.setXRange(-self._span_s, 0, padding=0)
        entitle(self.widget, name or "No biomarker")
        label_axis(self.widget, "left", (biomarker.unit or "no unit") if biomarker else "")
        self._legend.clear()
        if name in map(protocol.biomarker_of, protocol.feedback_blocks):
            self._legend.addItem(self._threshold, "threshold")
            self._legend.addItem(self._reward, "reward")
        for curve in (self._value, self._threshold, self._reward):
            curve.clear()


def corners(times: Array, values: Array) -> tuple[Array, Array]:
    """Reduce a stepped line to its ends and steps, which is far cheaper to dash or to thicken."""
    levels = np.nan_to_num(values, nan=np.inf)
    kept = np.ones(len(values), bool)
    kept[1:-1] = (levels[1:-1] != levels[:-2]) | (levels[1:-1] != levels[2:])
    return times[kept], values[kept]


class TimingPlot:
    """Reports the loop's computing time for a chunk, as a median and a 99th percentile.

    It gives words and draws nothing, since a number is what the operator compares.
    """

    def begin(self, protocol: Protocol) -> None:
        self._chunk_ms = protocol.signal.chunk_ms
        self._history = History(("compute_s",), self._chunk_ms)

    def push(self, rows: Sequence[Row]) -> None:
        self._history.push(rows)

    def words(self) -> str:
        compute_s = self._history.columns()[1]
        if not len(compute_s := compute_s[np.isfinite(compute_s)]):
            return ""
        median, p99 = 1e3 * np.percentile(compute_s, [50, 99])
        return (
            f"Loop: median {median:.2f} ms, p99 {p99:.2f} ms for a chunk of {self._chunk_ms:g} ms"
        )
