"""The small parts that the steps are made of. All text is shown as text, never as markup."""

from collections.abc import Callable, Mapping
from typing import Any

from PyQt6.QtCore import Qt
from PyQt6.QtWidgets import (
    QBoxLayout,
    QFileDialog,
    QFrame,
    QHBoxLayout,
    QLabel,
    QLineEdit,
    QPushButton,
    QScrollArea,
    QVBoxLayout,
    QWidget,
)

from closedloop.console import settings
from closedloop.protocol.schema import Protocol

# A widget; one with its share of the spare room; or None for empty room.
Part = QWidget | tuple[QWidget, int] | None


def text(content: str = "", role: str = "", wrap: bool = True) -> QLabel:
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


class Mistake(QLabel):
    """It takes no room while it is empty."""

    def __init__(self) -> None:
        super().__init__()
        self.setTextFormat(Qt.TextFormat.PlainText)
        self.setWordWrap(True)
        self.setProperty("role", "mistake")
        self.hide()

    def tell(self, message: str = "") -> None:
        self.setText(message)
        self.setVisible(bool(message))


class FormField(QWidget):
    """A label, its inputs, and under them what is wrong."""

    def __init__(self, name: str, *inputs: Part, label_px: int = 110) -> None:
        super().__init__()
        self.mistake, label = Mistake(), text(name)
        label.setFixedWidth(label_px)
        layout = QVBoxLayout(self)
        layout.setContentsMargins(0, 0, 0, 0)
        layout.setSpacing(2)
        layout.addWidget(row(label, *inputs))
        layout.addWidget(self.mistake)


def browse(fill: Callable[[str], object], what: str, folder: bool = False) -> QPushButton:
    def choose() -> None:
        if folder:
            chosen = QFileDialog.getExistingDirectory(None, what)
        else:
            chosen = QFileDialog.getOpenFileName(None, what)[0]
        if chosen:
            fill(chosen)

    return button("Folder…" if folder else "File…", choose)


def line(content: str = "", hint: str = "") -> QLineEdit:
    edit = QLineEdit(content)
    edit.setPlaceholderText(hint)
    return edit


def path_in(edit: QLineEdit) -> str:
    """Without the quotes that Windows adds to a copied path."""
    return edit.text().strip().strip('"')


class SettingsForm(QWidget):
    """A field for each of a protocol's dotted keys, under the heading of its table."""

    def __init__(self, protocol: Protocol, values: Mapping[str, Any], label_px: int) -> None:
        super().__init__()
        self.edits = {key: line(settings.spelt(value)) for key, value in values.items()}
        self.fields: dict[str, FormField] = {}
        layout, last = QVBoxLayout(self), None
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
        for each, field in self.fields.items():
            field.mistake.tell(message.removeprefix("The protocol: ") if each == key else "")
