"""Step 3: the electrodes' positions, and their contact while the cap is gelled."""

from dataclasses import replace

from PyQt6.QtWidgets import QListWidget

from closedloop.console.desk import Desk
from closedloop.console.messages import Cap, Contact
from closedloop.console.plots.scalp import CapMap, FitViews
from closedloop.console.plots.traces import Traces
from closedloop.console.steps.step import Offer, StepPage
from closedloop.console.widgets import (
    FormField,
    Mistake,
    browse,
    column,
    line,
    path_in,
    row,
    scrolling,
    text,
)


class ElectrodesPage(StepPage):
    """Takes the electrodes' positions, and shows their contact live during gelling."""

    title = "Electrodes"

    def __init__(self, desk: Desk) -> None:
        super().__init__(desk)
        self.file = line(hint="None: standard positions")
        chooser = browse(self._choose, "Electrode positions")
        self.field = FormField("Positions", self.file, chooser, label_px=70)
        self.mistake = Mistake()
        self.notes = text()
        self.tally = text(role="heading")
        self.troubled = QListWidget()
        self.fit = FitViews()
        self.map = CapMap()
        self.traces = Traces("EEG, band-passed")
        self.cap: Cap | None = None
        self._watched: str | None = None  # the file that the running job was given
        self._judged = False
        self._fresh = True
        notes = scrolling(column(self.mistake, self.notes, None))
        left = column(self.field, (notes, 2), (self.fit.widget, 3), self.tally, (self.troubled, 2))
        self.fill(row((left, 4), (self.map.widget, 5), (self.traces.widget, 4)))
        self.file.returnPressed.connect(self._watch)
        self.file.textEdited.connect(self.altered)

    def forget(self) -> None:
        self._fresh = True

    def enter(self) -> None:
        if self._fresh:
            self._fresh = False
            self.file.setText(self.desk.person.electrodes)
        self._watch()

    def offer(self) -> Offer:
        if path_in(self.file) != self._watched:
            return Offer("Fit the positions, and watch the signal.", "Check the cap", self._watch)
        if not self._judged:
            return Offer("Listening to the cap …", "Next: Calibration")
        advice = "Gel the electrodes that are listed, then go on."
        if not self.troubled.count():
            advice = "Every electrode looks good."
        return Offer(advice, "Next: Calibration", self._finish)

    def draw(self) -> None:
        self.traces.draw()

    def _choose(self, path: str) -> None:
        self.file.setText(path)
        self.altered.emit()
        self._watch()

    def _watch(self) -> None:
        self.desk.cancel_all()
        self._watched = path_in(self.file)
        self._judged = False
        self.cap = None
        for each in (self.field.mistake, self.mistake):
            each.tell()
        for shown in (self.notes, self.tally, self.troubled):
            shown.clear()
        self.desk.start(
            "Opening the source",
            "watch_cap",
            replace(self.desk.booking, electrodes=self._watched or None, calibration=None),
            done=lambda _: None,
            failed=self._failed,
            news=self._hear,
            cancelled=self._stopped,
        )

    def _stopped(self) -> None:
        self._watched = None

    def _failed(self, message: str) -> None:
        (self.field.mistake if self._watched and not self.cap else self.mistake).tell(message)
        self._stopped()

    def _hear(self, news: Cap | Contact) -> None:
        if isinstance(news, Cap):
            self.cap = news
            self.notes.setText("\n\n".join(news.notes))
            self.fit.show(news.scalp_mm, news.positions_mm)
            self.map.place(news.names, news.flat)
            self.traces.begin(news.names, news.rate_hz)
            return
        self.traces.push(news.eeg_uv)
        if self.cap and news.rms_uv is not None and news.mains_uv is not None:
            self._judged = True
            self.map.mark(news.verdicts)
            lines = [
                f"{name}  {verdict} ({rms:.0f} µV; mains {mains:.0f} µV)"
                for name, verdict, rms, mains in zip(
                    self.cap.names, news.verdicts, news.rms_uv, news.mains_uv, strict=True
                )
                if verdict != "good"
            ]
            count = len(news.verdicts)
            self.tally.setText(f"{count - len(lines)} of {count} electrodes are good")
            bar = self.troubled.verticalScrollBar()
            scrolled = bar.value() if bar else 0
            self.troubled.clear()
            self.troubled.addItems(lines)
            if bar:
                bar.setValue(scrolled)

    def _finish(self) -> None:
        assert self.cap
        self.desk.person.electrodes = self._watched or ""
        self.desk.book(electrodes=self._watched or None)
        self.desk.mappable = self.cap.mappable
        self.finished.emit()
