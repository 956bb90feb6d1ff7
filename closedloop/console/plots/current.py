"""The stimulator's output over the last 20 seconds, with every pause, burst and stop."""

import math

import numpy as np
import pyqtgraph

from closedloop.arrays import Array
from closedloop.console.look import ORANGE
from closedloop.console.messages import Begun, OutputNews
from closedloop.console.plots.courses import SHOWN_S, corners, course_plot
from closedloop.console.plots.plot import entitle, label_axis
from closedloop.protocol.schema import Protocol

_STEP_S = 0.005  # half of the shortest burst


class OutputHistory:
    """Keeps the last `SHOWN_S` seconds of a stimulator's output, up to `now_s` on its clock.

    `pulses_s` has the onsets of the bursts or triggers that went out in that time.
    """

    def __init__(self) -> None:
        self.now_s = 0.0
        self.pulses_s: list[float] = []
        self.pulses = 0  # in the whole session
        self._fades = np.array([[-1e9, 0, 0, 0, math.inf]])
        self._missed_s: list[tuple[float, float]] = []

    def push(self, news: OutputNews) -> None:
        self.now_s = news.now_s
        oldest_s = news.now_s - SHOWN_S
        fades = self._fades
        if len(news.fades):
            fades = np.concatenate([fades[fades[:, 0] < news.fades[0, 0]], news.fades])
        self._fades = fades[max(0, fades[:, 0].searchsorted(oldest_s) - 1) :]
        self.pulses += len(news.pulses_s)
        self.pulses_s = [at_s for at_s in self.pulses_s + news.pulses_s if at_s > oldest_s]
        self._missed_s = [span for span in self._missed_s + news.missed_s if span[1] > oldest_s]

    def sizes_ma_pp(self, times_s: Array) -> Array:
        """Return the current's size at these ascending times, or NaN where that is unknown."""
        playing = (self._fades[:, 0].searchsorted(times_s, "right") - 1).clip(0)
        start_s, first, last, fade_s, end_s = self._fades[playing].T
        faded = np.divide(times_s - start_s, fade_s, out=np.ones(len(times_s)), where=fade_s > 0)
        sizes = np.where(times_s < end_s, first + (last - first) * faded.clip(0, 1), 0.0)
        for from_s, to_s in self._missed_s:
            sizes[slice(*times_s.searchsorted([from_s - _STEP_S, to_s + _STEP_S]))] = 0
        return sizes


class CurrentPlot:
    """Plots the size of the current that the stimulator plays, or the triggers that it is sent.

    That is what its driver knows of it. It is no measurement, and the plot says so.
    """

    def __init__(self) -> None:
        self.widget = course_plot("", "mA pp")
        self._curve = self.widget.plot(pen=ORANGE, fillLevel=0, brush=f"{ORANGE}90")
        self._ticks = self.widget.plot(pen=pyqtgraph.mkPen(ORANGE, width=2), connect="pairs")
        self.history = OutputHistory()

    def begin(self, begun: Begun, protocol: Protocol) -> None:
        self.history = OutputHistory()
        self._triggers = begun.triggers
        self._device = "Emulator" if begun.emulated else "Stimulator"
        self.widget.showAxis("left", not begun.triggers)
        caveat = "their size is unknown" if begun.triggers else "as sent, not measured"
        label_axis(self.widget, "bottom", f"Time (s); {caveat}")
        self._curve.clear()
        self._ticks.clear()
        self._highest_ma_pp = 0.0
        self.follow(protocol)

    def follow(self, protocol: Protocol) -> None:
        """Make room for a protocol's highest current, and keep it for what has flowed before."""
        planned = (block.highest_ma_pp for block in protocol.stimulation_blocks)
        self._highest_ma_pp = max([self._highest_ma_pp, *planned])
        self.widget.setYRange(0, 1.1 * (self._highest_ma_pp or 1))

    def end(self) -> None:
        """The last frame may show current, and must not pass for the present."""
        entitle(self.widget, "The session is over")

    def draw(self) -> None:
        history = self.history
        if self._triggers:
            entitle(self.widget, f"Triggers sent to the {self._device.lower()}: {history.pulses}")
            heights = np.tile([0, self._highest_ma_pp or 1], len(history.pulses_s))
            self._ticks.setData(np.repeat(history.pulses_s, 2) - history.now_s, heights)
            return
        # The times stay on one grid, or short bursts would shimmer as they move.
        newest = math.floor(history.now_s / _STEP_S)
        times_s = _STEP_S * np.arange(newest - round(SHOWN_S / _STEP_S), newest + 1)
        sizes = history.sizes_ma_pp(times_s).round(2)
        entitle(self.widget, f"{self._device} output: {sizes[-1]:.2f} mA pp")
        self._curve.setData(*corners(times_s - history.now_s, sizes), connect="finite")
