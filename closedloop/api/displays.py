"""Choosing a session's display."""

from closedloop.drivers.display import has_psychopy, has_screen
from closedloop.drivers.window import require_window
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
    watched = live and any(block.kind == "feedback" for block in protocol.blocks)
    return best_display() if watched else "terminal"
