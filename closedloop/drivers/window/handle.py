"""The participant's window, seen from the loop."""

import json
import pickle
import subprocess
import time
from collections.abc import Mapping
from contextlib import ExitStack, suppress
from pathlib import Path

from closedloop.background import child_command, start_apart
from closedloop.drivers.display import ESCAPED, Display, Look, View, has_psychopy, has_screen
from closedloop.drivers.window.flips import Flips
from closedloop.drivers.window.memory import KEPT_KEYS, window_memory
from closedloop.drivers.window.staging import Staging
from closedloop.errors import InputError, missing_extra
from closedloop.feedback.history import EarlierSessions
from closedloop.progress import step
from closedloop.protocol.tables.feedback import Screen
from closedloop.whole_files import scratch_folder

_OPENING_S = 90.0
_TRAINING = ("feedback", "stimulation", "rest")


def require_window() -> None:
    if not has_psychopy():
        raise missing_extra("--display psychopy", "display")
    if not has_screen():
        raise InputError("There is no screen for a PsychoPy window. Use --display terminal.")


class ParticipantWindow(Display):
    """Runs PsychoPy in a process of its own, which reads the newest view from shared memory."""

    takes_keys = True

    def __init__(
        self,
        screen: Screen,
        looks: list[Look],
        stand_ins: Mapping[Look, Look] | None = None,
        flips_file: Path | None = None,
        history: EarlierSessions | None = None,
        places_file: Path | None = None,
    ) -> None:
        """Every look is made now, so that none can fail with the participant watching.

        `stand_ins` has what to show for any look that can't be shown. `places_file` is where to
        note how far videos, music and the game have got, for a later session's `history`.
        """
        self._scratch = ExitStack()
        self._folder = self._scratch.enter_context(scratch_folder())
        self._looks = {look: number for number, look in enumerate(dict.fromkeys(looks), 1)}
        self.drawn = [(stand_ins or {}).get(look, look) for look in self._looks]
        history = history or EarlierSessions()
        staging = Staging(screen, self.drawn, history.points)
        (self._folder / "staging").write_bytes(pickle.dumps(staging))
        self._kept = staging.kept
        self._shared = window_memory(self._folder, len(self._kept), create=True)
        self._shared["places"] = [history.places.get(name, 0.0) for name in self._kept]
        self._shows_progress = screen.progress or screen.history
        self._whole_s = 0.0
        self._places_file = places_file
        self._stops = self._typed = 0
        self._text = ""
        self._flips_file = flips_file
        self.show(View("setup"))
        self._process = self._launch()
        deadline = time.monotonic() + _OPENING_S
        with step("Opening the participant's window"):
            while not self._shared["flips"]:
                if self._process.poll() is not None or time.monotonic() > deadline:
                    raise self._failure()
                time.sleep(0.05)

    def show(self, view: View) -> None:
        shared = self._shared
        shared["level"], shared["rewarded"] = view.level or 0, view.rewarded
        shared["onset_s"], shared["taken_s"] = view.onset_s, view.taken_s
        shared["score"] = -1 if view.score is None else view.score
        shared["look"] = self._looks[view.look] if view.look else 0
        shared["asking"] = view.asking
        if view.instruction != self._text:
            shared["text"] = self._text = view.instruction
        if self._shows_progress:
            self._show_progress(view)

    def typed(self) -> str:
        first, self._typed = self._typed, int(self._shared["typed"])
        return "".join(
            chr(self._shared["keys"][at % KEPT_KEYS]) for at in range(first, self._typed)
        )

    def trouble(self) -> str | None:
        if self._shared["stops"] != self._stops:
            self._stops = int(self._shared["stops"])
            return ESCAPED
        if self._process.poll() is None:
            return None
        cause = self._refusal()
        return "the participant's window has closed" + (f" ({cause})" if cause else "")

    def revive(self) -> None:
        if self._process.poll() is not None:
            with suppress(OSError):
                (self._folder / "refusal").unlink()
            self._process = self._launch()

    def close(self) -> dict[str, float]:
        if self._process.stdin:
            self._process.stdin.close()  # the end of its input tells it to leave
        try:
            self._process.wait(5)
        except subprocess.TimeoutExpired:
            self._process.kill()
            self._process.wait()
        flips = Flips.read(self._folder / "flips")
        self._shared = self._shared.copy()  # which unmaps the file, or Windows would keep it
        self._scratch.close()
        if self._places_file and self._kept and flips.values:
            places = dict(zip(self._kept, self._shared["places"].round(2).tolist(), strict=True))
            with suppress(OSError):  # a full disk has been told by the recorder
                self._places_file.write_text(json.dumps(places, indent=2) + "\n", "utf-8")
        return flips.conclude(self._flips_file)

    def _show_progress(self, view: View) -> None:
        shared, outlook, left_s = self._shared, view.outlook, view.left_s
        self._whole_s = 0.0 if outlook.open_ended else max(self._whole_s, left_s)
        shared["training"], shared["waiting"] = view.state in _TRAINING, view.state == "wait"
        shared["trial"], shared["trials"] = outlook.trial, outlook.trials
        shared["left_s"], shared["whole_s"] = left_s, self._whole_s
        if view.score is not None:
            shared["points"] = view.score

    def _refusal(self) -> str | None:
        """Return why the window's process gave up, if it said."""
        with suppress(OSError):
            return (self._folder / "refusal").read_text("utf-8")
        return None

    def _failure(self) -> InputError:
        log = (self._folder / "log").read_text("locale", "replace").strip().splitlines()
        message = self._refusal() or (
            f"The PsychoPy window didn't open ({log[-1] if log else 'it never answered'}). "
            "Check the screen and its OpenGL driver, or use --display terminal."
        )
        self.close()
        return InputError(message)

    def _launch(self) -> subprocess.Popen[bytes]:
        command = child_command("closedloop.drivers.window.process", str(self._folder))
        with (self._folder / "log").open("wb") as log:
            return start_apart(command, stdin=subprocess.PIPE, stdout=log, stderr=log)
