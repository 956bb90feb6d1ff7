"""A running session's state, its time left, and what holds it up."""

import time

from PyQt6.QtWidgets import QHBoxLayout, QWidget

from closedloop.console.messages import Bulletin
from closedloop.console.widgets import text

_STALLED_S = 1.0


class StatusLine(QWidget):
    """Shows the running block, its time left, and a notice or an alarm.

    `paused` and `place` are those of the latest bulletin.
    """

    def __init__(self) -> None:
        super().__init__()
        self.state = text(role="title", wrap=False)
        self.left = text(role="title", wrap=False)
        self.notice = text()
        self.alarm = text(role="alarm")
        self.rehearsal = text(role="badge", wrap=False)
        layout = QHBoxLayout(self)
        layout.setContentsMargins(0, 0, 0, 0)
        layout.setSpacing(16)
        layout.addWidget(self.rehearsal)
        for widget, share in ((self.state, 0), (self.left, 0), (self.notice, 1), (self.alarm, 1)):
            layout.addWidget(widget, share)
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

    def update_from(self, bulletin: Bulletin) -> None:
        view = bulletin.view
        now_s = time.monotonic()
        self.paused = bulletin.paused_by is not None
        self.place = bulletin.place
        self._sampled_s = now_s if bulletin.rows else self._sampled_s
        alarm = bulletin.paused_by or ""
        if not alarm and now_s - self._sampled_s > _STALLED_S and view.state != "calibration":
            alarm = "no EEG is arriving"
        left = ""
        if view.remaining_s is not None:
            left = "{}:{:02} left".format(*divmod(max(0, round(view.remaining_s)), 60))
        state = "paused" if self.paused else view.state
        notice = view.notice or view.condition or view.instruction
        self._show(f"{bulletin.number}. {state.capitalize()}", left, notice, alarm)

    def _show(self, state: str, left: str, notice: str, alarm: str) -> None:
        self.state.setText(state)
        self.left.setText(left)
        self.notice.setText(notice[:1].upper() + notice[1:])
        self.alarm.setText(alarm[:1].upper() + alarm[1:])
        self.notice.setVisible(not alarm)
        self.alarm.setVisible(bool(alarm))
