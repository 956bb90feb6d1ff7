"""A calibration block."""

import itertools
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from closedloop.arrays import Array
from closedloop.calibration.calibration import Calibration
from closedloop.calibration.loop_filters import LoopFilters
from closedloop.drivers.display import View
from closedloop.eeg.stream import Chunk, Event
from closedloop.protocol.limits import MAX_CALIBRATION_S
from closedloop.protocol.tables.blocks import AT_REST, GUIDED, GUIDED_SCRIPT, CalibrationBlock
from closedloop.session.blocks.base import Activity
from closedloop.session.loop import Loop
from closedloop.session.reading import Reading

Calibrated = tuple[Calibration, LoopFilters]
# From the samples as stored, and their markers.
Calibrate = Callable[[Array, list[Event]], Calibrated]


class CalibrationCue(NamedTuple):
    """A text that is shown during a calibration, and the marker that it leaves."""

    onset_s: float
    length_s: float
    marker: str
    text: str


def _cues_of(block: CalibrationBlock) -> Iterator[CalibrationCue]:
    """Give the cues of a guided calibration, and then the block's own in turn for ever."""
    onset_s = 0.0
    if block.guided:
        for name, length_s in GUIDED_SCRIPT:
            text = getattr(block.guided_texts, name)
            yield CalibrationCue(onset_s, length_s, GUIDED + name, text)
            onset_s += length_s
        yield CalibrationCue(onset_s, 0.0, GUIDED + AT_REST, block.instruction)
    cue_s = block.cue_s or 0.0
    for turn, (marker, text) in enumerate(itertools.cycle((block.cues or {}).items())):
        yield CalibrationCue(onset_s + turn * cue_s, cue_s, marker, text)


class CalibrationRecording(Activity):
    """Keeps the block's samples and markers, to be fitted when it ends, and shows its cues."""

    def __init__(self, block: CalibrationBlock, loop: Loop) -> None:
        self._loop = loop
        self._rate_hz = rate_hz = loop.rate_hz
        self._cues = _cues_of(block)
        self._next = next(self._cues, None)
        self._cue = ""
        self._text = block.instruction
        self._room = round(MAX_CALIBRATION_S * rate_hz)
        self._samples: list[Array] = []
        self._markers: list[Event] = []
        self._count = 0

    @property
    def recorded_s(self) -> float:
        return self._count / self._rate_hz

    def step(self, chunk: Chunk, stored: Array, reading: Reading, remaining_s: float) -> None:
        while self._next and self.recorded_s >= self._next.onset_s:
            _, length_s, self._cue, self._text = self._next
            self._next = next(self._cues, None)
            self._markers.append(Event(self._count, "marker", self._cue))
            self._loop.log(Event(chunk.start, "cue", self._cue, length_s))
        if self._count < self._room:
            skipped = chunk.start - self._count
            self._markers += [Event(e.sample - skipped, e.kind, e.value) for e in chunk.events]
            self._samples.append(stored)
            self._count += len(stored)

    def add_to(self, view: View) -> View:
        return replace(view, instruction=self._text, cue=self._cue)

    def fit(self, calibrate: Calibrate) -> Calibrated:
        return calibrate(np.concatenate(self._samples or [np.empty((0, 0))]), self._markers)
