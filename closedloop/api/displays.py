"""Choosing a session's displays, and opening them."""

from contextlib import ExitStack

from closedloop.drivers.display import Look, has_psychopy, has_screen
from closedloop.drivers.window.handle import Window, require_window
from closedloop.errors import InputError, suggest
from closedloop.protocol.schema import Protocol

_CHOICES = ("none", "terminal", "psychopy", "auto")


def best_display() -> str:
    return "psychopy" if has_screen() and has_psychopy() else "terminal"


def choose_display(asked: str, protocol: Protocol, live: bool) -> str:
    """By itself, a window opens only where a participant has feedback to watch."""
    if asked not in _CHOICES:
        raise InputError(f"There is no display '{asked}'. {suggest(asked, _CHOICES)}")
    if asked == "psychopy":
        require_window()
    if asked != "auto":
        return asked
    return best_display() if live and protocol.feedback_blocks else "terminal"


def open_window(protocol: Protocol, cleanup: ExitStack) -> Window:
    looks = [Look.of(block) for block in protocol.feedback_blocks if not block.transfer]
    window = Window(protocol.screen, looks)
    cleanup.callback(window.close)
    return window
