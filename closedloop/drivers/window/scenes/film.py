"""A lab's own video."""

import itertools
import os
import sys
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from closedloop.arrays import Array
from closedloop.drivers.window.following import Following
from closedloop.drivers.window.looks import HEIGHT, MIDDLE, WIDTH
from closedloop.drivers.window.media.ahead import ReadAhead
from closedloop.drivers.window.media.decoding import frames, shape_of
from closedloop.drivers.window.media.files import playable_s
from closedloop.drivers.window.quads import Texture, opaque, rectangles
from closedloop.drivers.window.sound.players import MusicPlayer
from closedloop.errors import InputError

_MOST_ROWS = 720  # on a finer screen, the graphics card enlarges it
_FRAMES_AHEAD = 8
_NICENESS = 5
_TRIED_S = 3.0
_CATCHING_UP_S = 0.3


class Film:
    """Plays a video file, which a thread decodes a few frames ahead, in step with its sound."""

    def __init__(self, window: Any, path: str, from_s: float, track: MusicPlayer | None) -> None:
        length_s = playable_s(path, "video")
        self.place_s = from_s % length_s  # which goes on rising from lap to lap
        self._track = track
        across, up = (int(each) for each in window.frameBufferSize)
        shape = shape_of(path)
        rows = max(2, round(min(HEIGHT, WIDTH / shape) * up))
        columns = max(2, round(rows * shape))
        left, bottom = (across - columns) // 2, round((0.5 + MIDDLE) * up - rows / 2)
        self._corners = rectangles(left - across / 2, bottom - up / 2, columns, rows) / up
        enlarged = rows > _MOST_ROWS
        size = (round(_MOST_ROWS * shape), _MOST_ROWS) if enlarged else (columns, rows)
        _require_speed(path, size, length_s)
        decoded = frames(path, size, length_s, self.place_s, lambda: self.place_s)
        self._ahead = ReadAhead(_giving_way(decoded), _FRAMES_AHEAD)
        self._next = self._ahead.take()
        assert self._next
        self._texture = Texture(window, self._next[1], smooth=enlarged)

    def draw(self, following: Following) -> None:
        self._ahead.require_working()
        self.place_s += following.step_s * following.playing
        if self._track:  # whose place moves by whole buffers, too jerkily to be taken as it is
            share = min(1.0, following.step_s / _CATCHING_UP_S)
            self.place_s += share * (self._track.place_s - self.place_s)
        due = None
        while (upcoming := self._next or self._ahead.take()) and upcoming[0] <= self.place_s:
            due, self._next = upcoming[1], None
        self._next = upcoming
        if due is not None:
            self._texture.renew(due)
        with opaque():
            self._texture.draw(self._corners, np.array([*[following.brightness] * 3, 1]))

    def close(self) -> None:
        self._ahead.close()


def _giving_way(decoded: Iterator[tuple[float, Array]]) -> Iterator[tuple[float, Array]]:
    """Let the loop and the drawing go before this thread, which has a few frames in hand."""
    if sys.platform == "linux":  # elsewhere, this would act on the whole process
        os.nice(_NICENESS)
    yield from decoded


def _require_speed(path: str, size: tuple[int, int], length_s: float) -> None:
    """Refuse a video that this computer decodes more slowly than it plays."""
    decoded = frames(path, size, length_s, 0.0, lambda: 0.0)
    first_s, _ = next(decoded)
    began_s = time.perf_counter()
    for _ in itertools.takewhile(lambda frame: frame[0] < first_s + _TRIED_S, decoded):
        if time.perf_counter() - began_s > _TRIED_S:
            raise InputError(
                f"This computer decodes the video {Path(path).name} more slowly than it plays. "
                "Close other programs, or convert it to H.264 with 720 rows."
            )
