"""Step 2: the template head, or the participant's own."""

import base64
import html
import json
import re
from pathlib import Path

from PyQt6.QtCore import Qt
from PyQt6.QtGui import QPixmap
from PyQt6.QtWidgets import QButtonGroup, QLabel, QRadioButton, QWidget

from closedloop.console.desk import Desk
from closedloop.console.steps.step import Offer, StepPage
from closedloop.console.widgets import (
    FormField,
    browse,
    column,
    line,
    path_in,
    row,
    scrolling,
    text,
)

_FIGURE = re.compile(r'base64,([^"]+)".*?<figcaption>(.*?)</figcaption>', re.S)
_ABOUT = (
    "The head model turns EEG at the scalp into activity in brain regions.\n\n"
    "The template, an average adult head, suits most sessions. The participant's own T1 MRI "
    "places the regions more truly. It takes a few minutes, once; its slices then show here."
)


class HeadPage(StepPage):
    """Lets the operator choose the template head, make one from a T1, or open an earlier one."""

    title = "Head"

    def __init__(self, desk: Desk) -> None:
        super().__init__(desk)
        self.template = QRadioButton("The template head")
        self.from_t1 = QRadioButton("Make the participant's head from an MRI")
        self.earlier = QRadioButton("A head that was made earlier")
        self.t1 = line(hint="A T1 image, such as t1.nii.gz")
        self.folder = line()
        self.t1_field = FormField("T1 image", self.t1, browse(self.t1.setText, "A T1"), label_px=70)
        chooser = browse(self.folder.setText, "A head", folder=True)
        self.folder_field = FormField("Head", self.folder, chooser, label_px=70)
        self._group = QButtonGroup(self)
        for choice in (self.template, self.from_t1, self.earlier):
            self._group.addButton(choice)
        self.findings = text()
        self._pictures = scrolling()
        self._opened: str | None = None
        left = column(
            *(text("Head model", "heading"), self.template, self.from_t1, self.t1_field),
            *(self.earlier, self.folder_field, self.findings, None),
        )
        self.fill(row((scrolling(left), 1), (self._pictures, 2)))
        self._group.buttonToggled.connect(self._touched)
        self.t1.textChanged.connect(lambda: self._typed_for(self.from_t1))
        self.folder.textChanged.connect(lambda: self._typed_for(self.earlier))
        self._fresh = True

    def forget(self) -> None:
        self._fresh = True

    def enter(self) -> None:
        if self._fresh:
            self._fresh = False
            own = self.desk.person.head
            self.t1.clear()
            self.folder.setText(own)
            (self.earlier if own else self.template).setChecked(True)
            self._touched()

    def offer(self) -> Offer:
        if self.from_t1.isChecked():
            advice = "Choose the participant's T1. Making the head takes a few minutes."
            return Offer(advice, "Make the head", self._make if path_in(self.t1) else None)
        if self.earlier.isChecked() and not self._opened:
            action = self._open if path_in(self.folder) else None
            return Offer("Choose the head's folder, and look at it.", "Open the head", action)
        advice = (
            "Check that the lines follow the anatomy." if self._opened else "Go on, or use an MRI."
        )
        return Offer(advice, "Next: Electrodes", self._finish)

    def _typed_for(self, choice: QRadioButton) -> None:
        choice.setChecked(True)
        self._touched()

    def _touched(self) -> None:
        self.desk.cancel_all()
        self._opened = None
        for field in (self.t1_field, self.folder_field):
            field.mistake.tell()
        self.findings.clear()
        self._pictures.setWidget(column(text(_ABOUT, "aside"), None))
        self.altered.emit()

    def _make(self) -> None:
        out = self.desk.new_path("-head")

        def made(_: None) -> None:
            self.folder.setText(str(out))
            self.desk.person.head = str(out)
            self._show(out)

        self.t1_field.mistake.tell()
        failed = self.t1_field.mistake.tell
        self.desk.start(
            "Reading the T1", "build_head", path_in(self.t1), out, done=made, failed=failed
        )

    def _open(self) -> None:
        folder = Path(path_in(self.folder)).absolute()
        self.desk.start(
            "Opening the head",
            "open_head",
            str(folder),
            done=lambda _: self._show(folder),
            failed=self.folder_field.mistake.tell,
        )

    def _show(self, folder: Path) -> None:
        self._opened = str(folder)
        facts = json.loads((folder / "head.json").read_text("utf-8"))
        caveats = [f"Caution: {caveat}" for caveat in facts.get("caveats", ())]
        self.findings.setText("\n\n".join(["", *caveats, *facts.get("findings", ())]))
        page = folder / "report.html"
        parts: list[QWidget] = []
        for image, caption in _FIGURE.findall(page.read_text("utf-8") if page.exists() else ""):
            pixels = QPixmap()
            picture = QLabel()
            pixels.loadFromData(base64.b64decode(image))
            smooth = Qt.TransformationMode.SmoothTransformation
            picture.setPixmap(pixels.scaledToWidth(self._pictures.width() - 30, smooth))
            parts += [text(html.unescape(caption)), picture]
        self._pictures.setWidget(column(*parts, None))

    def _finish(self) -> None:
        self.desk.person.head = self._opened or ""
        self.desk.book(head=self._opened)
        self.finished.emit()
