"""All that is on the participant's screen, and all that they hear."""

import time
from collections.abc import Mapping
from contextlib import ExitStack
from typing import Any, Protocol

from psychopy import visual

from closedloop.drivers.display import Look
from closedloop.drivers.window import looks
from closedloop.drivers.window.following import Following, place_name
from closedloop.drivers.window.progress import PointsChart, SessionProgress
from closedloop.drivers.window.scenes.film import Film
from closedloop.drivers.window.scenes.garden import Garden
from closedloop.drivers.window.scenes.journey import Journey
from closedloop.drivers.window.sound.mixer import Mixer, is_audible
from closedloop.drivers.window.sound.speakers import Speakers
from closedloop.drivers.window.staging import Staging
from closedloop.errors import InputError
from closedloop.protocol.tables.feedback import HEARD, Screen

_PATCH = 0.08
_CAPTION_Y = 0.38
_ABOVE_THE_CHART_Y, _ROOM_ABOVE_THE_CHART = 0.24, 0.44
# A new score is laid out no more often than this, since that takes milliseconds.
_SCORE_EVERY_S = 0.25
_FADING_OUT_S = 0.15


class KeepsPlace(Protocol):
    """A video, music or the game, which goes on in the next trial from where it was."""

    place_s: float


class Scene:
    """Owns the PsychoPy window and the sound device, and gives a frame's feedback on both.

    It also draws the caption, the score, the progress and the photodiode's patch.
    """

    def __init__(self, staging: Staging, places: Mapping[str, float], cleanup: ExitStack) -> None:
        """`places` says where each video, piece of music and the game begin, by `place_name`."""
        screen = staging.screen
        self.kept: dict[str, KeepsPlace] = {}
        self._places = places
        self._cleanup = cleanup
        self._following = Following()
        self._sound = self._open_sound(staging) if any(map(is_audible, staging.looks)) else None
        self.window = window = _open(screen)
        cleanup.callback(window.close)
        self._looks = [None, *staging.looks]
        self._moving: dict[tuple[str, str | None], Film | Journey | Garden] = {}
        self._draws = [looks.cross(window), *map(self._drawing, staging.looks)]
        self._caption, self._score = (
            visual.TextStim(window, "", pos=(0, y), height=0.045, color=looks.INK, wrapWidth=1.2)
            for y in (_CAPTION_Y, -0.42)
        )
        self._caption_y = _CAPTION_Y
        self._progress = SessionProgress(window) if screen.progress else None
        self._chart = PointsChart(window, staging.earlier_points) if screen.history else None
        self._patch = None
        if screen.photodiode:
            self._patch = looks.box(window, _PATCH, _PATCH, -0.5, "black")
            self._patch.pos = ((window.size[0] / window.size[1] - _PATCH) / 2, -0.5)
        for moving in self._moving.values():  # a driver may take long over a first drawing
            moving.draw(self._following)
            window.clearBuffer()
        self._scored_s = 0.0
        self._drawn_s = time.perf_counter()

    def draw(self, shown: Any) -> None:
        """Draw one frame from a copy of the shared record (see `memory.py`), without flipping."""
        number, level, rewarded = int(shown["look"]), float(shown["level"]), bool(shown["rewarded"])
        before_s, self._drawn_s = self._drawn_s, time.perf_counter()
        self._following.advance(self._looks[number], level, rewarded, self._drawn_s - before_s)
        if self._sound:
            speakers, mixer = self._sound
            speakers.require_working()
            mixer.follow(self._following)
        if not shown["asking"]:
            self._draws[number](level, rewarded)
        self._draw_words(shown)
        if self._patch:
            self._patch.fillColor = "white" if rewarded else "black"
            self._patch.draw()

    def _draw_words(self, shown: Any) -> None:
        if self._caption.text != (text := str(shown["text"])):
            self._caption.text = text
        y = 0.0 if shown["asking"] else _CAPTION_Y
        if self._chart and shown["waiting"] and self._has_room_for_the_chart():
            self._chart.draw_large(int(shown["points"]))
            y = _ABOVE_THE_CHART_Y
        if y != self._caption_y:
            self._caption.pos = (0, y)
            self._caption_y = y
        self._caption.draw()
        score = "" if shown["score"] < 0 else f"Score {shown['score']}"
        if self._score.text != score and self._drawn_s > self._scored_s + _SCORE_EVERY_S:
            self._score.text = score
            self._scored_s = self._drawn_s
        if score:
            self._score.draw()
        if self._progress and shown["training"]:
            self._progress.draw(shown)
        if self._chart and shown["training"]:
            self._chart.draw_small(int(shown["points"]))

    def _has_room_for_the_chart(self) -> bool:
        return bool(self._caption.boundingBox[1] < _ROOM_ABOVE_THE_CHART * self.window.size[1])

    def _open_sound(self, staging: Staging) -> tuple[Speakers, Mixer]:
        speakers = Speakers()
        self._cleanup.callback(speakers.close)
        mixer = Mixer(staging.looks, speakers.rate_hz, self._places)
        self._cleanup.callback(mixer.close)
        self.kept |= {place_name("music", path): each for path, each in mixer.music.items()}
        speakers.play(mixer.next)
        self._cleanup.callback(time.sleep, _FADING_OUT_S)
        self._cleanup.callback(mixer.silence)
        return speakers, mixer

    def _drawing(self, look: Look) -> looks.Draw:
        window, display = self.window, look.display
        if display in ("video", "game"):
            if (display, look.video) not in self._moving:
                self._moving[display, look.video] = self._new_moving(look)
            moving = self._moving[display, look.video]
            return lambda level, rewarded: moving.draw(self._following)
        if display == "picture":
            return looks.picture(window, look.picture)
        plain = {"bar": looks.bar, "disc": looks.disc, "trace": looks.trace}
        plain |= dict.fromkeys(HEARD, looks.cross)
        return plain[display](window) if display in plain else looks.own(window, display)

    def _new_moving(self, look: Look) -> Film | Journey | Garden:
        name = place_name(look.display, look.video)
        from_s = self._places.get(name, 0.0)
        moving: Film | Journey | Garden
        if look.video:
            track = self._sound[1].tracks.get(look.video) if self._sound else None
            moving = Film(self.window, look.video, from_s, track)
            self._cleanup.callback(moving.close)
        else:
            moving = (Garden if look.display == "game" else Journey)(self.window, from_s)
        self.kept[name] = moving
        return moving


def _open(screen: Screen) -> Any:
    import pyglet

    # PsychoPy would fall back on the first screen, which is the operator's.
    if screen.number > (count := len(pyglet.canvas.get_display().get_screens())):
        raise InputError(
            f"screen.number is {screen.number}, but this computer has {count} screen(s). "
            "Connect the participant's, or change the number."
        )
    return visual.Window(
        (1280, 720),
        screen=screen.number - 1,
        fullscr=screen.full,
        color=looks.BACKGROUND,
        units="height",
        checkTiming=False,
        title="closedloop",
    )
