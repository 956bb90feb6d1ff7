"""Whether there is a rhythm to time a pulse by, from the first moment of a block."""

from closedloop.arrays import Array
from closedloop.dsp.band_spectrum import (
    EVERY_S,
    MEMORY_S,
    MIN_PROMINENCE,
    SHORTEST_S,
    BandSpectrum,
)
from closedloop.dsp.ring_buffer import RingBuffer


class RhythmWatch:
    """Keeps a phase biomarker's newest signal through all blocks, starting from the calibration's.

    A block's own evidence comes only once it has settled. Pulses don't wait for that, so they
    are judged by what came before.
    """

    def __init__(self, spectrum: BandSpectrum, resting: Array, rate_hz: float) -> None:
        """`resting` is the end of the calibration, as samples × signals."""
        self._spectrum = spectrum
        self._window = RingBuffer(round(MEMORY_S * rate_hz), resting.shape[1])
        self._window.push(resting)
        self._resting = self._window.count
        self._shortest = round(SHORTEST_S * rate_hz)
        self._hop = round(EVERY_S * rate_hz)
        self._due = 0
        self.present = False

    def push(self, signals: Array) -> None:
        self._window.push(signals)

    def judge(self) -> None:
        """Bring `present` up to date, if that is due."""
        window = self._window
        if window.count < self._due:
            return
        self._due = window.count + self._hop
        lengths = [window.count]
        # The calibration may be another day's, so it can't vouch for a rhythm that has gone.
        if self._shortest <= (live := window.count - self._resting) < window.length:
            lengths.append(live)
        spectra = (self._spectrum.density(window.samples[-length:]) for length in lengths)
        self.present = all(self._spectrum.prominence(each) >= MIN_PROMINENCE for each in spectra)
