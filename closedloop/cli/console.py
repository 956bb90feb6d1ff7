"""The command that opens the operator's console."""

import os
from importlib.util import find_spec

import typer

from closedloop.errors import InputError, missing_extra


def console() -> None:
    """Open the operator's window, to design a protocol and run sessions without typing commands."""
    from closedloop.drivers.display import has_screen

    if not (find_spec("PyQt6") and find_spec("pyqtgraph")):
        raise missing_extra("The console", "console")
    if not (has_screen() or os.environ.get("WAYLAND_DISPLAY") or os.environ.get("QT_QPA_PLATFORM")):
        raise InputError("There is no screen for the console. Use `closedloop run`.")
    from closedloop.console.app import open_console

    raise typer.Exit(open_console())
