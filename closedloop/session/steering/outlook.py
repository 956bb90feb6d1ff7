"""Each step's place among its block's trials, and the time that is still to come after it."""

from collections import Counter

from closedloop.drivers.display import Outlook
from closedloop.protocol.schedule import Step
from closedloop.protocol.tables.blocks import Prompt, is_open_ended
from closedloop.protocol.tables.stimulation import StimulationBlock


def outlooks(steps: list[Step]) -> list[Outlook]:
    """Return the outlook from each step of a session, in order."""
    trials = Counter(step.number for step in steps if _is_trial(step))
    unbegun = Counter[int]()
    later_s, at_most, prompts = 0.0, False, False
    found = []
    for step in reversed(steps):
        block, number = step.block, step.number
        asks = isinstance(block, Prompt)
        prompts |= asks
        at_most |= isinstance(block, StimulationBlock) and bool(block.count)
        found.append(
            Outlook(
                block=number,
                blocks=steps[-1].number,
                trial=trials[number] - unbegun[number] + (step.part == "cue"),
                trials=trials[number],
                later_s=later_s,
                at_most=at_most,
                prompts=prompts,
                open_ended=is_open_ended(steps[-1].block),
            )
        )
        unbegun[number] += _is_trial(step)
        later_s += 0.0 if asks else block.duration_s or 0.0
    return found[::-1]


def _is_trial(step: Step) -> bool:
    return step.part == "trial"
