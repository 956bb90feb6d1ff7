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
    """A number that is measured after each pulse or trial of stimulation, and tested for a
    dependence on the phase. Give one of `channel`, `marker` and `rating`.
    """

    channel: Text | None = None
    """The channel whose peak-to-peak size is measured after each pulse, as recorded. An example is
    the EMG of a motor evoked potential.
    """

    marker: Text | None = None
    """The text before the number in a marker, as `"rt"` is in `rt 0.43` or `rt=0.43`. A pulse takes
    the first such marker within `window_s` and before the next pulse. A trial takes the mean of
    those within it.
    """

    rating: Text | None = None
    """The `name` of a question, whose answer after each trial is the response."""

    window_s: tuple[Delay, Delay] | None = None
    """When the response is looked for, as a start and an end after the pulse. Left out, it is
    `[0.015, 0.06]` for a channel and `[0, 60]` for a marker.
    """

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
