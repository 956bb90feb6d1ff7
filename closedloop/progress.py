"""Progress bars for long steps. They are silent until the command line turns them on."""

import ctypes
import os
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from itertools import count
from typing import TextIO

# A context variable, so that a fit on a background thread never draws over the live view.
_shown = ContextVar("progress_shown", default=False)
# Hears a step's description, how much of it is done and of what total; or a message alone.
Listener = Callable[[str, int | None, int | None], None]
_listener = ContextVar[Listener | None]("progress_listener", default=None)


def is_terminal(stream: TextIO | None) -> bool:
    """Return whether a person can be at the other end. Windows takes even NUL for a tty."""
    if stream is None or not stream.isatty():
        return False
    if sys.platform == "win32":
        import msvcrt

        handle = ctypes.c_void_p(msvcrt.get_osfhandle(stream.fileno()))
        return bool(ctypes.windll.kernel32.GetConsoleMode(handle, ctypes.byref(ctypes.c_ulong())))
    return True


def line_width() -> int:
    """Return how many characters fit on a line of stderr, with no wrap in any terminal."""
    with suppress(OSError, ValueError):
        return (os.get_terminal_size(sys.stderr.fileno()).columns or 80) - 1
    return 79


def relay_progress(listener: Listener) -> None:
    _listener.set(listener)


def show_progress() -> None:
    _shown.set(True)


def tell(message: str) -> bool:
    """Say something to the operator, and return whether there is one to hear it."""
    if listener := _listener.get():
        listener(message, None, None)
    elif _shown.get():
        over_the_status = f"{' ' * line_width()}\r" if is_terminal(sys.stderr) else ""
        print(over_the_status + message, file=sys.stderr, flush=True)
    return bool(listener) or _shown.get()


@contextmanager
def step(description: str, total: int | None = None) -> Iterator[Callable[[], None]]:
    """Show a bar while the body runs; the callable advances it by one of `total`."""
    if listener := _listener.get():
        done = count(1)
        listener(description, 0, total)
        yield lambda: listener(description, next(done), total)
        return
    if not (_shown.get() and is_terminal(sys.stderr)):
        tell(f"{description} …")
        yield lambda: None
        return

    from rich import progress
    from rich.console import Console

    columns = (
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(),
        progress.TimeElapsedColumn(),
    )
    console = Console(stderr=True)
    with progress.Progress(*columns, console=console, transient=True, redirect_stderr=False) as bar:
        task = bar.add_task(description, total=total)
        yield lambda: bar.advance(task)
