"""A running session's state, its time left, and what holds it up."""

import time

from PyQt6.QtWidgets import QHBoxLayout, QWidget

from closedloop.console.messages import Bulletin
from closedloop.console.widgets import column, text
from closedloop.drivers.terminal import clock, time_left_words, trial_words

_STALLED_S = 1.0


class StatusLine(QWidget):
    """Shows the block and trial, the time left of that and in all, and a notice or an alarm.

    `paused` and `place` are those of the latest bulletin.
    """

    def __init__(self) -> None:
        super().__init__()
        self.state = text(role="title", wrap=False)
        self.left = text(role="title", wrap=False)
        self.trial = text(wrap=False)
        self.in_all = text(wrap=False)
        self.notice = text()
        self.alarm = text(role="alarm")
        self.rehearsal = text(role="badge", wrap=False)
        outlook = column(self.trial, self.in_all)
        layout = QHBoxLayout(self)
        layout.setContentsMargins(0, 0, 0, 0)
        layout.setSpacing(16)
        layout.addWidget(self.rehearsal)
        for widget in (self.state, self.left, outlook):
            layout.addWidget(widget)
        for widget in (self.notice, self.alarm):
            layout.addWidget(widget, 1)
        self.setFixedHeight(42)
        self.clear()
        self.mark("")

    def mark(self, rehearsal: str) -> None:
        """Keep in view that this is a dry run or a replay."""
        self.rehearsal.setText(rehearsal)
        self.rehearsal.setVisible(bool(rehearsal))

    def clear(self, state: str = "Ready") -> None:
        self.paused = False
        self.place = 0
        self._sampled_s = time.monotonic()
        self._show(state, "", "", "")
        self._look_ahead("", "")

    def update_from(self, bulletin: Bulletin) -> None:
        view = bulletin.view
        now_s = time.monotonic()
        self.paused = bulletin.paused_by is not None
        self.place = bulletin.place
        self._sampled_s = now_s if bulletin.rows else self._sampled_s
        alarm = bulletin.paused_by or ""
        if not alarm and now_s - self._sampled_s > _STALLED_S and view.state != "calibration":
            alarm = "no EEG is arriving"
        left = "" if view.remaining_s is None else f"{clock(view.remaining_s)} left"
        state = "paused" if self.paused else view.state
        notice = view.notice or view.condition or view.instruction
        self._show(f"{bulletin.number}. {state.capitalize()}", left, notice, alarm)
        self._look_ahead(trial_words(view), time_left_words(view))

    def _look_ahead(self, trial: str, in_all: str) -> None:
        for label, words in ((self.trial, trial), (self.in_all, in_all)):
            label.setText(words.capitalize())
            label.setVisible(bool(words))

    def _show(self, state: str, left: str, notice: str, alarm: str) -> None:
        self.state.setText(state)
        self.left.setText(left)
        self.notice.setText(notice[:1].upper() + notice[1:])
        self.alarm.setText(alarm[:1].upper() + alarm[1:])
        self.notice.setVisible(not alarm)
        self.alarm.setVisible(bool(alarm))
