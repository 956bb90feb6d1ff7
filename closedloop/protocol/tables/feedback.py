"""The feedback block, and the protocol's tables about feedback as a whole."""

from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from closedloop.errors import suggest
from closedloop.protocol.base import Duration, NonNegative, Number, Positive, Table, Text
from closedloop.protocol.tables.trials import MOST_CONDITIONS, InTrials

DISPLAYS = {
    "bar": "Raise the bar above the line",
    "disc": "Make the disc grow past the ring",
    "trace": "Keep the trace above the line",
    "picture": "Make the picture clear",
    "tone": "Close your eyes, and raise the pitch",
}


def _known(display: str) -> str:
    if display not in DISPLAYS and not display.endswith(".py"):
        raise ValueError(f"there is no display '{display}'. {suggest(display, DISPLAYS)}")
    return display


Look = Annotated[Text, AfterValidator(_known)]
Percent = Annotated[Positive, Field(lt=100)]
Microvolts = Annotated[Number, Field(ge=-1e4, le=1e4)]


class Condition(Table):
    """A kind of trial. What it leaves out is as in its block."""

    label: Text
    cue: Text | None = None
    biomarker: Text | None = None
    direction: Literal["up", "down"] | None = None
    display: Look | None = None
    transfer: bool | None = None
    instruction: Text | None = None


class FurtherBand(Table):
    """Another biomarker that must be beyond a threshold of its own for a reward to be given."""

    direction: Literal["up", "down"] = "up"
    success_percent: Percent | None = None
    threshold_uv: Microvolts | None = None

    @model_validator(mode="after")
    def _one_threshold(self) -> Self:
        if (self.success_percent is None) == (self.threshold_uv is None):
            raise ValueError("give either success_percent or threshold_uv")
        return self


class FeedbackBlock(InTrials):
    """A block that rewards a biomarker beyond a threshold, in one stretch or in trials."""

    kind: Literal["feedback"]
    duration_s: Duration | None = None  # with trials, of each
    biomarker: Text | None = None

    direction: Literal["up", "down"] = "up"
    success_percent: Percent = 40
    z: Annotated[Number, Field(ge=-10, le=10)] | None = None
    threshold_uv: Microvolts | None = None
    baseline: Literal["calibration", "rest"] = "calibration"
    adapt_s: Annotated[Number, Field(ge=5, le=600)] | None = None
    dwell_s: Annotated[NonNegative, Field(le=30)] = 0
    smooth_s: Annotated[NonNegative, Field(le=10)] = 0.1
    also: dict[str, FurtherBand] = Field(default_factory=dict)
    inhibit: dict[str, Percent] = Field(default_factory=dict)
    inhibit_uv: dict[str, Microvolts] = Field(default_factory=dict)
    inhibit_s: Annotated[NonNegative, Field(le=10)] = 0.25

    display: Look = "bar"
    picture: Text | None = None
    instruction: Text | None = None
    transfer: bool = False

    conditions: Annotated[tuple[Condition, ...], Field(max_length=MOST_CONDITIONS)] = ()

    @property
    def further_names(self) -> list[str]:
        """The biomarkers on which its reward depends, beside the trained one."""
        return [*self.also, *self.inhibit, *self.inhibit_uv]

    @property
    def threshold_key(self) -> str:
        """The key that sets its threshold."""
        if self.threshold_uv is not None:
            return "threshold_uv"
        return "success_percent" if self.z is None else "z"

    @property
    def caption(self) -> str:
        usual = "Do the same, without feedback" if self.transfer else DISPLAYS.get(self.display, "")
        return self.instruction or usual

    @property
    def trials(self) -> int:
        return self.repeats * len(self.variants())

    def variants(self) -> dict[str, "FeedbackBlock"]:
        """Return the block as each condition has it, by label."""
        overrides = {
            each.label: each.model_dump(exclude={"label", "cue"}, exclude_none=True)
            for each in self.conditions
        }
        return {
            label: self.model_copy(update=keys) for label, keys in (overrides or {"": {}}).items()
        }

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.z is not None and (self.adapt_s or self.success_percent != 40):
            raise ValueError("z sets the threshold by itself. Remove success_percent and adapt_s")
        if self.threshold_uv is not None and not all(
            map(self.is_usual, ("success_percent", "z", "adapt_s", "baseline"))
        ):
            raise ValueError(
                "threshold_uv sets the threshold by itself. Remove success_percent, z, adapt_s "
                "and baseline"
            )
        if len(set(self.further_names)) < len(self.further_names):
            raise ValueError("a biomarker is in two of also, inhibit and inhibit_uv. Keep one")
        if not (self.inhibit or self.inhibit_uv or self.is_usual("inhibit_s")):
            raise ValueError("inhibit_s has no effect without an inhibit. Remove it")
        in_trials = self.trials > 1 or self.cue_s or self.rest_s or self.questions
        if self.duration_s is None and in_trials:
            raise ValueError("trials need duration_s, the length of each. Add it")
        self.check_trials(self.conditions)
        if self.picture and all(each.display != "picture" for each in self.variants().values()):
            raise ValueError('picture goes with display = "picture". Add that, or remove it')
        return self


class Screen(Table):
    """Where the participant's window opens, and what it shows besides the feedback."""

    number: Annotated[int, Field(strict=True, ge=1)] = 1
    full: bool = False
    score: bool = True
    photodiode: bool = False


class Control(Table):
    """What is kept from people: the control group's feedback, or the stimulation's condition."""

    sessions: Annotated[tuple[Text, ...], Field(max_length=200)] = ()
    biomarker: Text | None = None
    stimulation: Literal["allocated", "shuffled"] | None = None
    key: Text | None = None

    @model_validator(mode="after")
    def _one_kind(self) -> Self:
        if self.stimulation and (self.sessions or self.biomarker):
            raise ValueError("blinding both feedback and stimulation is not supported. Keep one")
        if not self.stimulation and bool(self.sessions) == bool(self.biomarker):
            raise ValueError(
                "give either sessions (a yoked sham) or a control biomarker; or, to blind "
                'stimulation, stimulation = "allocated" or "shuffled"'
            )
        return self
