"""The blocks that a protocol runs through, of which two need no file of their own."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from closedloop.protocol import limits
from closedloop.protocol.base import Duration, Table, Text
from closedloop.protocol.tables.feedback import FeedbackBlock
from closedloop.protocol.tables.stimulation import AnyStimulationBlock, StimulationBlock


class CalibrationBlock(Table):
    """A block of resting EEG, on which the cleaning and the biomarkers are fitted."""

    kind: Literal["calibration"]
    duration_s: Duration | None = None
    instruction: Text = "Please sit still and relax"

    @model_validator(mode="after")
    def _usable_length(self) -> Self:
        shortest, longest = limits.MIN_CALIBRATION_S, limits.MAX_CALIBRATION_S
        if self.duration_s is not None and not shortest <= self.duration_s <= longest:
            raise ValueError(
                f"a calibration of {self.duration_s:g} s is too "
                f"{'short' if self.duration_s < shortest else 'long'}. Set duration_s between "
                f"{shortest:g} and {longest:g}; 60 is usual"
            )
        return self


class RestBlock(Table):
    """A block in which EEG is only cleaned and recorded."""

    kind: Literal["rest"]
    duration_s: Duration | None = None
    instruction: Text | None = None


AnyBlock = CalibrationBlock | RestBlock | FeedbackBlock | StimulationBlock
Block = Annotated[
    CalibrationBlock | RestBlock | FeedbackBlock | AnyStimulationBlock, Field(discriminator="kind")
]
