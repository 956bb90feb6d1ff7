"""The window: the steps along the top beside the stop, and the next action at the bottom."""

import time
from functools import partial
from typing import Any

from PyQt6.QtCore import Qt, QTimer
from PyQt6.QtGui import QCloseEvent, QKeySequence, QShortcut
from PyQt6.QtWidgets import QProgressBar, QStackedWidget, QVBoxLayout, QWidget

from closedloop.console.designer.page import DesignerPage
from closedloop.console.designer.places import Place
from closedloop.console.desk import Desk
from closedloop.console.steps.calibration import CalibrationPage
from closedloop.console.steps.electrodes import ElectrodesPage
from closedloop.console.steps.head import HeadPage
from closedloop.console.steps.review import ReviewPage
from closedloop.console.steps.run import RunPage
from closedloop.console.steps.setup import SetupPage
from closedloop.console.steps.step import StepPage
from closedloop.console.study.page import StudyView
from closedloop.console.widgets import button, row, text

_FRAME_MS = 40
# The next action takes the place of the last, and must not get the second half of a double click.
_DOUBLE_CLICK_S = 0.4


class Console(QWidget):
    """The operator's window, with a tab for each page, the stop button and the next action.

    A timer polls the jobs and redraws the page. A step's tab unlocks when the step before it is
    finished. The designer and the study view are open whenever no session runs.
    """

    def __init__(self) -> None:
        super().__init__()
        self.setWindowTitle("closedloop")
        self.desk = desk = Desk()
        self.setup = SetupPage(desk)
        self.head = HeadPage(desk)
        self.electrodes = ElectrodesPage(desk)
        self.calibration = CalibrationPage(desk)
        self.run = RunPage(desk)
        self.review = ReviewPage(desk)
        self.steps = [self.setup, self.head, self.electrodes, self.calibration]
        self.steps += [self.run, self.review]
        self.designer = DesignerPage(desk)
        self.study = StudyView(desk)
        self.views = [self.designer, self.study]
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
        self.view_tabs = []
        for view in self.views:
            self.pages.addWidget(view)
            self.view_tabs.append(button(view.title, partial(self._show, view), "step"))
            self.view_tabs[-1].setCheckable(True)
        self.review.replay_asked.connect(self._replay)
        self.designer.saved.connect(self._use_protocol)
        self.study.design_asked.connect(self._design)
        self.study.session_asked.connect(self._begin, Qt.ConnectionType.QueuedConnection)
        self.setup.adjustments.saving_asked.connect(self._keep_adjustments)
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
        layout.addWidget(row(*self.view_tabs, text("    "), *self.tabs, None, self.who, self.stop))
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

    @property
    def _page(self) -> StepPage:
        return [*self.steps, *self.views][self.pages.currentIndex()]

    def _frame(self) -> None:
        self.desk.poll()
        self._page.draw()
        self._refresh()

    def _refresh(self) -> None:
        desk = self.desk
        current = self.pages.currentIndex()
        offer = self._page.offer()
        awaited = desk.awaited
        for number, tab in enumerate(self.tabs):
            tab.setChecked(number == current)
            tab.setEnabled(number == current or (number <= self._unlocked and not desk.session))
        for view, tab in zip(self.views, self.view_tabs, strict=True):
            tab.setChecked(view is self._page)
            tab.setEnabled(not desk.session)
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
        if action := self._page.offer().action:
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
        if self._page in self.views:  # what was changed there may close the later steps
            self.setup.catch_up()
        self._show(self.steps[min(number, self._unlocked)])

    def _show(self, page: StepPage) -> None:
        if page is not self._page or not self.isVisible():
            if self.isVisible():
                self.desk.cancel_all()
                self.desk.memory.keep()
            self.pages.setCurrentWidget(page)
            page.enter()
        self._refresh()

    def _design(self, protocol: str, place: Place) -> None:
        self._show(self.designer)
        if self.designer.take_up(protocol):
            self.designer.editor.go_to(place)

    def _keep_adjustments(self, values: dict[Place, Any]) -> None:
        self._show(self.designer)
        if self.designer.open(self.desk.memory.protocol):
            self.designer.draft.put(values)
            self.designer.editor.reload(next(iter(values)))

    def _use_protocol(self, protocol: str) -> None:
        self.desk.memory.protocol = protocol
        self._show(self.study)

    def _begin(self, participant: str, period: int) -> None:
        self._go(0)
        self.setup.begin(participant, period)

    def _finished(self, number: int) -> None:
        self.desk.memory.keep()
        if self.steps[number] is self.review:
            self.setup.next_participant()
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
