"""The spectra of the raw and the cleaned EEG, averaged over all channels."""

import numpy as np
import pyqtgraph

from closedloop.console.look import BLUE, ORANGE
from closedloop.console.plots.plot import new_plot
from closedloop.dsp.ring_buffer import RingBuffer

_SPAN_S = 2

_FEWEST_TO_AVERAGE = 5  # the average of fewer would take much of the EEG with it


class Spectra:
    """Plots the power spectra of the last 2 s of raw and cleaned EEG, in dB re 1 µV²/Hz."""

    def __init__(self) -> None:
        self.widget = plot = new_plot("Spectra, all channels", "Frequency (Hz)", "dB re 1 µV²/Hz")
        plot.addLegend(offset=(-1, 1), labelTextSize="8pt", verSpacing=-8)
        self._curves = {
            "raw": plot.plot(name="raw", pen=pyqtgraph.mkPen(ORANGE, width=2)),
            "cleaned": plot.plot(name="cleaned", pen=pyqtgraph.mkPen(BLUE)),
        }
        plot.setLimits(yMin=-50)

    def begin(self, rate_hz: float, highest_hz: float) -> None:
        self._taper = np.hanning(round(_SPAN_S * rate_hz)).astype(np.float32)
        self._scale = 2 / rate_hz / float(self._taper @ self._taper)
        frequencies = np.fft.rfftfreq(len(self._taper), 1 / rate_hz)
        self._frequencies = frequencies[frequencies <= max(65, 1.2 * highest_hz)]
        for curve in self._curves.values():
            curve.clear()

    def draw(self, name: str, eeg_uv: RingBuffer) -> None:
        """Redraw the curve "raw" or "cleaned", once the buffer holds enough EEG."""
        if eeg_uv.count < len(self._taper):
            return
        recent = eeg_uv.samples[-len(self._taper) :].T.astype(np.float32, order="C")
        recent -= recent.mean(axis=1, keepdims=True)
        if (
            len(recent) >= _FEWEST_TO_AVERAGE
        ):  # both curves alike, whatever the protocol's reference
            recent -= recent.mean(axis=0)
        spectrum = np.fft.rfft(recent * self._taper)[:, 1 : len(self._frequencies)]
        power = self._scale * (np.abs(spectrum) ** 2).mean(axis=0)
        self._curves[name].setData(self._frequencies[1:], 10 * np.log10(power + 1e-5))
