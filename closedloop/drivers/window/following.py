"""How a video, music and the game follow a reward, which may come and go many times a second."""

import math
from contextlib import suppress
from pathlib import Path

from closedloop.drivers.display import Look

# Two lags of this length in a row leave under a tenth of the change at 3 Hz, from where flicker
# can provoke a seizure.
_LAG_S = 0.2
_LINGER_S = 0.25  # that a pause waits, so that a short gap between rewards is no stutter
_DIMMED_BRIGHTNESS = 0.25
_DIMMED_DB = -18.0


class Following:
    """The feedback as the participant is shown it, smoothed from frame to frame.

    It is all that the video, the game and the sounds know, so a sham is like real feedback in each.
    """

    def __init__(self) -> None:
        self.look: Look | None = None
        self.level = 0.0
        self.rewarded = False
        self.step_s = 0.0  # since the frame before
        self.glow = 0.0  # the reward, smoothed: 0 to 1
        self._lagged = 0.0
        self._unrewarded_s = math.inf

    def advance(self, look: Look | None, level: float, rewarded: bool, step_s: float) -> None:
        """Take a frame's feedback. With no `look`, none is being given."""
        if look != self.look:
            self.glow = self._lagged = step_s = 0.0
            self._unrewarded_s = math.inf
        self.look = look
        self.level = level
        self.rewarded = rewarded and look is not None
        self.step_s = step_s
        taken = 1 - math.exp(-step_s / _LAG_S)
        self._lagged += taken * (self.rewarded - self._lagged)
        self.glow += taken * (self._lagged - self.glow)
        self._unrewarded_s = 0.0 if self.rewarded else self._unrewarded_s + step_s

    @property
    def playing(self) -> bool:
        return self.look is not None and (not self.look.pauses or self._unrewarded_s < _LINGER_S)

    @property
    def brightness(self) -> float:
        return 1 - (1 - _DIMMED_BRIGHTNESS) * self._dimmed

    @property
    def loudness(self) -> float:
        return float(10 ** (_DIMMED_DB * self._dimmed / 20))

    @property
    def _dimmed(self) -> float:
        return 0.0 if self.look and self.look.pauses else 1 - self.glow


def place_name(kind: str, path: str | None = None) -> str:
    """Name a video, a piece of music or the game, alike wherever its file is moved to."""
    with suppress(OSError):
        if path:
            return f"{kind} {Path(path).name} of {Path(path).stat().st_size} bytes"
    return kind if path is None else f"{kind} {Path(path).name}"


def place_names(look: Look) -> list[str]:
    """Name all that keeps its place from one of this look's trials to the next."""
    names = [place_name("music", look.music)] * (look.heard == "music")
    return names + [place_name(look.display, look.video)] * (look.display in ("video", "game"))
