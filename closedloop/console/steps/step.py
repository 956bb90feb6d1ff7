"""What the window needs of a step."""

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass

from PyQt6.QtCore import pyqtSignal
from PyQt6.QtWidgets import QVBoxLayout, QWidget

from closedloop.console.desk import Desk


@dataclass(frozen=True)
class Offer:
    """The next action, which has one place in the window."""

    advice: str
    caption: str
    action: Callable[[], object] | None = None  # None while it can't be taken


class StepPage(QWidget):
    title = ""
    finished = pyqtSignal(arguments=[])
    altered = pyqtSignal(arguments=[])  # the later steps no longer hold

    def __init__(self, desk: Desk) -> None:
        super().__init__()
        self.desk = desk

    def fill(self, content: QWidget) -> None:
        layout = QVBoxLayout(self)
        layout.setContentsMargins(0, 4, 0, 4)
        layout.addWidget(content)

    @abstractmethod
    def offer(self) -> Offer: ...

    def enter(self) -> None:
        pass

    def forget(self) -> None:
        """An earlier step has changed."""

    def draw(self) -> None:
        """Once a frame, while it shows."""
