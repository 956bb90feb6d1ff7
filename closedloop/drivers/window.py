"""The participant's PsychoPy window, seen from the loop. It runs in a process of its own."""

import subprocess
import sys
import tempfile
import time
from pathlib import Path

from closedloop.drivers.display import View, has_psychopy, has_screen
from closedloop.drivers.window_memory import window_memory
from closedloop.errors import InputError, missing_extra
from closedloop.progress import step

_OPENING_S = 90.0
_TEXTS = {"calibration": "Please sit still and relax", "paused": "Paused"}


def require_window() -> None:
    if not has_psychopy():
        raise missing_extra("--display psychopy", "display")
    if not has_screen():
        raise InputError("There is no screen for a PsychoPy window. Use --display terminal.")


class Window:
    def __init__(self) -> None:
        self._folder = tempfile.TemporaryDirectory(ignore_cleanup_errors=True)
        self._path = Path(self._folder.name) / "window"
        self._shared = window_memory(self._path, create=True)
        self._shared["level"] = -1
        self._stops, self._text = 0, ""
        self._process = self._launch()
        deadline = time.monotonic() + _OPENING_S
        with step("Opening the participant's window"):
            while not self._shared["flips"]:
                if self._process.poll() is not None or time.monotonic() > deadline:
                    last_words = self._path.with_suffix(".log").read_text(errors="replace").strip()
                    self.close()
                    raise InputError(
                        f"The PsychoPy window didn't open ({last_words.splitlines()[-1:]}). "
                        "Check the screen and its OpenGL driver, or use --display terminal."
                    )
                time.sleep(0.05)

    def show(self, view: View) -> None:
        self._shared["level"] = -1 if view.level is None else view.level
        self._shared["rewarded"] = view.rewarded
        if (text := _TEXTS.get(view.state, view.instruction)) != self._text:
            self._shared["text"] = self._text = text

    def trouble(self) -> str | None:
        if self._shared["stops"] != self._stops:
            self._stops = int(self._shared["stops"])
            return "the participant pressed Escape"
        return None if self._process.poll() is None else "the participant's window has closed"

    def revive(self) -> None:
        if self._process.poll() is not None:
            self._process = self._launch()

    def close(self) -> dict[str, float]:
        if self._process.stdin:
            self._process.stdin.close()  # the end of its input tells it to leave
        try:
            self._process.wait(5)
        except subprocess.TimeoutExpired:
            self._process.kill()
            self._process.wait()
        keys = ("flips", "late_flips", "flip_ms_p50", "flip_ms_p99")
        timing = {key: self._shared[key].item() for key in keys}
        self._folder.cleanup()
        return timing

    def _launch(self) -> subprocess.Popen[bytes]:
        command = [sys.executable, "-m", "closedloop.drivers.window_process", str(self._path)]
        with self._path.with_suffix(".log").open("w") as log:
            # A session of its own, so that Ctrl-C reaches the loop alone, which closes it in order.
            return subprocess.Popen(
                command, stdin=subprocess.PIPE, stdout=log, stderr=log, start_new_session=True
            )
