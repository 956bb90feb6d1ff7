"""What is measured after each pulse or trial, to be tested for a dependence on its phase."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from closedloop.protocol.base import NonNegative, Table, Text

# Each response is a further column of trials.tsv, beside these.
TRIAL_COLUMNS = (
    *("onset", "duration", "block", "condition", "is_pulse", "given", "target_deg"),
    *(
        "estimated_deg",
        "achieved_deg",
        "plv",
        "interpolated",
        "before",
        "during",
        "in_pauses",
        "after",
    ),
)
Delay = Annotated[NonNegative, Field(le=60)]
# A motor evoked potential in the hand begins about 20 ms after the pulse.
_EVOKED_S = (0.015, 0.06)
_MARKED_S = (0.0, 60.0)


class Response(Table):
    """A channel's peak-to-peak size, the number in a marker, or the answer to a question."""

    channel: Text | None = None
    marker: Text | None = None  # the text before the number
    rating: Text | None = None  # a question's name
    window_s: tuple[Delay, Delay] | None = None

    @property
    def within_s(self) -> tuple[float, float]:
        """When it is looked for, from the pulse."""
        return self.window_s or (_EVOKED_S if self.channel else _MARKED_S)

    def describe(self) -> str:
        if self.channel:
            first_ms, last_ms = (1000 * each for each in self.within_s)
            return f"the peak-to-peak size of {self.channel}, {first_ms:g}–{last_ms:g} ms after it"
        if self.marker:
            return f"the number in the markers that begin with '{self.marker}'"
        return f"the answer to '{self.rating}'"

    @model_validator(mode="after")
    def _one_kind(self) -> Self:
        if sum(map(bool, (self.channel, self.marker, self.rating))) != 1:
            raise ValueError("give one of channel, marker and rating")
        if self.rating and self.window_s:
            raise ValueError("window_s has no effect on a rating. Remove it")
        if self.within_s[0] >= self.within_s[1]:
            raise ValueError("give window_s with the earlier time first, as in [0.015, 0.06]")
        return self
