"""Step 5: the session, with all that the operator watches and all that they can do."""

from dataclasses import replace
from typing import Any

from PyQt6.QtWidgets import QPlainTextEdit, QStackedWidget

from closedloop.console.desk import Desk
from closedloop.console.messages import ArmingQuestion, Begun, Bulletin
from closedloop.console.plots.board import Board
from closedloop.console.steps.status import StatusLine
from closedloop.console.steps.step import Offer, StepPage
from closedloop.console.steps.tuning import Tuning
from closedloop.console.widgets import Mistake, button, column, line, row, scrolling, text
from closedloop.drivers.display import View
from closedloop.protocol.base import load
from closedloop.protocol.describe import describe_block
from closedloop.protocol.schema import Protocol

_TOO_FREQUENT = ("hold", "reward", "pause", "pulse", "wave")
_LIVE_MAP = "live"


class RunPage(StepPage):
    """Briefs the operator, asks to arm any real stimulator, and then shows the running session."""

    title = "Run"

    def __init__(self, desk: Desk) -> None:
        super().__init__(desk)
        self.status = StatusLine()
        self.mistake = Mistake()
        self.board = Board()
        self.tuning = Tuning(desk)
        self.pause = button("Pause", lambda: desk.order("pause"))
        self.skip = button("Skip", lambda: desk.order("skip", self.status.place))
        self.skip.setToolTip("End this block or trial, and go to the next")
        self.end = button("End session", lambda: desk.order("quit"))
        self.end.setToolTip("Pause first")
        self.note = line(hint="A note; Enter marks it")
        self.log = QPlainTextEdit()
        self.note.returnPressed.connect(self._mark)
        self.log.setReadOnly(True)
        self.log.setMaximumBlockCount(500)
        self.briefing = text()
        self.word = line(hint="Type 'arm' to go on")
        self.word.setMaximumWidth(260)
        self.question = text(role="heading")
        self.answer = line(hint="The answer, then Enter")
        self.answer.setFixedWidth(260)
        self.answer.returnPressed.connect(self._answer)
        self._prompt = row((self.question, 1), self.answer)
        self._prompt.hide()
        self._heading = text(role="title")
        side = column((self.tuning.widget, 3), self.note, (self.log, 1))
        side.setFixedWidth(260)
        controls = row((self.status, 1), self.pause, self.skip, self.end)
        self._pages = QStackedWidget()
        self._pages.addWidget(scrolling(column(self._heading, self.briefing, self.word, None)))
        self._pages.addWidget(
            column(controls, self._prompt, (row((self.board.widget, 1), side), 1))
        )
        self.fill(column(self.mistake, (self._pages, 1)))
        self._stage = "ready"  # then opening, arming, running and over
        self._replaying = False

    @property
    def starting(self) -> bool:
        """Whether a session has been launched but has not yet begun."""
        return self._stage in ("opening", "arming")

    @property
    def recording(self) -> bool:
        """Whether a session is running that is not a replay."""
        return self._stage == "running" and not self._replaying

    def forget(self) -> None:
        self._stage = "ready"

    def enter(self) -> None:
        if self._stage == "ready":
            self._brief()

    def offer(self) -> Offer:
        if self._stage == "arming":
            armed = self.word.text().strip().casefold() == "arm"
            advice = "Check the pads and the plan. Esc backs out."
            return Offer(advice, "Arm and start", self._arm if armed else None)
        if self._stage == "running" and self.status.paused:
            advice = "The recording goes on, with no current and no feedback."
            return Offer(advice, "Resume", lambda: self.desk.order("resume"))
        if self._stage == "running":
            what = "Replaying." if self._replaying else "Running."
            return Offer(f"{what} Esc stops the current and pauses.", "Next: Review")
        if self._stage == "over":
            return Offer("The session is over.", "Next: Review", self.finished.emit)
        action = self._start if self._stage == "ready" else None
        return Offer("Start when the participant is ready.", "Start", action)

    def draw(self) -> None:
        running = self._stage == "running"
        self.pause.setEnabled(running and not self.status.paused)
        self.end.setEnabled(running and (self.status.paused or self._replaying))
        for control in (self.skip, self.note, self.tuning.widget):
            control.setEnabled(running and not self._replaying)
        if running:
            self.board.draw()

    def replay(self) -> None:
        """Start a replay of the session that was just recorded."""
        desk = self.desk
        self._replaying = True
        self._out = desk.new_path("-replay")
        self._launch("replay_session", desk.recorded, self._out, desk.booking.speed)

    def _brief(self) -> None:
        booking = self.desk.booking
        protocol = load(Protocol, booking.protocol)
        lines = [
            f"{number}. {describe_block(block, protocol)}"
            for number, block in enumerate(protocol.blocks, 1)
            if number >= protocol.first_after_calibrating and block.kind != "calibration"
        ]
        if protocol.stimulation_blocks:
            real = f"The stimulator is on {booking.port}. You will be asked to arm it."
            lines.append(real if booking.port else "This is a dry run: no current will flow.")
        self._present(f"Ready for {booking.participant}", lines)

    def _present(self, heading: str, lines: list[str]) -> None:
        self._heading.setText(heading)
        self.briefing.setText("\n\n".join(lines))
        self.word.clear()
        self.word.setVisible(self._stage == "arming")
        self._pages.setCurrentIndex(0)

    def _start(self) -> None:
        desk = self.desk
        protocol = self.desk.booking.protocol
        plan = load(Protocol, protocol)
        if desk.memory.live_map and desk.mappable and desk.booking.calibration and not plan.blinded:
            protocol = protocol | {"maps": protocol["maps"] or _live_map(plan)}
        self._out = desk.new_path()
        self._replaying = False
        self._launch("run_session", replace(desk.booking, protocol=protocol), self._out)

    def _launch(self, task: str, *arguments: Any) -> None:
        self._stage = "opening"
        self.mistake.tell()
        self.desk.session = self.desk.start(
            "Preparing the session",
            task,
            *arguments,
            done=self._done,
            failed=self._failed,
            news=self._hear,
            cancelled=lambda: self._failed(""),
        )

    def _arm(self) -> None:
        self._stage = "opening"
        self.desk.order("arm", True)

    def _mark(self) -> None:
        if note := self.note.text().strip():
            self.desk.order("note", note)
        self.note.clear()
        self.note.clearFocus()  # so that the space bar stops again

    def _answer(self) -> None:
        self.desk.order("answer", self.answer.text())
        self.answer.clear()

    def _show_prompt(self, view: View) -> None:
        if view.asking:
            *asked, _ = filter(None, view.instruction.splitlines())
            self.question.setText("   ".join(asked))
        if view.asking == self._prompt.isHidden():
            self._prompt.setVisible(view.asking)
            (self.answer if view.asking else self).setFocus()  # so that the space bar stops again

    def _hear(self, news: ArmingQuestion | Begun | Bulletin) -> None:
        if isinstance(news, ArmingQuestion):
            self._stage = "arming"
            self._present("Arm the stimulator", news.lines)
            self.word.setFocus()
        elif isinstance(news, Begun):
            self._stage = "running"
            self._rate_hz = news.rate_hz
            protocol = load(Protocol, news.protocol)
            self.status.clear()
            self.status.mark(news.rehearsal)
            self.log.clear()
            self.board.begin(news, protocol)
            self.tuning.begin(protocol, None if self._replaying else self._out)
            self._pages.setCurrentIndex(1)
            self.setFocus()
        else:
            self._follow(news)

    def _follow(self, bulletin: Bulletin) -> None:
        self.status.update_from(bulletin)
        self._show_prompt(bulletin.view)
        if bulletin.protocol:
            protocol = load(Protocol, bulletin.protocol)
            self.tuning.follow(protocol)
            self.board.follow(protocol)
        self.board.push(bulletin)
        for event in bulletin.events:
            self.tuning.hear(event)
            if event.kind not in _TOO_FREQUENT:
                minutes, seconds = divmod(int(event.sample / self._rate_hz), 60)
                self.log.appendPlainText(f"{minutes}:{seconds:02} {event.kind}: {event.value}")

    def _done(self, findings: list[str]) -> None:
        self._conclude(findings)
        self.finished.emit()

    def _failed(self, message: str) -> None:
        self.mistake.tell(message)
        if self._stage == "running" or self._replaying:
            remedy = "There is no report yet. `closedloop report` writes it from the folder."
            self._conclude([message, remedy] if message else [remedy])
        else:
            self._stage = "ready"
            self._brief()

    def _conclude(self, findings: list[str]) -> None:
        self._stage = "over"
        self.status.clear("Over")
        self.board.current.end()
        if self._replaying:
            self.desk.replayed = self._out
        else:
            self.desk.recorded = self._out
            self.desk.findings = findings
            self.desk.replayed = None


def _live_map(protocol: Protocol) -> dict[str, Any]:
    """Return a `maps` table for power in the first biomarker band, or else the signal's band."""
    bands = (each.band_hz for each in protocol.biomarkers.values() if each.has_band)
    low_hz, high_hz = next(bands, protocol.signal.band_hz)
    band_hz = [max(low_hz, min(1, high_hz / 2)), high_hz]
    return {_LIVE_MAP: {"kind": "power", "band_hz": band_hz, "recent": 3}}
