"""What a session really ran, as against what its protocol planned."""

from dataclasses import dataclass
from functools import cached_property
from typing import cast

from closedloop.calibration.calibration import Calibration
from closedloop.protocol.schedule import Step, schedule, until_calibrated
from closedloop.protocol.schema import Protocol
from closedloop.protocol.tables.blocks import AnyBlock, feedback_in
from closedloop.protocol.tables.feedback import FeedbackBlock
from closedloop.protocol.tables.stimulation import StimulationBlock
from closedloop.reports.session.dose import is_open
from closedloop.reports.session.learning import active_s
from closedloop.store.reader import Session
from closedloop.store.summary import UNFINISHED, StepSummary, Summary


@dataclass(frozen=True)
class BlockRun:
    """A block that began. `place` counts those from 1, and `number` is the protocol's."""

    place: int
    number: int
    block: AnyBlock
    steps: list[StepSummary]  # its own, without the cues, rests and questions around its trials

    @property
    def feedback(self) -> dict[str, FeedbackBlock]:
        """Its feedback in each condition that ran, by label."""
        whole = feedback_in(self.block)
        variants = whole.variants() if whole else {}
        ran = {step.get("condition", "") for step in self.steps} | {""}
        return {label: each for label, each in variants.items() if label in ran}


@dataclass(frozen=True)
class Conduct:
    """Answers what a Methods section asks of a session. `protocol` is as the session began."""

    session: Session
    protocol: Protocol
    calibration: Calibration | None

    @property
    def summary(self) -> Summary:
        return self.session.summary

    @property
    def sealed(self) -> bool:
        """Whether its stimulation may be told only as planned, which is alike in every arm."""
        return not is_open(self.session, self.protocol)

    @property
    def of_an_earlier_release(self) -> bool:
        """Whether it is from before the estimators and AC-REG took their present form."""
        return "numba" not in self.summary["versions"]

    @cached_property
    def runs(self) -> list[BlockRun]:
        """The blocks that took any time, with one that a crash cut off."""
        steps = [each for each in (*self.summary["blocks"], *self._cut_off()) if active_s(each) > 0]
        runs: list[BlockRun] = []
        for number, block in enumerate(self.protocol.blocks, 1):
            if own := [s for s in steps if (s["number"], s["kind"]) == (number, block.kind)]:
                runs.append(BlockRun(len(runs) + 1, number, block, own))
        return runs

    @cached_property
    def unreached(self) -> int:
        """The number of blocks that were to come when the session ended."""
        reached = max((run.number for run in self.runs), default=0)
        return len({step.number for step in self._planned if step.number > reached})

    @property
    def applied(self) -> Calibration | None:
        """The calibration, if any EEG went through its filters."""
        fitted_at = self.session.events.onset[self.session.events.kind == "calibrated"]
        later = (
            step["onset_s"] + step["duration_s"] > fitted_at.min()
            for run in self.runs
            for step in run.steps
            if step["kind"] != "calibration"
        )
        return self.calibration if any(later) else None

    @property
    def calibrated_here(self) -> bool:
        return "calibration" in self.summary["states"]

    @property
    def stimulation(self) -> list[tuple[BlockRun, StimulationBlock]]:
        return [(run, run.block) for run in self.runs if isinstance(run.block, StimulationBlock)]

    @property
    def gave_triggers(self) -> bool:
        """Whether its stimulation was triggers or sounds, and no current of its own."""
        return bool(self.stimulation) and self.summary["stimulator"]["delivers"] == "triggers"

    @property
    def gave_current(self) -> bool:
        """Whether current was commanded, be it of an emulator."""
        return bool(self.stimulation) and not self.gave_triggers

    @property
    def records_current(self) -> bool:
        return "reference" in self.summary["channels"].values()

    @cached_property
    def _planned(self) -> list[Step]:
        """The steps that were to run. Which arm it is in changes none of their places."""
        summary = self.summary
        allocated = filter(self.protocol.is_allocated, self.protocol.whole_stimulation_blocks)
        arm = next((label for block in allocated for label in block.variants()), None)
        first, whose = summary.get("from_block", 1), summary.get("shuffled_by", "")
        steps = schedule(self.protocol, summary["seed"], first, whose, arm)
        if summary.get("only_calibration"):
            return until_calibrated(steps)
        brought = self.calibration and not self.calibrated_here
        return [step for step in steps if not (brought and step.block.kind == "calibration")]

    def _cut_off(self) -> list[StepSummary]:
        """A step enters the summary at its end, so one that never ended is found by the plan."""
        done = self.summary["blocks"]
        if self.summary["ended"] != UNFINISHED or len(done) >= len(self._planned):
            return []
        step = self._planned[len(done)]
        onset_s = done[-1]["onset_s"] + done[-1]["duration_s"] if done else 0.0
        end_s = max([onset_s, *self.session.quality.onset.tail(1)])
        found = {"kind": step.block.kind, "number": step.number, "condition": step.condition}
        return [cast(StepSummary, found | {"onset_s": onset_s, "duration_s": end_s - onset_s})]
