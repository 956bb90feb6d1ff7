"""Feedback blocks: biomarker → reward rule → what the participant is shown."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from closedloop.arrays import Array
from closedloop.calibration.readouts import BASELINE_STEP_S
from closedloop.drivers.display import Look, View
from closedloop.eeg.stream import Chunk, Event
from closedloop.feedback.allocation import REAL, SHAM
from closedloop.feedback.reward import Inhibits, Reward
from closedloop.feedback.yoked_sham import Donor
from closedloop.protocol.schedule import Step
from closedloop.protocol.schema import Protocol
from closedloop.protocol.tables.blocks import AnyBlock
from closedloop.protocol.tables.feedback import FeedbackBlock
from closedloop.session.blocks.base import Activity, Revision
from closedloop.session.loop import Loop
from closedloop.session.pipeline import Reading
from closedloop.session.recorder import Recorder

INHIBIT = "inhibit: "
_POINTS_A_SECOND = 10
_SHORTEST_BASELINE_S = 5.0


@dataclass(frozen=True)
class Allocation:
    group: str = REAL
    donor: Donor | None = None


class FeedbackState:
    """What lasts from trial to trial: thresholds, the latest rest, and the score."""

    def __init__(self, protocol: Protocol, allocation: Allocation, loop: Loop) -> None:
        self.protocol, self.allocation, self.loop = protocol, allocation, loop
        self.rewarded_s = 0.0
        self._rules: dict[tuple[int, str, str], Reward] = {}
        self._rested: list[dict[str, float]] = []
        self._resting = False

    @property
    def calibrated(self) -> dict[str, Array]:
        filters = self.loop.pipeline.filters
        return filters.readouts.baselines if filters else {}

    def note_rest(self, reading: Reading) -> None:
        if not self._resting:
            self._rested, self._resting = [], True
        if not reading.hold:
            self._rested.append(reading.values)

    def rule(self, step: Step, block: FeedbackBlock, name: str) -> Reward:
        key, self._resting = (step.number, step.condition, name), False
        if key not in self._rules:
            self._rules[key] = Reward(block, self.calibrated[name])
        if block.baseline == "rest":
            rested = np.array([values[name] for values in self._rested])
            if np.isfinite(rested).sum() * BASELINE_STEP_S >= _SHORTEST_BASELINE_S:
                self._rules[key].rebase(rested[np.isfinite(rested)])
            else:
                self.loop.log(Event(self.loop.samples, "baseline", "too little rest; not renewed"))
        self._rules[key].restart()
        return self._rules[key]

    def revise(self, revision: Revision) -> None:
        """What a refitted biomarker read before, at rest or in training, no longer counts."""
        before, self.protocol = self.protocol, revision.protocol
        forgotten = dict.fromkeys(revision.refitted, math.nan)
        if forgotten:
            self._rested = [values | forgotten for values in self._rested]
        for (number, condition, name), rule in self._rules.items():
            block = self.protocol.blocks[number - 1]
            if isinstance(block, FeedbackBlock) and block != before.blocks[number - 1]:
                rule.retune(block.variants()[condition])
            if name in forgotten:
                rule.rebase(self.calibrated[name])
                rule.restart()


class Rest(Activity):
    def __init__(self, instruction: str, coach: FeedbackState) -> None:
        super().__init__(instruction)
        self._coach, self._due_s = coach, 0.0

    def step(self, chunk: Chunk, stored: Array, reading: Reading, remaining_s: float) -> None:
        self._due_s -= len(stored) / self._coach.loop.pipeline.rate_hz
        while self._due_s <= 0:
            self._due_s += BASELINE_STEP_S
            self._coach.note_rest(reading)


class Feedback(Activity):
    """Both groups go through the same computation, and differ only in which result is shown."""

    def __init__(
        self, step: Step, block: FeedbackBlock, place: int, coach: FeedbackState, recorder: Recorder
    ) -> None:
        super().__init__(block.caption)
        protocol, donor = coach.protocol, coach.allocation.donor
        self._block, self._place, self._coach, self._recorder = block, place, coach, recorder
        self._name = protocol.biomarker_of(block) or ""
        self._own = coach.rule(step, block, self._name)
        self._control_name = protocol.control and protocol.control.biomarker
        self._control = coach.rule(step, block, self._control_name) if self._control_name else None
        self._track = donor.track(step) if donor else None
        self._inhibits = Inhibits(block.inhibit, coach.calibrated)
        self._parts, self._look = [self._part()], Look.of(block)
        self._level, self._rewarded = 0.5, False
        self._hold: str | None = None
        self._elapsed_s = self._on_target_s = self._rewarded_s = self._held_s = 0.0

    def step(self, chunk: Chunk, stored: Array, reading: Reading, remaining_s: float) -> None:
        coach, was_rewarded = self._coach, self._rewarded
        chunk_s = len(stored) / coach.loop.pipeline.rate_hz
        self._elapsed_s += chunk_s
        if not reading.hold and (inhibit := self._inhibits.broken(reading.values)):
            reading.hold = INHIBIT + inhibit
        value, self._hold = reading.values[self._name], reading.hold
        held = bool(reading.hold) or not math.isfinite(value)

        self._own.update(value, held, chunk_s)
        real = sham = (self._own.level, self._own.rewarded)
        if self._control and self._control_name:
            self._control.update(reading.values[self._control_name], held, chunk_s)
            sham = (self._control.level, self._control.rewarded)
        elif self._track:  # their own blinks must stop a sham too, or they would see through it
            sham = (self._level, False) if held else self._track.at(self._elapsed_s)
        self._level, self._rewarded = sham if coach.allocation.group == SHAM else real

        self._on_target_s += chunk_s * self._own.on_target
        self._held_s += chunk_s * held
        self._rewarded_s += chunk_s * self._rewarded
        coach.rewarded_s += chunk_s * (self._rewarded and not self._block.transfer)
        shown = (self._place, self._elapsed_s, self._level, int(self._rewarded))
        self._recorder.feedback(chunk, (*shown, self._own.threshold))
        if self._rewarded and not (was_rewarded or coach.protocol.blinded or self._block.transfer):
            coach.loop.log(Event(chunk.stop - 1, "reward", self._name))

    def revise(self, block: AnyBlock, revision: Revision) -> None:
        assert isinstance(block, FeedbackBlock)
        if block != self._block or self._name in revision.refitted:
            self._parts.append(self._part())
        self._block, self._inhibits = block, Inhibits(block.inhibit, self._coach.calibrated)
        self._look = Look.of(block)

    def view(self, state: str, remaining_s: float | None) -> View:
        block, protocol = self._block, self._coach.protocol
        texts = (state, remaining_s, self.instruction, self._hold and f"hold: {self._hold}")
        aim = f"{self._name} {block.direction}"
        if block.transfer:
            return View(*texts, aim=aim)
        score = int(_POINTS_A_SECOND * self._coach.rewarded_s) if protocol.screen.score else None
        level, rewarded = self._level, self._rewarded
        return View(*texts, aim=aim, level=level, rewarded=rewarded, score=score, look=self._look)

    def gauges(self) -> dict[str, Any]:
        """Beside the participant's screen, even the true biomarker would tell real from sham."""
        if self._coach.protocol.blinded:
            return {}
        return {
            "biomarker": self._name,
            "threshold": self._own.threshold,
            "smoothed": self._own.value,
            "rewarded": self._rewarded,
        }

    def results(self) -> dict[str, Any]:
        first, total_s = self._parts[0], self._elapsed_s or math.inf
        results: dict[str, Any] = {
            "biomarker": self._name,
            "direction": self._block.direction,
            "transfer": self._block.transfer,
            **{key: first[key] for key in ("baseline_mean", "baseline_sd", "threshold")},
            "on_target_share": self._on_target_s / total_s,
            "held_share": self._held_s / total_s,
        }
        if not self._coach.protocol.blinded:
            results["rewarded_share"] = self._rewarded_s / total_s
        return results | ({"parts": self._parts} if len(self._parts) > 1 else {})

    def _part(self) -> dict[str, float]:
        """What holds from now until the next change."""
        baseline, loop = self._coach.calibrated[self._name], self._coach.loop
        return {
            "onset_s": loop.samples / loop.pipeline.rate_hz,
            "baseline_mean": float(baseline.mean()),
            "baseline_sd": float(baseline.std()),
            "threshold": self._own.threshold,
        }
