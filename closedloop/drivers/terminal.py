"""The operator's live view: one line, redrawn by a thread of its own."""

import sys
import threading
from contextlib import suppress

from rich.cells import cell_len, set_cell_size

from closedloop.drivers.display import Display, View
from closedloop.progress import is_terminal, line_width

_HALF_BAR, _SHORT_HALF_BAR = 12, 5
_ROOMY = 110  # characters, from which the line has the longer bar


def trial_words(view: View) -> str:
    """Return words such as "trial 3 of 20", or none in a block without trials."""
    outlook = view.outlook
    return f"trial {outlook.trial} of {outlook.trials}" if outlook.trials > 1 else ""


def time_left_words(view: View) -> str:
    """Return the session's time left in all, in words that promise no more than is known."""
    outlook = view.outlook
    if not outlook.blocks:
        return ""
    if outlook.open_ended:
        return "open-ended"
    if outlook.prompts and round(view.left_s) == 0:
        return "only answers left"
    return (
        f"{'at most ' * outlook.at_most}{clock(view.left_s)}{' + answers' * outlook.prompts} in all"
    )


def clock(seconds: float) -> str:
    minutes, whole_s = divmod(max(0, round(seconds)), 60)
    hours, minutes = divmod(minutes, 60)
    return f"{hours}:{minutes:02}:{whole_s:02}" if hours else f"{minutes}:{whole_s:02}"


def status_line(
    view: View, blinded: bool = False, emulated: bool = False, width: int | None = None
) -> str:
    """Return the line. To fit a `width`, it gives up what matters least, and the notice last."""
    roomy = width is None or width >= _ROOMY
    parts = dict.fromkeys(("state", "trial", "clock", "in all", "bar", "current", "notice"), "")
    parts["state"] = f"{view.state:<11}" if roomy else view.state
    parts["trial"] = trial_words(view)
    parts["in all"] = time_left_words(view)
    if view.remaining_s is not None:
        parts["clock"] = f"{clock(view.remaining_s)} left"
    elif view.outlook.open_ended:
        parts["clock"] = f"{clock(view.onset_s)} recorded"
    if view.level is not None and not blinded:
        half = _HALF_BAR if roomy else _SHORT_HALF_BAR
        bar = ("#" * round(view.level * 2 * half)).ljust(2 * half, ".")
        reward = f" {'reward' * view.rewarded:<6}" if roomy or not view.notice else ""
        parts["bar"] = f"[{bar[:half]}|{bar[half:]}]{reward}"
    if view.current_ma_pp is not None:
        parts["current"] = f"{view.current_ma_pp:.2f} mA pp{' (dry run)' * emulated}"
    # A fault may quote a file or a stream, whose name could move the cursor.
    parts["notice"] = "".join(each if each.isprintable() else " " for each in view.notice or "")

    # The bar goes first, so that a hold, during which it stands still, moves nothing before it.
    savings = (
        {"bar": ""},
        {"trial": parts["trial"].replace(" of ", "/")},
        {"clock": ""},
        {"in all": parts["in all"].replace(" + answers", "+")},
        {"state": view.state * (view.state == "paused")},
        {"in all": ""},
        {"trial": ""},
    )
    for saving in savings:
        if width is None or cell_len(_joined(parts)) <= width:
            break
        parts |= saving
    return _joined(parts) if width is None else set_cell_size(_joined(parts), width).rstrip()


def _joined(parts: dict[str, str]) -> str:
    return "  ".join(filter(None, parts.values())).rstrip()


class Terminal(Display):
    """Shows the session's state as one line on stderr, which its own thread redraws."""

    def __init__(self, blinded: bool, emulated: bool) -> None:
        """Start drawing. If `blinded`, the feedback is left out, since it could reveal a sham."""
        self._emulated = emulated
        self._blinded = blinded
        self._view = View("setup")
        self._closed = threading.Event()
        self._thread = threading.Thread(target=self._draw, daemon=True)
        self._thread.start()

    def show(self, view: View) -> None:
        self._view = view

    def close(self) -> dict[str, float]:
        self._closed.set()
        self._thread.join(1)
        return {}

    def _draw(self) -> None:
        redraws = is_terminal(sys.stderr)
        drawn = ""
        with suppress(OSError):  # a closed terminal is no reason to lose a session
            while not self._closed.wait(0.1 if redraws else 1.0):
                width = line_width() if redraws else None
                line = status_line(self._view, self._blinded, self._emulated, width)
                if line == drawn:  # which also leaves the line to a progress bar
                    continue
                drawn = line
                if width is not None:
                    print(f"\r{set_cell_size(line, width)}\r", end="", file=sys.stderr, flush=True)
                else:
                    print(line, file=sys.stderr, flush=True)
            if redraws:
                print(" " * line_width(), end="\r", file=sys.stderr)
