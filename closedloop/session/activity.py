"""What the loop does during each kind of block, apart from stimulation."""

from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any

import numpy as np

from closedloop.arrays import Array
from closedloop.calibration.calibration import Calibration
from closedloop.calibration.filters import Filters
from closedloop.control.reward import Reward
from closedloop.drivers.display import View
from closedloop.eeg.stream import Chunk, Event
from closedloop.protocol.blocks import FeedbackBlock
from closedloop.protocol.limits import MAX_CALIBRATION_S
from closedloop.session.pipeline import Reading

Log = Callable[[Event], None]
Calibrate = Callable[[Array, list[Event]], tuple[Calibration, Filters]]


class Activity:
    """A rest block does nothing; the others build on that."""

    def step(self, chunk: Chunk, stored: Array, reading: Reading, remaining_s: float) -> None:
        pass

    def pause(self) -> None:
        pass

    def view(self, state: str, remaining_s: float | None) -> View:
        return View(state, remaining_s)

    def results(self) -> dict[str, Any]:
        return {}


class Calibrating(Activity):
    def __init__(self, calibrate: Calibrate, rate_hz: float) -> None:
        self._calibrate = calibrate
        self._room = round(MAX_CALIBRATION_S * rate_hz)
        self._samples: list[Array] = []
        self._markers: list[Event] = []
        self._count = 0

    def step(self, chunk: Chunk, stored: Array, reading: Reading, remaining_s: float) -> None:
        if self._count < self._room:
            skipped = chunk.start - self._count
            self._markers += [Event(e.sample - skipped, e.kind, e.value) for e in chunk.events]
            self._samples.append(stored)
            self._count += len(stored)

    def fit(self) -> tuple[Calibration, Filters]:
        return self._calibrate(np.concatenate(self._samples or [np.empty((0, 0))]), self._markers)

    def fit_in_background(self) -> Future[tuple[Calibration, Filters]]:
        pool = ThreadPoolExecutor(1)
        fitted = pool.submit(self.fit)
        pool.shutdown(wait=False)
        return fitted


class Feedback(Activity):
    def __init__(
        self, block: FeedbackBlock, name: str, baseline: Array, rate_hz: float, log: Log
    ) -> None:
        self._block, self._name, self._rate_hz, self._log = block, name, rate_hz, log
        self._reward = Reward(block, baseline)
        self._hold: str | None = None
        self._samples = self._rewarded_samples = 0

    def step(self, chunk: Chunk, stored: Array, reading: Reading, remaining_s: float) -> None:
        before, self._hold = self._reward.rewarded, reading.hold
        self._reward.update(
            reading.values[self._name], bool(reading.hold), len(stored) / self._rate_hz
        )
        self._samples += len(stored)
        self._rewarded_samples += len(stored) * self._reward.rewarded
        if self._reward.rewarded and not before:
            self._log(Event(chunk.stop - 1, "reward", self._name))

    def view(self, state: str, remaining_s: float | None) -> View:
        reward, notice = self._reward, self._hold and f"hold: {self._hold}"
        return View(
            state, remaining_s, reward.level, reward.rewarded, self._block.instruction, None, notice
        )

    def results(self) -> dict[str, Any]:
        return {
            "biomarker": self._name,
            "threshold": self._reward.threshold,
            "rewarded_share": self._rewarded_samples / max(self._samples, 1),
        }
