"""What feedback carries from one trial to the next."""

import math

import numpy as np

from closedloop.arrays import Array
from closedloop.calibration.readouts import BASELINE_STEP_S
from closedloop.eeg.stream import Event
from closedloop.feedback.groups import Allocation
from closedloop.feedback.history import POINTS_A_SECOND
from closedloop.feedback.reward import Reward
from closedloop.protocol.schedule import Step
from closedloop.protocol.schema import Protocol
from closedloop.protocol.tables.feedback import FeedbackBlock
from closedloop.session.blocks.base import Revision
from closedloop.session.loop import Loop
from closedloop.session.reading import Reading

_SHORTEST_BASELINE_S = 5.0
_FIRST_JUDGED_S, _JUDGED_EVERY_S = 20.0, 10.0


class RewardTally:
    """Counts one condition's rewarded time over all its trials."""

    def __init__(self) -> None:
        self.advice: str | None = None  # for the operator, while the rate is amiss
        self._elapsed_s = self._rewarded_s = 0.0
        self._due_s = _FIRST_JUDGED_S

    def add(self, elapsed_s: float, rewarded: bool) -> float | None:
        """Count a chunk, and return the rewarded share so far whenever it is due to be judged."""
        self._elapsed_s += elapsed_s
        self._rewarded_s += elapsed_s * rewarded
        if self._elapsed_s < self._due_s - elapsed_s / 2:
            return None
        self._due_s += _JUDGED_EVERY_S
        return self._rewarded_s / self._elapsed_s


class FeedbackState:
    """Keeps what lasts from trial to trial: each reward rule, the latest rest, and the score."""

    def __init__(self, protocol: Protocol, allocation: Allocation, loop: Loop) -> None:
        self.protocol = protocol
        self.allocation = allocation
        self._loop = loop
        self._rewarded_s = 0.0
        self._rules: dict[tuple[int, str, str], Reward] = {}
        self._tallies: dict[tuple[int, str], RewardTally] = {}
        self._rested: list[dict[str, float]] = []
        self._resting = False

    @property
    def score(self) -> int:
        return int(POINTS_A_SECOND * self._rewarded_s + 1e-6)

    @property
    def calibrated(self) -> dict[str, Array]:
        """Each biomarker's values over the calibration."""
        filters = self._loop.pipeline.filters
        return filters.readouts.baselines if filters else {}

    def note_reward(self, duration_s: float) -> None:
        self._rewarded_s += duration_s

    def note_rest(self, reading: Reading) -> None:
        """Add a reading to the latest rest. The first after any feedback begins a new rest."""
        if not self._resting:
            self._rested = []
            self._resting = True
        if not reading.hold:
            self._rested.append(reading.values)

    def tally(self, step: Step) -> RewardTally:
        return self._tallies.setdefault((step.number, step.condition), RewardTally())

    def rule(self, step: Step, block: FeedbackBlock, name: str) -> Reward:
        """Return the reward rule for a biomarker in this step, ready for a new trial."""
        key = (step.number, step.condition, name)
        self._resting = False
        if key not in self._rules:
            self._rules[key] = Reward(block, self.calibrated[name])
        if block.baseline == "rest":
            rested = np.array([values[name] for values in self._rested])
            if np.isfinite(rested).sum() * BASELINE_STEP_S >= _SHORTEST_BASELINE_S:
                self._rules[key].rebase(rested[np.isfinite(rested)])
            else:
                unrenewed = "too little rest; not renewed"
                self._loop.log(Event(self._loop.samples, "baseline", unrenewed))
        self._rules[key].restart()
        return self._rules[key]

    def revise(self, revision: Revision) -> None:
        """Follow a live change. What a refitted biomarker read before it no longer counts."""
        before = self.protocol
        self.protocol = revision.protocol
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
