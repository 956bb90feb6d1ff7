"""All the plots of a running session."""

from closedloop.console.look import ORANGE
from closedloop.console.messages import Begun, Bulletin
from closedloop.console.plots.brain import BrainPlot
from closedloop.console.plots.courses import BiomarkerPlot, TimingPlot
from closedloop.console.plots.current import CurrentPlot
from closedloop.console.plots.locking import LockingPlot
from closedloop.console.plots.spectra import Spectra
from closedloop.console.plots.traces import Traces
from closedloop.console.widgets import column, row, text
from closedloop.protocol.schema import Protocol

_BLINDED = (
    "This session is blinded. Biomarkers and maps are recorded but not shown, since beside the "
    "participant's screen they would tell real feedback from sham."
)
_SEALED = (
    "The stimulation is blinded. While it lasts, and for 5 s after, the EEG and the current are "
    "recorded but not shown. Esc still stops it, and so does a fault, which is shown here."
)


class Board:
    """Lays out a running session's plots, feeds them its bulletins, and redraws them."""

    def __init__(self) -> None:
        self.raw = Traces("Raw", ORANGE)
        self.clean = Traces("Cleaned", beside=self.raw)
        self.spectra = Spectra()
        self.biomarker = BiomarkerPlot()
        self.brain = BrainPlot()
        self.current = CurrentPlot()
        self.locking = LockingPlot()
        self._timing = TimingPlot()
        self.timing = text(role="aside")
        self.blinded = text(_BLINDED, role="aside")
        self._stimulation = column(self.current.widget, self.locking.widget)
        self.eeg = row((self.raw.widget, 6), (self.clean.widget, 6), (self.spectra.widget, 5))
        results = row(
            (self.blinded, 12),
            (self.biomarker.widget, 6),
            (self.brain.widget, 10),
            (self._stimulation, 6),
        )
        self.widget = column((self.eeg, 5), (results, 6), self.timing)
        self._frames = 0
        # These change slowly, and take turns so that no frame pays for them all.
        self._turns = (
            lambda: self.spectra.draw("raw", self.raw.eeg),
            self.current.draw,
            self.brain.draw,
            self.locking.draw,
            lambda: self.timing.setText(self._timing.words()),
            lambda: self.spectra.draw("cleaned", self.clean.eeg),
            self.current.draw,
            self.brain.draw,
            lambda: None,
            lambda: None,
        )

    def begin(self, begun: Begun, protocol: Protocol) -> None:
        """Reset the plots for a new session, and show only those that its protocol calls for."""
        for traces in (self.raw, self.clean):
            traces.begin(begun.names, begun.rate_hz)
        self.spectra.begin(begun.rate_hz, protocol.signal.band_hz[1])
        self.locking.begin()
        self.biomarker.begin(protocol)
        self._timing.begin(protocol)
        self.brain.begin(begun, protocol)
        self.current.begin(begun, protocol)
        self.biomarker.widget.setVisible(bool(protocol.biomarkers) and not protocol.blinded)
        self.brain.widget.setVisible(begun.anatomy is not None)
        self.blinded.setVisible(protocol.blinded)
        self.blinded.setText(_SEALED if protocol.seals_stimulation else _BLINDED)
        in_view = protocol.stimulation_blocks and not protocol.seals_stimulation
        self._stimulation.setVisible(bool(in_view))

    def follow(self, protocol: Protocol) -> None:
        """Take up a protocol that was changed during the session."""
        self.brain.follow(protocol)
        self.current.follow(protocol)

    def push(self, bulletin: Bulletin) -> None:
        self.eeg.setVisible(not bulletin.sealed)
        self.timing.setVisible(not bulletin.sealed)
        if bulletin.sealed:
            return
        self.raw.push(bulletin.raw_uv)
        self.clean.push(bulletin.clean_uv)
        for part in (self.biomarker, self._timing):
            part.push(bulletin.rows)
        if bulletin.output:
            self.current.history.push(bulletin.output)
        self.locking.push(bulletin.place, bulletin.rows, bulletin.verdict)
        self.brain.push(bulletin.maps, bulletin.view.onset_s)

    def draw(self) -> None:
        """Redraw the traces and the biomarker, and at most one of the slower plots."""
        for part in (self.raw, self.clean, self.biomarker):
            part.draw()
        self._turns[self._frames % len(self._turns)]()
        self._frames += 1
