"""Step 4: record a calibration, or take an earlier one; then review it."""

from dataclasses import replace
from typing import Any

from PyQt6.QtWidgets import QStackedWidget

from closedloop.console.desk import Desk
from closedloop.console.messages import Begun, Bulletin, Fitted
from closedloop.console.plots.traces import Traces
from closedloop.console.steps.overruling import Overruling
from closedloop.console.steps.status import StatusLine
from closedloop.console.steps.step import Offer, StepPage
from closedloop.console.widgets import (
    FormField,
    Mistake,
    browse,
    button,
    column,
    line,
    path_in,
    row,
    text,
)

_ABOUT = (
    "The calibration is resting EEG. From it closedloop finds the bad channels, learns what "
    "blinks and muscle look like, and sets the thresholds.\n\n"
    "Ask the participant to sit still, relax, and blink as usual."
)


class CalibrationPage(StepPage):
    """Records a calibration or takes an earlier one, and lets the operator overrule it."""

    title = "Calibration"

    def __init__(self, desk: Desk) -> None:
        super().__init__(desk)
        self.earlier = line(hint="A resting recording, or an earlier session of this participant")
        self.field = FormField(
            "Or use an earlier one",
            self.earlier,
            browse(self.earlier.setText, "A resting recording"),
            browse(self.earlier.setText, "An earlier session", folder=True),
            label_px=150,
        )
        self.mistake = Mistake()
        self.status = StatusLine()
        self.traces = Traces("EEG, band-passed")
        self.overruling = Overruling(self.altered.emit)
        self.forecast = text()
        self.fitted: Fitted | None = None
        self.again = button("Calibrate again", self._again)
        controls = (button("Finish now", self._finish_now), button("Cancel", desk.cancel_all))
        self._pages = QStackedWidget()
        for page in (
            column(text("Calibration", "title"), text(_ABOUT), self.field, None),
            column(row((self.status, 1), *controls), (self.traces.widget, 1)),
            column((self.overruling.widget, 1), self.forecast, row(self.again, None)),
        ):
            self._pages.addWidget(page)
        self.fill(column(self.mistake, (self._pages, 1)))
        self.earlier.textChanged.connect(lambda: self.field.mistake.tell())
        self._protocol: dict[str, Any] = {}  # as the setup step left it
        self._cleaning: dict[str, Any] = {}  # the overruled keys that `fitted` was fitted with

    def forget(self) -> None:
        if self._protocol and self.desk.booking.calibration:
            self.desk.book(protocol=self._protocol, calibration=None)
        self._protocol = {}
        self.earlier.clear()
        self._reset()

    def enter(self) -> None:
        self._protocol = self._protocol or self.desk.booking.protocol

    def offer(self) -> Offer:
        if self.desk.session:
            if self.status.paused:
                return Offer("The calibration is paused.", "Resume", self._resume)
            return Offer("Recording. The participant should sit still.", "Next: Run")
        if self.fitted and set(self.overruling.bad_channels) != set(self.fitted.bad):
            advice = "Other bad channels need a new fit, which finds the components afresh."
            return Offer(advice, "Fit again", self._refit)
        if self.fitted:
            return Offer("Change any tick that you disagree with.", "Next: Run", self._finish)
        if path_in(self.earlier):
            return Offer("It must be this participant's.", "Use this calibration", self._adopt)
        if any(block["kind"] == "calibration" for block in self._protocol["blocks"]):
            return Offer("Start when the participant is ready.", "Record", self._record)
        if self._protocol["biomarkers"]:
            return Offer("The protocol records no calibration. Choose an earlier one.", "Next: Run")
        return Offer("The protocol needs no calibration.", "Next: Run", self.finished.emit)

    def draw(self) -> None:
        if self.desk.session:
            self.traces.draw()

    def _reset(self) -> None:
        self.fitted = None
        self._cleaning = {}
        self.mistake.tell()
        self._pages.setCurrentIndex(0)

    def _again(self) -> None:
        self.desk.cancel_all()
        self.earlier.clear()
        self._reset()
        self.altered.emit()

    def _resume(self) -> None:
        self.desk.order("resume")

    def _finish_now(self) -> None:
        self.desk.order("skip", self.status.place)

    def _with(self, cleaning: dict[str, Any]) -> dict[str, Any]:
        return self._protocol | {"cleaning": self._protocol["cleaning"] | cleaning}

    def _record(self) -> None:
        desk = self.desk
        self._reset()
        self.status.clear()
        desk.session = desk.start(
            "Opening the source",
            "record_calibration",
            replace(desk.booking, protocol=self._protocol, calibration=None),
            desk.new_path("-calibration"),
            done=self._review,
            failed=self._failed,
            news=self._hear,
            cancelled=self._reset,
        )

    def _failed(self, message: str) -> None:
        self._reset()
        self.mistake.tell(message)

    def _hear(self, news: Begun | Bulletin) -> None:
        if isinstance(news, Begun):
            self.traces.begin(news.names, news.rate_hz)
            self._pages.setCurrentIndex(1)
            return
        self.status.update_from(news)
        self.traces.push(news.clean_uv)
        for event in news.events:
            if event.kind == "refused":
                self.mistake.tell(event.value)

    def _adopt(self) -> None:
        self._fit(path_in(self.earlier), {}, self.field.mistake)

    def _refit(self) -> None:
        assert self.fitted
        self._fit(self.fitted.path, {"bad_channels": self.overruling.bad_channels}, self.mistake)

    def _fit(self, given: str, cleaning: dict[str, Any], mistake: Mistake) -> None:
        def done(fitted: Fitted) -> None:
            self._cleaning = cleaning
            self._review(fitted)

        mistake.tell()
        booking = replace(self.desk.booking, protocol=self._with(cleaning), calibration=given)
        out = self.desk.new_path("-calibration.npz")
        self.desk.start("Fitting", "fit_calibration", booking, out, done=done, failed=mistake.tell)

    def _review(self, fitted: Fitted) -> None:
        self.fitted = fitted
        self.mistake.tell()
        self.overruling.show(fitted)
        self.forecast.setText("\n".join(fitted.forecasts))
        self.overruling.components.setEnabled(self._protocol["cleaning"]["bss_reg"] != "off")
        self._pages.setCurrentIndex(2)

    def _finish(self) -> None:
        assert self.fitted
        removed = self.overruling.components.ticked()
        cleaning = self._cleaning
        if removed != sorted(self.fitted.removed):
            cleaning = cleaning | {"components": removed}
        self.desk.book(protocol=self._with(cleaning), calibration=self.fitted.path)
        self.finished.emit()
