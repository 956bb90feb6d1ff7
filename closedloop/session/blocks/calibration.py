"""A calibration block."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from closedloop.arrays import Array
from closedloop.calibration.calibration import Calibration
from closedloop.calibration.loop_filters import LoopFilters
from closedloop.drivers.display import View
from closedloop.eeg.stream import Chunk, Event
from closedloop.protocol.limits import MAX_CALIBRATION_S
from closedloop.protocol.tables.blocks import CalibrationBlock
from closedloop.session.blocks.base import Activity
from closedloop.session.loop import Loop
from closedloop.session.reading import Reading

Calibrated = tuple[Calibration, LoopFilters]
# From the samples as stored, and their markers.
Calibrate = Callable[[Array, list[Event]], Calibrated]


class CalibrationRecording(Activity):
    """Keeps the block's samples and markers, to be fitted when it ends, and shows its cues."""

    def __init__(self, block: CalibrationBlock, loop: Loop) -> None:
        self._block = block
        self._loop = loop
        self._rate_hz = rate_hz = loop.rate_hz
        self._cues_shown = 0
        self._text = block.instruction
        self._room = round(MAX_CALIBRATION_S * rate_hz)
        self._samples: list[Array] = []
        self._markers: list[Event] = []
        self._count = 0

    @property
    def recorded_s(self) -> float:
        return self._count / self._rate_hz

    def step(self, chunk: Chunk, stored: Array, reading: Reading, remaining_s: float) -> None:
        cues, cue_s = list((self._block.cues or {}).items()), self._block.cue_s
        if cue_s and self.recorded_s >= self._cues_shown * cue_s:
            label, self._text = cues[self._cues_shown % len(cues)]
            self._cues_shown += 1
            self._markers.append(Event(self._count, "marker", label))
            self._loop.log(Event(chunk.start, "cue", label, cue_s))
        if self._count < self._room:
            skipped = chunk.start - self._count
            self._markers += [Event(e.sample - skipped, e.kind, e.value) for e in chunk.events]
            self._samples.append(stored)
            self._count += len(stored)

    def add_to(self, view: View) -> View:
        return replace(view, instruction=self._text)

    def fit(self, calibrate: Calibrate) -> Calibrated:
        return calibrate(np.concatenate(self._samples or [np.empty((0, 0))]), self._markers)
