"""What the window needs of a step."""

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass

from PyQt6.QtCore import pyqtSignal
from PyQt6.QtWidgets import QVBoxLayout, QWidget

from closedloop.console.desk import Desk


@dataclass(frozen=True)
class Offer:
    """A page's next action: the advice at the foot of the window, and the button beside it."""

    advice: str
    caption: str
    action: Callable[[], object] | None = None  # None while it can't be taken


class StepPage(QWidget):
    """The base of the console's pages, one for each step of a session.

    A page emits `finished` to move on, and `altered` when a choice that later pages rest on
    changes.
    """

    title = ""
    finished = pyqtSignal(arguments=[])
    altered = pyqtSignal(arguments=[])  # the later steps no longer hold

    def __init__(self, desk: Desk) -> None:
        super().__init__()
        self.desk = desk

    def fill(self, content: QWidget) -> None:
        """Make `content` the whole of the page."""
        layout = QVBoxLayout(self)
        layout.setContentsMargins(0, 4, 0, 4)
        layout.addWidget(content)

    @abstractmethod
    def offer(self) -> Offer: ...

    def enter(self) -> None:
        """Prepare the page, each time that it comes into view."""
        pass

    def forget(self) -> None:
        """Drop whatever rested on an earlier page's choices, which have changed."""

    def draw(self) -> None:
        """Redraw the page. It is called once a frame, while the page is in view."""
