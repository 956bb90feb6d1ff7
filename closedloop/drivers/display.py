"""What a display is shown, and the choice of one."""

import os
import sys
from dataclasses import dataclass
from importlib.util import find_spec
from typing import Protocol


@dataclass(frozen=True)
class View:
    state: str
    remaining_s: float | None = None
    level: float | None = None  # of the feedback bar: 0 to 1, with the threshold at one half
    rewarded: bool = False
    instruction: str = ""
    current_ma_pp: float | None = None
    notice: str | None = None  # for the operator: a hold, a fault, or "settling"


class Display(Protocol):
    def show(self, view: View) -> None:
        """Hand over the newest view, without waiting for it to be drawn."""

    def trouble(self) -> str | None:
        """Why the session should pause: the participant asked for a stop, or the window died."""

    def revive(self) -> None: ...

    def close(self) -> dict[str, float]:
        """What was measured of its timing."""


def has_screen() -> bool:
    return sys.platform != "linux" or bool(os.environ.get("DISPLAY"))


def has_psychopy() -> bool:
    return find_spec("psychopy") is not None
