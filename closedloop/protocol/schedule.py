"""A protocol's blocks laid out in time, with each feedback block's cues, trials and rests."""

import random
from collections.abc import Iterator
from dataclasses import dataclass

from closedloop.protocol.schema import Protocol
from closedloop.protocol.tables.blocks import AnyBlock, RestBlock
from closedloop.protocol.tables.feedback import FeedbackBlock


@dataclass(frozen=True)
class Step:
    """One stretch of a session: a whole block, or a cue, trial or rest within one."""

    block: AnyBlock
    number: int  # of the protocol's block, from 1
    condition: str = ""
    repeat: int = 1
    part: str | None = None  # "cue" or "trial", where the block has trials


def schedule(protocol: Protocol, seed: int, first: int = 1) -> list[Step]:
    """Return a session's steps in order, from the block numbered `first`.

    A block's order depends on the seed and its own number alone, so it survives a resumption.
    """
    steps: list[Step] = []
    for number, block in list(enumerate(protocol.blocks, 1))[first - 1 :]:
        if isinstance(block, FeedbackBlock):
            steps += _trials(block, number, random.Random(f"{seed} {number}"))
        else:
            steps.append(Step(block, number))
    return steps


def until_calibrated(steps: list[Step]) -> list[Step]:
    """Return the steps up to the end of the calibration block, which must be among them."""
    return steps[: [step.block.kind for step in steps].index("calibration") + 1]


def _trials(block: FeedbackBlock, number: int, chance: random.Random) -> Iterator[Step]:
    """Each round has every condition once, so that no long run of one can occur."""
    variants, cues = block.variants(), {each.label: each.cue for each in block.conditions}
    shortest, longest = block.rest_s if isinstance(block.rest_s, tuple) else (block.rest_s,) * 2
    part = "trial" if block.trials > 1 or block.conditions else None
    for repeat in range(1, block.repeats + 1):
        places = {label: chance.random() * (block.order == "random") for label in variants}
        for label in sorted(variants, key=places.__getitem__):
            if block.cue_s:
                text = cues.get(label) or variants[label].caption or None
                cue = RestBlock(kind="rest", duration_s=block.cue_s, instruction=text)
                yield Step(cue, number, label, repeat, "cue")
            yield Step(variants[label], number, label, repeat, part)
            if rest_s := round(shortest + (longest - shortest) * chance.random(), 2):
                yield Step(RestBlock(kind="rest", duration_s=rest_s), number)
