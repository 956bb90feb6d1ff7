"""The keys by which a block of feedback or of stimulation is cut into trials."""

from collections.abc import Sequence
from typing import Annotated, Literal, Protocol

from pydantic import Field

from closedloop.protocol.base import NonNegative, Table
from closedloop.protocol.tables.questions import Questions

Pause = Annotated[NonNegative, Field(le=3600)]
# "random" goes by the seed alone, and so is the same for everyone unless they are given their own.
Order = Literal["per-participant", "random", "fixed"]
TRIAL_KEYS = frozenset({"repeats", "conditions", "order", "cue_s", "rest_s", "questions"})
MOST_CONDITIONS = 50


class AnyCondition(Protocol):
    """What any kind of condition has."""

    label: str
    cue: str | None


class InTrials(Table):
    """A block that may run as trials: rounds, each with every one of its conditions once."""

    repeats: Annotated[int, Field(strict=True, ge=1, le=1000)] = 1
    """How many rounds of trials there are. Each round has every condition once, or a single trial
    if there are no conditions.
    """

    order: Order = "random"
    """The order of the conditions within each round. `"per-participant"` shuffles by the
    participant's id, `--period` and `--seed`, so it differs between people and can be repeated; use
    it in a new study. `"random"` shuffles by `--seed` alone, so everyone gets the same order.
    `"fixed"` is as written.
    """

    cue_s: Pause = 0
    """For how long a cue is shown before each trial. With 0 there is none."""

    rest_s: Pause | tuple[Pause, Pause] = 0
    """The rest after each trial. With two numbers, such as `[1, 3]`, each rest is drawn from that
    range.
    """

    questions: Questions = ()
    """Questions that are asked after each trial."""

    @property
    def rest_range_s(self) -> tuple[float, float]:
        return self.rest_s if isinstance(self.rest_s, tuple) else (self.rest_s, self.rest_s)

    def check_trials(self, conditions: Sequence[AnyCondition]) -> None:
        """Raise ValueError, with a remedy, if these keys don't go together."""
        if len({each.label for each in conditions}) < len(conditions):
            raise ValueError("two conditions have one label. Give each its own")
        if any(each.cue for each in conditions) and not self.cue_s:
            raise ValueError("a cue needs cue_s, the time for which it is shown. Add it")
        if self.rest_range_s[0] > self.rest_range_s[1]:
            raise ValueError("give rest_s with the shorter first, as in [2, 4]")
