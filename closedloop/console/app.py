"""Starting the console."""

import signal
import sys
import traceback
from types import TracebackType

from PyQt6.QtWidgets import QApplication

from closedloop.console.look import dress
from closedloop.console.window import Console


def open_console() -> int:
    """Show the console until it is closed, and return Qt's exit code."""
    signal.signal(signal.SIGINT, signal.SIG_DFL)  # a session notices our end, and ends in order
    application = QApplication(["closedloop"])
    dress(application)
    console = Console()

    def survive(kind: type[BaseException], error: BaseException, at: TracebackType | None) -> None:
        """Stop the current and show an uncaught error, since what is on screen may now be stale.

        By default PyQt would abort, and end the session over a plot.
        """
        traceback.print_exception(kind, error, at)
        console.desk.order("stop")
        console.run.mistake.tell(f"An error in the console: {error!r}. Please report it.")

    sys.excepthook = survive
    if screen := application.primaryScreen():
        console.resize(screen.availableSize())
    console.showMaximized()
    return application.exec()
