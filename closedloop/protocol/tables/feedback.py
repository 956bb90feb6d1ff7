"""The feedback block, and the protocol's tables about feedback as a whole."""

from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from closedloop.errors import suggest
from closedloop.protocol.base import Duration, NonNegative, Number, Positive, Table, Text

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
Pause = Annotated[NonNegative, Field(le=3600)]


class Condition(Table):
    """A kind of trial. What it leaves out is as in its block."""

    label: Text
    cue: Text | None = None
    biomarker: Text | None = None
    direction: Literal["up", "down"] | None = None
    display: Look | None = None
    transfer: bool | None = None
    instruction: Text | None = None


class FeedbackBlock(Table):
    """A block that rewards a biomarker beyond a threshold, in one stretch or in trials."""

    kind: Literal["feedback"]
    duration_s: Duration | None = None  # with trials, of each
    biomarker: Text | None = None

    direction: Literal["up", "down"] = "up"
    success_percent: Percent = 40
    z: Annotated[Number, Field(ge=-10, le=10)] | None = None
    baseline: Literal["calibration", "rest"] = "calibration"
    adapt_s: Annotated[Number, Field(ge=5, le=600)] | None = None
    dwell_s: Annotated[NonNegative, Field(le=30)] = 0
    smooth_s: Annotated[NonNegative, Field(le=10)] = 0.1
    inhibit: dict[str, Percent] = Field(default_factory=dict)

    display: Look = "bar"
    picture: Text | None = None
    instruction: Text | None = None
    transfer: bool = False

    repeats: Annotated[int, Field(strict=True, ge=1, le=1000)] = 1
    conditions: Annotated[tuple[Condition, ...], Field(max_length=50)] = ()
    order: Literal["random", "fixed"] = "random"
    cue_s: Pause = 0
    rest_s: Pause | tuple[Pause, Pause] = 0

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
        if self.duration_s is None and (self.trials > 1 or self.cue_s or self.rest_s):
            raise ValueError("trials need duration_s, the length of each. Add it")
        if len(self.variants()) < len(self.conditions):
            raise ValueError("two conditions have one label. Give each its own")
        if any(each.cue for each in self.conditions) and not self.cue_s:
            raise ValueError("a cue needs cue_s, the time for which it is shown. Add it")
        if isinstance(self.rest_s, tuple) and self.rest_s[0] > self.rest_s[1]:
            raise ValueError("give rest_s with the shorter first, as in [2, 4]")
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
    """What the control group is shown. With no key, everyone is in that group."""

    sessions: Annotated[tuple[Text, ...], Field(max_length=200)] = ()
    biomarker: Text | None = None
    key: Text | None = None

    @model_validator(mode="after")
    def _one_kind(self) -> Self:
        if bool(self.sessions) == bool(self.biomarker):
            raise ValueError("give either sessions (a yoked sham) or a control biomarker")
        return self
