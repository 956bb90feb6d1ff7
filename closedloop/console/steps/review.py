"""Step 6: the report, the export and the replay."""

import re
from pathlib import Path

from PyQt6.QtCore import Qt, pyqtSignal

from closedloop.console.desk import Desk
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
    scrolling,
    show_in_browser,
    text,
)


class ReviewPage(StepPage):
    """Shows a finished session's findings, and offers its report, export and replay."""

    title = "Review"
    replay_asked = pyqtSignal(arguments=[])

    def __init__(self, desk: Desk) -> None:
        super().__init__(desk)
        self.findings = text()
        self.place = text(role="aside")
        self.exported = text()
        self.place.setTextInteractionFlags(Qt.TextInteractionFlag.TextSelectableByMouse)
        self.mistake = Mistake()
        self.report = button("Open the report", lambda: self._open("report.html"))
        self.replay = button("Replay the session", self.replay_asked.emit)
        self.root = line(desk.memory.bids)
        self.subject = line()
        self.label = line(hint="Optional")
        self.to_bids = button("Export as BIDS", self._export_bids)
        self.to_fif = button("Export as FIF", lambda: self._export(fif=str(self._folder / "fif")))
        self.field = FormField(
            "BIDS folder", self.root, browse(self.root.setText, "BIDS", folder=True)
        )
        left = column(
            *(text("What the session shows", "title"), self.findings, self.place),
            row(self.report, button("Open the folder", lambda: self._open("")), self.replay, None),
            *(self.mistake, None),
        )
        right = column(
            *(text("Export", "title"), self.field),
            *(FormField("Subject", self.subject), FormField("Session", self.label)),
            *(row(self.to_bids, self.to_fif, None), self.exported, None),
        )
        content = row((scrolling(left), 3), (right, 2))
        if layout := content.layout():
            layout.setSpacing(32)
        self.fill(content)

    @property
    def _folder(self) -> Path:
        assert self.desk.recorded, "this step opens after a session"
        return self.desk.recorded

    def enter(self) -> None:
        desk = self.desk
        self.findings.setText("\n\n".join(desk.findings))
        replayed = f"\nIts replay is in {desk.replayed}" if desk.replayed else ""
        self.place.setText(f"\nThe session is in {self._folder}{replayed}\n")
        self.subject.setText(re.sub(r"[^A-Za-z0-9]", "", desk.booking.participant))
        self.root.setText(desk.memory.bids or str(desk.folder.parent / "bids"))
        self.exported.clear()
        for each in (self.mistake, self.field.mistake):
            each.tell()

    def offer(self) -> Offer:
        advice = "Everything is saved. Open the report, or go on."
        return Offer(advice, "Next participant", self.finished.emit)

    def draw(self) -> None:
        for control in (self.replay, self.to_bids, self.to_fif):
            control.setEnabled(not self.desk.awaited)

    def _open(self, name: str) -> None:
        show_in_browser(self._folder / name, self.mistake)

    def _export_bids(self) -> None:
        self.desk.memory.bids = path_in(self.root)
        labels = {"subject": self.subject.text().strip(), "session": self.label.text().strip()}
        self._export(bids=path_in(self.root), **{key: each for key, each in labels.items() if each})

    def _export(self, **options: str) -> None:
        self.field.mistake.tell()
        self.exported.clear()
        self.desk.start(
            "Exporting",
            "export_session",
            self._folder,
            options,
            done=lambda paths: self.exported.setText("\n".join(f"Wrote {p}" for p in paths)),
            failed=self.field.mistake.tell,
            cancelled=lambda: self.exported.setText("Cancelled. Remove any part that was written."),
        )
