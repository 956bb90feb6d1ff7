"""The window: the steps along the top beside the stop, and the next action at the bottom."""

import time
from functools import partial

from PyQt6.QtCore import Qt, QTimer
from PyQt6.QtGui import QCloseEvent, QKeySequence, QShortcut
from PyQt6.QtWidgets import QProgressBar, QStackedWidget, QVBoxLayout, QWidget

from closedloop.console.desk import Desk
from closedloop.console.steps.calibration import CalibrationPage
from closedloop.console.steps.electrodes import ElectrodesPage
from closedloop.console.steps.head import HeadPage
from closedloop.console.steps.review import ReviewPage
from closedloop.console.steps.run import RunPage
from closedloop.console.steps.study import StudyPage
from closedloop.console.widgets import button, row, text

_FRAME_MS = 40
# The next action takes the place of the last, and must not get the second half of a double click.
_DOUBLE_CLICK_S = 0.4


class Console(QWidget):
    """The operator's window, with a tab for each page, the stop button and the next action.

    A timer polls the jobs and redraws the page. A tab unlocks when the page before it is finished.
    """

    def __init__(self) -> None:
        super().__init__()
        self.setWindowTitle("closedloop")
        self.desk = desk = Desk()
        self.study = StudyPage(desk)
        self.head = HeadPage(desk)
        self.electrodes = ElectrodesPage(desk)
        self.calibration = CalibrationPage(desk)
        self.run = RunPage(desk)
        self.review = ReviewPage(desk)
        self.steps = [self.study, self.head, self.electrodes, self.calibration]
        self.steps += [self.run, self.review]
        self.pages = QStackedWidget()
        self.tabs = []
        for number, step in enumerate(self.steps):
            self.pages.addWidget(step)
            self.tabs.append(
                button(f"{number + 1}  {step.title}", partial(self._go, number), "step")
            )
            self.tabs[-1].setCheckable(True)
            step.finished.connect(partial(self._finished, number))
            step.altered.connect(partial(self._lock_after, number))
        self.review.replay_asked.connect(self._replay)
        self.stop = button("STOP  (Esc)", self._stop, "stop")
        self.who = text(role="aside", wrap=False)
        self.advice = text()
        self.progress = QProgressBar()
        self.cancel = button("Cancel", self._cancel)
        self.progress.setFixedWidth(200)
        self.progress.setTextVisible(False)
        self.next = button("", self._act, "next")
        self.next.setMinimumWidth(200)
        layout = QVBoxLayout(self)
        layout.addWidget(row(*self.tabs, None, self.who, self.stop))
        layout.addWidget(self.pages, 1)
        layout.addWidget(row((self.advice, 1), self.progress, self.cancel, self.next))

        # In a session the space bar stops too, as in the terminal, and so can't press Resume.
        self._space = QShortcut(QKeySequence(Qt.Key.Key_Space), self, self._stop)
        QShortcut(QKeySequence(Qt.Key.Key_Escape), self, self._stop)
        self._unlocked = 0
        self._asked_to_close = False
        self._acted_s = -_DOUBLE_CLICK_S
        self._go(0)
        self._timer = QTimer(self)
        self._timer.setTimerType(Qt.TimerType.PreciseTimer)
        self._timer.timeout.connect(self._frame)
        self._timer.start(_FRAME_MS)

    def closeEvent(self, event: QCloseEvent | None) -> None:
        """Close the window, except that the first try during a recording only stops it.

        A slip of the mouse thus stops the current, but doesn't cost the session.
        """
        if event and self.run.recording and not self._asked_to_close:
            self._asked_to_close = True
            self.desk.order("stop")
            self.run.mistake.tell("The session is stopped. Close the window again to end it.")
            event.ignore()
            return
        self._timer.stop()
        self.desk.close()

    def _frame(self) -> None:
        self.desk.poll()
        self.steps[self.pages.currentIndex()].draw()
        self._refresh()

    def _refresh(self) -> None:
        desk = self.desk
        current = self.pages.currentIndex()
        offer = self.steps[current].offer()
        awaited = desk.awaited
        for number, tab in enumerate(self.tabs):
            tab.setChecked(number == current)
            tab.setEnabled(number == current or (number <= self._unlocked and not desk.session))
        progress = awaited.progress if awaited else None
        self.advice.setText(f"{progress.text} …" if progress else offer.advice)
        self.next.setText(offer.caption)
        rested = time.monotonic() > self._acted_s + _DOUBLE_CLICK_S
        self.next.setEnabled(bool(offer.action and not progress and rested))
        self.progress.setVisible(bool(progress))
        self.cancel.setVisible(bool(progress))
        if progress:
            self.progress.setRange(0, progress.total or 0)
            self.progress.setValue(progress.done or 0)
        self.who.setText(f"{desk.booking.participant}   " * (self._unlocked > 0))
        self._space.setEnabled(desk.session is not None)

    def _act(self) -> None:
        if self._asked_to_close:
            self._asked_to_close = False
            self.run.mistake.tell()
        if action := self.steps[self.pages.currentIndex()].offer().action:
            action()
        self._acted_s = time.monotonic()
        self._refresh()

    def _stop(self) -> None:
        """Stop the current and pause, or cancel a session that has yet to begin."""
        self.desk.order("stop")
        if self.run.starting:
            self.desk.cancel_all()

    def _cancel(self) -> None:
        if awaited := self.desk.awaited:
            self.desk.cancel(awaited)

    def _go(self, number: int) -> None:
        if number != self.pages.currentIndex() or not self._unlocked:
            if self.isVisible():
                self.desk.cancel_all()
            self.pages.setCurrentIndex(number)
            self.steps[number].enter()
        self._refresh()

    def _finished(self, number: int) -> None:
        self.desk.memory.keep()
        if self.steps[number] is self.review:
            self.study.next_participant()
            self._go(0)
            return
        self._unlocked = max(self._unlocked, number + 1)
        self._go(number + 1)

    def _lock_after(self, number: int) -> None:
        self._unlocked = min(self._unlocked, number)
        for step in self.steps[number + 1 :]:
            step.forget()

    def _replay(self) -> None:
        self._go(self.steps.index(self.run))
        self.run.replay()
