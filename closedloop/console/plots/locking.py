"""The current's phase against the biomarker's, and whether the lock is verified."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pyqtgraph

from closedloop.console.look import ORANGE
from closedloop.console.plots.plot import entitle, new_plot

_BINS = 24


class LockingPlot:
    """Shows a histogram of the current's phase less the biomarker's, over one block.

    Its title says whether the lock is verified.
    """

    def __init__(self) -> None:
        self.widget = plot = new_plot("Phase lock", "Current − estimated phase (°)", "% of time")
        centres = np.linspace(-180, 180, _BINS + 1)[:-1] + 180 / _BINS
        self._bars = pyqtgraph.BarGraphItem(
            x=centres, height=np.zeros(_BINS), width=330 / _BINS, brush=ORANGE, pen=None
        )
        plot.addItem(self._bars)
        plot.setXRange(-180, 180)
        plot.setLimits(yMin=0)
        plot.getAxis("bottom").setTicks([[(at, f"{at}") for at in range(-180, 181, 90)]])
        self.begin()

    def begin(self) -> None:
        self._counts = np.zeros(_BINS)
        self._place = -1
        self.verdict = "Lock: no current yet"

    def push(
        self, place: int, rows: Sequence[Mapping[str, Any]], results: Mapping[str, Any]
    ) -> None:
        lags = [row["lag_rad"] for row in rows if "lag_rad" in row]
        if not lags:
            return
        if place != self._place:  # each block has its own
            self._counts = np.zeros(_BINS)
            self._place = place
        for lag in filter(math.isfinite, lags):
            self._counts[int((lag + math.pi) / math.tau * _BINS) % _BINS] += 1
        if "lock_verified" not in results:
            self.verdict = "No lock in this block"
        else:
            self.verdict = (
                "Lock verified so far" if results["lock_verified"] else "Lock NOT verified"
            )

    def draw(self) -> None:
        entitle(self.widget, self.verdict)
        self._bars.setOpts(height=100 * self._counts / max(self._counts.sum(), 1))
