"""A calibration block."""

from collections.abc import Callable

import numpy as np

from closedloop.arrays import Array
from closedloop.calibration.calibration import Calibration
from closedloop.calibration.loop_filters import LoopFilters
from closedloop.eeg.stream import Chunk, Event
from closedloop.protocol.limits import MAX_CALIBRATION_S
from closedloop.session.blocks.base import Activity
from closedloop.session.reading import Reading

Calibrated = tuple[Calibration, LoopFilters]
# From the samples as stored, and their markers.
Calibrate = Callable[[Array, list[Event]], Calibrated]


class CalibrationRecording(Activity):
    """Keeps the block's samples and markers, to be fitted when it ends."""

    def __init__(self, rate_hz: float) -> None:
        self._rate_hz = rate_hz
        self._room = round(MAX_CALIBRATION_S * rate_hz)
        self._samples: list[Array] = []
        self._markers: list[Event] = []
        self._count = 0

    @property
    def recorded_s(self) -> float:
        return self._count / self._rate_hz

    def step(self, chunk: Chunk, stored: Array, reading: Reading, remaining_s: float) -> None:
        if self._count < self._room:
            skipped = chunk.start - self._count
            self._markers += [Event(e.sample - skipped, e.kind, e.value) for e in chunk.events]
            self._samples.append(stored)
            self._count += len(stored)

    def fit(self, calibrate: Calibrate) -> Calibrated:
        return calibrate(np.concatenate(self._samples or [np.empty((0, 0))]), self._markers)
