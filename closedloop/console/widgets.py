"""The small parts that the steps are made of. All text is shown as text, never as markup."""

import html
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any

from PyQt6.QtCore import Qt, QUrl
from PyQt6.QtGui import QDesktopServices, QFontDatabase, QWheelEvent
from PyQt6.QtWidgets import (
    QBoxLayout,
    QComboBox,
    QFileDialog,
    QFrame,
    QHBoxLayout,
    QLabel,
    QLineEdit,
    QPlainTextEdit,
    QPushButton,
    QScrollArea,
    QVBoxLayout,
    QWidget,
)

from closedloop.console import settings
from closedloop.console.typed import spelt
from closedloop.protocol.schema import Protocol

# A widget; one with its share of the spare room; or None for empty room.
Part = QWidget | tuple[QWidget, int] | None


def text(content: str = "", role: str = "", wrap: bool = True) -> QLabel:
    """Return a label of plain text. `role` picks one of the styles in `look.py`."""
    label = QLabel(content)
    label.setTextFormat(Qt.TextFormat.PlainText)
    label.setWordWrap(wrap)
    label.setProperty("role", role)
    return label


def button(caption: str, action: Callable[[], object], role: str = "") -> QPushButton:
    made = QPushButton(caption)
    made.setProperty("role", role)
    made.clicked.connect(lambda: action())
    return made


def row(*parts: Part) -> QWidget:
    return _box(QHBoxLayout(), parts)


def column(*parts: Part) -> QWidget:
    return _box(QVBoxLayout(), parts)


def _box(layout: QBoxLayout, parts: tuple[Part, ...]) -> QWidget:
    layout.setContentsMargins(0, 0, 0, 0)
    for part in parts:
        if part is None:
            layout.addStretch(1)
        else:
            widget, share = part if isinstance(part, tuple) else (part, 0)
            layout.addWidget(widget, share)
    box = QWidget()
    box.setLayout(layout)
    return box


def scrolling(content: QWidget | None = None) -> QScrollArea:
    area = QScrollArea()
    area.setWidgetResizable(True)
    area.setFrameShape(QFrame.Shape.NoFrame)
    area.setWidget(content)
    return area


class Printout(QPlainTextEdit):
    """A window with text as a terminal shows it, from which lines can be copied."""

    def __init__(self, owner: QWidget, title: str) -> None:
        super().__init__(owner)
        self.setWindowFlag(Qt.WindowType.Window)
        self.setWindowTitle(title)
        self.setReadOnly(True)
        self.setFont(QFontDatabase.systemFont(QFontDatabase.SystemFont.FixedFont))
        self.resize(900, 640)

    def present(self, content: str) -> None:
        self.setPlainText(content)
        self.show()
        self.raise_()


class Mistake(QLabel):
    """A label for an error message or a warning, which takes no room while it is empty."""

    def __init__(self, role: str = "mistake") -> None:
        super().__init__()
        self.setTextFormat(Qt.TextFormat.PlainText)
        self.setWordWrap(True)
        self.setProperty("role", role)
        self.hide()

    def tell(self, message: str = "") -> None:
        """Show a message, or with none hide the label."""
        self.setText(message)
        self.setVisible(bool(message))


class FormField(QWidget):
    """A row of a form: a label and its inputs, with any error message under them."""

    def __init__(self, name: str, *inputs: Part, label_px: int = 110) -> None:
        super().__init__()
        self.mistake = Mistake()
        label = text(name)
        label.setFixedWidth(label_px)
        layout = QVBoxLayout(self)
        layout.setContentsMargins(0, 0, 0, 0)
        layout.setSpacing(2)
        layout.addWidget(row(label, *inputs))
        layout.addWidget(self.mistake)
        self._layout = layout
        self._label_px = label_px

    def explain(self, words: str) -> None:
        """Put a line of help under the inputs."""
        hint = text(words, "hint")
        for label in (self.mistake, hint):
            label.setContentsMargins(self._label_px + 8, 0, 0, 0)
        self._layout.addWidget(hint)


def browse(fill: Callable[[str], object], what: str, folder: bool = False) -> QPushButton:
    """Return a button that opens a dialog titled `what`, and gives the chosen path to `fill`."""

    def choose() -> None:
        if folder:
            chosen = QFileDialog.getExistingDirectory(None, what)
        else:
            chosen = QFileDialog.getOpenFileName(None, what)[0]
        if chosen:
            fill(chosen)

    return button("Folder…" if folder else "File…", choose)


def line(content: str = "", hint: str = "") -> QLineEdit:
    """Return a one-line text field, which shows `hint` while it is empty."""
    edit = QLineEdit(content)
    edit.setPlaceholderText(hint)
    return edit


class Choice(QComboBox):
    """A list to choose from. If it is `editable`, anything else may be typed."""

    def __init__(self, items: Iterable[str], chosen: str = "", editable: bool = True) -> None:
        super().__init__()
        self.setEditable(editable)
        if editable:
            self.setCompleter(None)  # or the start of a name would become a listed one
        self.setInsertPolicy(QComboBox.InsertPolicy.NoInsert)
        self.setSizeAdjustPolicy(QComboBox.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon)
        self.setFocusPolicy(Qt.FocusPolicy.StrongFocus)
        self.setMinimumContentsLength(8)
        self.setMaxVisibleItems(25)
        self.addItems(items)
        self.setCurrentText(chosen)

    @property
    def typed(self) -> str:
        """Its text, without the quotes that Windows adds to a copied path."""
        return self.currentText().strip().strip('"')

    def hint(self, words: str) -> None:
        """Show these words in an editable one while it is empty."""
        if edit := self.lineEdit():
            edit.setPlaceholderText(words)

    def wheelEvent(self, event: QWheelEvent | None) -> None:
        """Scrolling past a setting must not change it."""
        if event:
            event.ignore()


def rich_tip(words: str) -> str:
    """Return plain text as a tooltip, which Qt wraps only if it is markup."""
    return f"<p>{html.escape(words)}</p>" if words else ""


def show_in_browser(path: Path, mistake: Mistake) -> None:
    """Open a report or a folder with the desktop's own program."""
    opened = path.exists() and QDesktopServices.openUrl(QUrl.fromLocalFile(str(path)))
    mistake.tell("" if opened else f"Can't open {path}. Open it from the file manager.")


def path_in(edit: QLineEdit) -> str:
    """Return the path in a field, without the quotes that Windows adds to a copied one."""
    return edit.text().strip().strip('"')


class SettingsForm(QWidget):
    """Shows a field for each given dotted key of a protocol, under its table's heading."""

    def __init__(self, protocol: Protocol, values: Mapping[str, Any], label_px: int) -> None:
        super().__init__()
        self.edits = {key: line(spelt(value)) for key, value in values.items()}
        self.fields: dict[str, FormField] = {}
        layout = QVBoxLayout(self)
        last = None
        layout.setContentsMargins(0, 0, 4, 0)
        layout.setSpacing(2)
        for key, edit in self.edits.items():
            if (heading := settings.heading(key, protocol)) != last:
                layout.addWidget(text(last := heading, "heading"))
            edit.setMinimumWidth(60)
            self.fields[key] = FormField(settings.label(key), edit, label_px=label_px)
            layout.addWidget(self.fields[key])
        layout.addStretch(1)

    def blame(self, key: str | None, message: str = "") -> None:
        """Show a message under one key's field and clear the rest. None clears them all."""
        for each, field in self.fields.items():
            field.mistake.tell(message.removeprefix("The protocol: ") if each == key else "")
