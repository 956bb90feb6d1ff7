"""The operator's keys, and the signals that end a session."""

import os
import signal
import sys
import threading
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from types import FrameType
from typing import TYPE_CHECKING

from closedloop.progress import is_terminal

if TYPE_CHECKING:
    from closedloop.calibration.refit import Change

KEYS_HELP = "Keys: Space or Esc stops the current and pauses, r resumes, q ends the session."
_ORDERS = {" ": "stop", "\x1b": "stop", "r": "resume", "q": "quit"}
# The first is a person's choice. The second says that what stood for them has failed or gone.
ENDING_ORDERS = ("quit", "abort")
ENTER, BACKSPACE = "\n", "\b"
# What goes towards an answer. A decimal mark does too, so that "1.0" is refused and not read as 10.
_TYPED = {key: key for key in "0123456789-.,\n\b"} | {"\r": ENTER, "\x7f": BACKSPACE}


class Operator:
    """Holds the orders that wait for the loop, from keys, the console, a script or a signal."""

    def __init__(self, present: bool = False) -> None:
        self.present = present  # whether anyone is there to resume after a fault
        self.orders: deque[str] = deque()  # "stop", "pause", "resume", "quit" or "abort"
        self.skips: deque[int] = deque()  # the place of the step to end; a stale one is ignored
        self.changes: deque[Change] = deque()
        self.markers: deque[str] = deque()
        self.typed: deque[str] = deque()  # characters towards an answer
        self.interrupted: int | None = None  # the number of the signal that came

    def answer(self, text: str) -> None:
        """Type a whole answer, in place of any that was begun, and press Enter."""
        self.typed.extend(BACKSPACE * 10 + text.strip() + ENTER)


def has_terminal() -> bool:
    return is_terminal(sys.stdin)


def ask(question: str) -> str:
    """Ask a question in the terminal, and return the answer in lower case."""
    print(question, end="", file=sys.stderr, flush=True)
    return sys.stdin.readline().strip().casefold()


@contextmanager
def listening(keys: bool, operator: Operator | None = None) -> Iterator[Operator]:
    """Yield an `Operator` that hears signals and, with `keys` and a terminal, the keyboard.

    A signal is only noted, so that the loop ends between chunks with every file whole.
    """
    operator = operator or Operator()
    operator.present = keys and has_terminal()

    def interrupt(number: int, frame: FrameType | None) -> None:
        operator.interrupted = operator.interrupted or number

    with ExitStack() as stack:
        stack.enter_context(handling_signals(interrupt))
        if operator.present:
            stack.enter_context(_single_keys())
            done = threading.Event()
            reader = threading.Thread(target=_read_keys, args=(operator, done), daemon=True)
            reader.start()
            stack.callback(reader.join)
            stack.callback(done.set)
        yield operator


@contextmanager
def handling_signals(handler: Callable[[int, FrameType | None], None]) -> Iterator[None]:
    """Give `handler` every signal that asks a program to end. Only the main thread can."""
    with ExitStack() as stack:
        if threading.current_thread() is threading.main_thread():
            for name in ("SIGINT", "SIGTERM", "SIGHUP", "SIGBREAK"):
                if number := getattr(signal, name, None):
                    stack.callback(signal.signal, number, signal.signal(number, handler))
        yield


def pass_on(interrupted: int | None) -> None:
    """Let the signal that ended a session do to the calling script what it would have done."""
    if interrupted is None:
        return
    # A script started in the background ignores Ctrl-C, and must still not begin its next session.
    if signal.getsignal(interrupted) == signal.SIG_IGN:
        raise KeyboardInterrupt
    signal.raise_signal(interrupted)


def _read_keys(operator: Operator, done: threading.Event) -> None:
    while not done.wait(0.02):
        keys = _typed().lower()
        operator.orders.extend(_ORDERS[key] for key in keys if key in _ORDERS)
        operator.typed.extend(_TYPED[key] for key in keys if key in _TYPED)


if sys.platform == "win32":
    import ctypes
    import msvcrt

    _QUICK_EDIT, _EXTENDED_FLAGS = 0x40, 0x80

    @contextmanager
    def _single_keys() -> Iterator[None]:
        """A click would begin a selection, which holds up our output and takes the stop key."""
        kernel = ctypes.windll.kernel32
        console = ctypes.c_void_p(msvcrt.get_osfhandle(sys.stdin.fileno()))
        before = ctypes.c_ulong()
        kernel.GetConsoleMode(console, ctypes.byref(before))
        kernel.SetConsoleMode(console, before.value & ~_QUICK_EDIT | _EXTENDED_FLAGS)
        try:
            yield
        finally:
            kernel.SetConsoleMode(console, before)

    def _typed() -> str:
        key = msvcrt.getch() if msvcrt.kbhit() else b""
        # A key with no letter comes as two bytes. Insert's second is R, and Page Down's is Q.
        if key in (b"\x00", b"\xe0") and msvcrt.kbhit():
            msvcrt.getch()
        return key.decode("ascii", "ignore")

else:
    import select
    import termios
    import tty
    from contextlib import suppress

    @contextmanager
    def _single_keys() -> Iterator[None]:
        before = termios.tcgetattr(sys.stdin)
        tty.setcbreak(sys.stdin)
        try:
            yield
        finally:
            with suppress(termios.error):  # the terminal may have been closed
                termios.tcsetattr(sys.stdin, termios.TCSANOW, before)

    def _typed() -> str:
        with suppress(OSError):
            if select.select([sys.stdin], [], [], 0)[0]:
                return os.read(sys.stdin.fileno(), 16).decode(errors="ignore")
        return ""
