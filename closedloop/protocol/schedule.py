"""A protocol's blocks laid out in time, with their cues, trials, questions and rests."""

import random
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

from closedloop.protocol.schema import Protocol
from closedloop.protocol.tables.blocks import AnyBlock, Prompt, RestBlock
from closedloop.protocol.tables.feedback import FeedbackBlock
from closedloop.protocol.tables.questions import RatingBlock, RatingQuestion
from closedloop.protocol.tables.stimulation import StimulationBlock


@dataclass(frozen=True)
class Step:
    """One stretch of a session: a whole block, or a cue, trial, question or rest within one."""

    block: AnyBlock
    number: int  # of the protocol's block, from 1
    condition: str = ""
    repeat: int = 1
    part: str | None = None  # "cue" or "trial", where the block has trials
    draw: int | None = None  # seeds what is drawn by chance within it, if not the seed alone


def schedule(
    protocol: Protocol, seed: int, first: int = 1, whose: str = "", arm: str | None = None
) -> list[Step]:
    """Return a session's steps in order, from the block numbered `first`.

    A block's order depends on the seed, its own number and `whose` session it is, and on nothing
    else, so it survives a resumption. `arm` is the condition that a study's key has allocated.
    """
    steps: list[Step] = []
    for number, block in list(enumerate(protocol.blocks, 1))[first - 1 :]:
        if isinstance(block, FeedbackBlock | StimulationBlock):
            personal = f" {whose}" * bool(whose and block.order == "per-participant")
            chance = random.Random(f"{seed} {number}{personal}")
            steps += _trials(block, number, chance, arm if protocol.is_allocated(block) else None)
        elif isinstance(block, RatingBlock):
            steps += _asked(block.asked, Step(block, number), block.duration_s)
        else:
            steps.append(Step(block, number))
    return steps


def until_calibrated(steps: list[Step]) -> list[Step]:
    """Return the steps up to the end of the calibration block, which must be among them.

    Waits and questions are left to the session that goes on from this calibration.
    """
    last = [step.block.kind for step in steps].index("calibration")
    return [step for step in steps[: last + 1] if not isinstance(step.block, Prompt)]


def in_rounds(labels: Iterable[str], shuffled: bool, chance: random.Random) -> list[str]:
    """Return one round. It has every condition once, so that no long run of one can occur."""
    places = {label: chance.random() * shuffled for label in labels}
    return sorted(places, key=places.__getitem__)


def _trials(
    block: FeedbackBlock | StimulationBlock, number: int, chance: random.Random, arm: str | None
) -> Iterator[Step]:
    variants: dict[str, FeedbackBlock | StimulationBlock] = dict(block.variants())
    draws = False
    if isinstance(block, StimulationBlock):
        draws = bool(block.conditions or block.trials > 1 or block.interval_s)
        if arm:
            variants = {arm: variants[arm]}
        elif block.pulse_by_pulse:
            variants = {"": block}
    cues = {each.label: each.cue for each in block.conditions}
    shortest, longest = block.rest_range_s
    part = "trial" if block.repeats > 1 or "" not in variants else None
    for repeat in range(1, block.repeats + 1):
        for label in in_rounds(variants, block.order != "fixed", chance):
            draw = chance.getrandbits(32) if draws else None
            trial = Step(variants[label], number, label, repeat, part, draw)
            if block.cue_s:
                text = cues.get(label) or variants[label].caption or None
                cue = RestBlock(kind="rest", duration_s=block.cue_s, instruction=text)
                yield replace(trial, block=cue, part="cue")
            yield trial
            if rest_s := round(shortest + (longest - shortest) * chance.random(), 2):
                yield Step(RestBlock(kind="rest", duration_s=rest_s), number)
            yield from _asked(block.questions, trial, None)


def _asked(questions: Iterable[RatingQuestion], of: Step, limit_s: float | None) -> Iterator[Step]:
    for question in questions:
        block = RatingBlock(kind="rating", duration_s=limit_s, questions=(question,))
        yield replace(of, block=block, part=None)
