"""What the loop does during a block; and that of a calibration block."""

from collections.abc import Callable
from concurrent.futures import Future
from dataclasses import dataclass
from typing import Any

import numpy as np

from closedloop.arrays import Array
from closedloop.background import in_background
from closedloop.calibration.calibration import Calibration
from closedloop.calibration.loop_filters import LoopFilters
from closedloop.drivers.display import View
from closedloop.eeg.stream import Chunk, Event
from closedloop.protocol.limits import MAX_CALIBRATION_S
from closedloop.protocol.schema import Protocol
from closedloop.protocol.tables.blocks import AnyBlock
from closedloop.session.pipeline import Reading

Calibrate = Callable[[Array, list[Event]], tuple[Calibration, LoopFilters]]


@dataclass(frozen=True)
class Revision:
    """What a change has just done."""

    protocol: Protocol
    refitted: list[str]  # the biomarkers that have new estimators and baselines
    relearning: bool  # whether AC-REG starts afresh


class Activity:
    """By itself it does nothing but show an instruction."""

    def __init__(self, instruction: str = "") -> None:
        self.instruction = instruction

    def step(self, chunk: Chunk, stored: Array, reading: Reading, remaining_s: float) -> None:
        pass

    def catch_up(self, chunk: Chunk, reading: Reading) -> None:
        """What is left of a step once its command is out."""

    def pause(self) -> None:
        pass

    def revise(self, block: AnyBlock, revision: Revision) -> None:
        """`block` is its own, as it is now."""

    def view(self, state: str, remaining_s: float | None) -> View:
        return View(state, remaining_s, self.instruction)

    def gauges(self) -> dict[str, Any]:
        """For the operator's console, after each step."""
        return {}

    def results(self) -> dict[str, Any]:
        return {}


class Calibrating(Activity):
    def __init__(self, calibrate: Calibrate, rate_hz: float, instruction: str) -> None:
        super().__init__(instruction)
        self._calibrate, self._rate_hz = calibrate, rate_hz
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

    def fit(self) -> tuple[Calibration, LoopFilters]:
        return self._calibrate(np.concatenate(self._samples or [np.empty((0, 0))]), self._markers)

    def fit_in_background(self) -> Future[tuple[Calibration, LoopFilters]]:
        return in_background(self.fit)
