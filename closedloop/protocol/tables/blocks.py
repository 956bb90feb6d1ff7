"""The blocks that a protocol runs through, of which two need no file of their own."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from closedloop.protocol import limits
from closedloop.protocol.base import Duration, Number, Positive, Table, Text
from closedloop.protocol.tables.feedback import FeedbackBlock
from closedloop.protocol.tables.questions import RatingBlock, WaitBlock
from closedloop.protocol.tables.stimulation import AnyStimulationBlock, StimulationBlock

# Each cue of a guided calibration leaves a marker of this and its name.
GUIDED = "guided: "
AT_REST = "rest"
MUSCLE_CUES = ("jaw", "frown")
# The cues and their lengths in seconds. A second clench is never quite the first.
GUIDED_SCRIPT = (
    *(("blink", 7), ("eyes", 7), ("jaw", 6), ("relax", 3)),
    *(("frown", 5), ("jaw", 6), ("relax", 6)),
)
GUIDED_S = sum(length_s for _, length_s in GUIDED_SCRIPT)


class GuidedTexts(Table):
    """What the participant is asked to do in a guided calibration. Put it in their language."""

    blink: Text = "Blink firmly, about once a second"
    """The text that asks for blinks."""

    eyes: Text = "Keep your head still. Look left, right, up and down"
    """The text that asks for eye movements."""

    jaw: Text = "Clench your teeth, gently and then more firmly"
    """The text that asks for a tense jaw."""

    frown: Text = "Loosen your jaw. Raise your eyebrows, and then frown"
    """The text that asks for a tense forehead."""

    relax: Text = "Relax your face"
    """The text that ends a tensing."""


class CalibrationBlock(Table):
    """A block of resting EEG, on which the cleaning and the biomarkers are fitted. It comes once,
    before any feedback or stimulation. `--calibration` takes its place with an earlier recording.
    """

    kind: Literal["calibration"]
    """Says that this block is the calibration."""

    duration_s: Positive | None = None
    """How long it records, from 20 s to 20 minutes. A minute is usual. Only the last block may
    leave it out, and then lasts until the source or the operator ends it.
    """

    instruction: Text = "Please sit still and relax"
    """The text that the participant sees."""

    guided: bool = False
    """Whether its first 40 s ask for blinks, eye movements, a clenched jaw and a frown, so that
    BSS-REG learns to remove them. Those seconds are kept out of every baseline, so add them to
    `duration_s`: 100 is then usual.
    """

    guided_texts: GuidedTexts = GuidedTexts()
    """The texts of a guided calibration."""

    cues: Annotated[dict[Text, Text], Field(min_length=2, max_length=10)] | None = None
    """Two to ten texts that are shown in turn, each under the name of the marker that it leaves.
    They give a biomarker with `spatial_filter = "csp"` its conditions, as in `{ rest = "Relax",
    move = "Move your hand" }`.
    """

    cue_s: Annotated[Number, Field(ge=2, le=60)] | None = None
    """For how long each of the `cues` is shown."""

    @model_validator(mode="after")
    def _usable_length(self) -> Self:
        shortest, longest = limits.MIN_CALIBRATION_S, limits.MAX_CALIBRATION_S
        if self.duration_s is not None and not shortest <= self.duration_s <= longest:
            raise ValueError(
                f"a calibration of {self.duration_s:g} s is too "
                f"{'short' if self.duration_s < shortest else 'long'}. Set duration_s between "
                f"{shortest:g} and {longest:g}; 60 is usual"
            )
        if self.guided and (self.duration_s or longest) < GUIDED_S + shortest:
            raise ValueError(
                f"a guided calibration spends {GUIDED_S} s on artifacts, and needs {shortest:g} s "
                f"of rest after them. Set duration_s to {GUIDED_S + shortest:g} or more; "
                f"{GUIDED_S + 60} is usual"
            )
        if not self.guided and self.guided_texts != GuidedTexts():
            raise ValueError("guided_texts has no effect without guided = true. Add that")
        if bool(self.cues) != bool(self.cue_s):
            raise ValueError("give both cues and cue_s, the time for which each is shown")
        return self


class RestBlock(Table):
    """A block in which EEG is only cleaned and recorded, while the participant sees a cross or a
    text.
    """

    kind: Literal["rest"]
    """Says that this block is a rest."""

    duration_s: Duration | None = None
    """How long it lasts. Only the last block may leave it out, and then lasts until the source or
    the operator ends it.
    """

    instruction: Text | None = None
    """A text that the participant sees, such as the instructions for the next task."""


Prompt = WaitBlock | RatingBlock
AnyBlock = CalibrationBlock | RestBlock | FeedbackBlock | StimulationBlock | Prompt
Block = Annotated[
    CalibrationBlock | RestBlock | FeedbackBlock | AnyStimulationBlock | WaitBlock | RatingBlock,
    Field(discriminator="kind"),
]


def is_open_ended(block: AnyBlock) -> bool:
    """Whether it lasts until the source or the operator ends it."""
    return block.duration_s is None and not isinstance(block, Prompt)


def feedback_in(block: AnyBlock) -> FeedbackBlock | None:
    """Return the feedback that is given during a block, by itself or beside stimulation."""
    if isinstance(block, StimulationBlock):
        return block.feedback
    return block if isinstance(block, FeedbackBlock) else None
