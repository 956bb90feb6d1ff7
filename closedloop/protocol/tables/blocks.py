"""The blocks that a protocol runs through, of which two need no file of their own."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from closedloop.protocol import limits
from closedloop.protocol.base import Duration, Number, Table, Text
from closedloop.protocol.tables.feedback import FeedbackBlock
from closedloop.protocol.tables.questions import RatingBlock, WaitBlock
from closedloop.protocol.tables.stimulation import AnyStimulationBlock, StimulationBlock


class CalibrationBlock(Table):
    """A block of resting EEG, on which the cleaning and the biomarkers are fitted."""

    kind: Literal["calibration"]
    duration_s: Duration | None = None
    instruction: Text = "Please sit still and relax"
    # Texts that take turns, by the marker that each leaves in the calibration.
    cues: Annotated[dict[Text, Text], Field(min_length=2, max_length=10)] | None = None
    cue_s: Annotated[Number, Field(ge=2, le=60)] | None = None

    @model_validator(mode="after")
    def _usable_length(self) -> Self:
        shortest, longest = limits.MIN_CALIBRATION_S, limits.MAX_CALIBRATION_S
        if self.duration_s is not None and not shortest <= self.duration_s <= longest:
            raise ValueError(
                f"a calibration of {self.duration_s:g} s is too "
                f"{'short' if self.duration_s < shortest else 'long'}. Set duration_s between "
                f"{shortest:g} and {longest:g}; 60 is usual"
            )
        if bool(self.cues) != bool(self.cue_s):
            raise ValueError("give both cues and cue_s, the time for which each is shown")
        return self


class RestBlock(Table):
    """A block in which EEG is only cleaned and recorded."""

    kind: Literal["rest"]
    duration_s: Duration | None = None
    instruction: Text | None = None


Prompt = WaitBlock | RatingBlock
AnyBlock = CalibrationBlock | RestBlock | FeedbackBlock | StimulationBlock | Prompt
Block = Annotated[
    CalibrationBlock | RestBlock | FeedbackBlock | AnyStimulationBlock | WaitBlock | RatingBlock,
    Field(discriminator="kind"),
]


def is_open_ended(block: AnyBlock) -> bool:
    """Whether it lasts until the source ends."""
    return block.duration_s is None and not isinstance(block, Prompt)


def feedback_in(block: AnyBlock) -> FeedbackBlock | None:
    """Return the feedback that is given during a block, by itself or beside stimulation."""
    if isinstance(block, StimulationBlock):
        return block.feedback
    return block if isinstance(block, FeedbackBlock) else None
