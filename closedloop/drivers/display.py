"""What a display is shown, and the choice of one."""

import os
import sys
from collections.abc import Mapping
from dataclasses import dataclass, field
from importlib.util import find_spec
from typing import NamedTuple, Protocol

from closedloop.arrays import Array
from closedloop.protocol.tables.feedback import FeedbackBlock, heard_in

ESCAPED = "the participant pressed Escape"


class Look(NamedTuple):
    """Says how feedback is shown and sounded, by those of a block's keys that have an effect."""

    display: str
    picture: str | None = None
    video: str | None = None
    music: str | None = None
    sound: str | None = None
    reward_sound: str | None = None
    pauses: bool = False  # whether a video or music stops without a reward, or else dims

    @property
    def heard(self) -> str | None:
        """The tone or the music, as the display or beside it."""
        return heard_in(self.display, self.sound)

    @classmethod
    def of(cls, block: FeedbackBlock) -> "Look":
        return cls(
            block.display,
            block.picture if block.display == "picture" else None,
            block.video if block.display == "video" else None,
            block.music if block.heard == "music" else None,
            block.sound,
            block.reward_sound,
            block.without_reward == "pause",
        )


class Outlook(NamedTuple):
    """Where a step stands in its session. It is the same whatever group or condition is given."""

    block: int = 0  # the protocol's, from 1; 0 before the first
    blocks: int = 0
    trial: int = 0  # within the block, from 1. A cue belongs to the next, and a rest to the last
    trials: int = 0  # 0 in a block that has none
    later_s: float = 0.0  # what the timed steps take that `View.remaining_s` doesn't cover
    at_most: bool = False  # whether a count of pulses may end one of those, or this step, early
    prompts: bool = False  # whether a question or a wait is on or to come; they aren't counted
    open_ended: bool = False  # whether the last block goes on until it is ended


@dataclass(frozen=True)
class View:
    """A snapshot of the session after a chunk, which is all that a display gets to draw."""

    state: str
    remaining_s: float | None = None
    instruction: str = ""
    notice: str | None = None  # for the operator: a hold, a fault, or "settling"
    level: float | None = None  # 0 to 1, with the threshold at one half; None with no feedback
    rewarded: bool = False
    score: int | None = None
    look: Look | None = None
    current_ma_pp: float | None = None
    condition: str = ""
    aim: str = ""  # of a feedback block: its biomarker and direction
    values: Mapping[str, float] = field(default_factory=dict)
    maps: Mapping[str, Array] = field(default_factory=dict)
    onset_s: float = 0.0  # of the newest sample, in the recording
    taken_s: float = 0.0  # the same on `time.perf_counter`, which processes share
    asking: bool = False  # whether the instruction is a question, or waits for a key
    held: bool = False  # whether there is a hold or a stall, so that `values` must not be acted on
    outlook: Outlook = Outlook()  # noqa: RUF009 - it is immutable
    cue: str = ""  # the marker of the calibration's cue that is shown

    @property
    def left_s(self) -> float:
        """The time that the session's timed steps still take in all. See `Outlook` for the rest."""
        own_s = 0.0 if self.asking else self.remaining_s or 0.0
        return max(0.0, own_s) + self.outlook.later_s


class Display(Protocol):
    """Shows the session to the participant or the operator, without holding up the loop."""

    takes_keys: bool = False

    def show(self, view: View) -> None:
        """Hand over the newest view, without waiting for it to be drawn."""

    def trouble(self) -> str | None:
        """Return why the session should pause, such as Escape or a dead window, or else None."""
        return None

    def typed(self) -> str:
        """Return the characters that were typed there since the last call."""
        return ""

    def revive(self) -> None:
        """Recover from any trouble, since the session resumes."""
        return

    def close(self) -> dict[str, float]:
        """Close the display, and return what was measured of its timing."""
        return {}


def has_screen() -> bool:
    return sys.platform != "linux" or bool(os.environ.get("DISPLAY"))


def has_psychopy() -> bool:
    return find_spec("psychopy") is not None
