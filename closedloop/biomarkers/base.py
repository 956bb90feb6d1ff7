"""What every biomarker is: fitted once on the calibration, then asked for each chunk."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from closedloop.arrays import Array
from closedloop.dsp.analytic import Taps, fit_taps, true_analytic
from closedloop.protocol.tables.biomarkers import Biomarker

# From a chunk of its signals (samples × signals) to the value at the newest sample; NaN for none.
Estimator = Callable[[Array], float]


def announce(estimator: Estimator, state: str) -> None:
    """Tell an estimator that takes its baseline from the blocks that one begins."""
    if enter := getattr(estimator, "enter", None):
        enter(state)


@dataclass(frozen=True)
class Training:
    """A biomarker's signals over the calibration: µV for channels, nAm along x, y, z for an ROI."""

    settings: Biomarker
    signals: Array  # band-passed, as the loop will hear them
    rate_hz: float
    cleaned: Array  # the same after BSS-REG
    unfiltered: Array  # the same before our band-pass, from which the truth is taken
    top_hz: float  # the band-pass's upper edge
    markers: tuple[tuple[int, str], ...] = ()

    def analytic(self, delay_s: float = 0.0) -> tuple[Taps, Array]:
        """The protocol's causal estimator of the band's analytic signal, and that signal."""
        band_hz, method = self.settings.band_hz, self.settings.estimator
        truth = true_analytic(self.unfiltered, band_hz, self.rate_hz)
        wanted = np.roll(truth, round(delay_s * self.rate_hz), axis=0)
        return fit_taps(self.signals, wanted, band_hz, self.top_hz, self.rate_hz, method), truth
