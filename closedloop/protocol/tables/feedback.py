"""The feedback block, and the protocol's tables about feedback as a whole."""

from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from closedloop.errors import suggest
from closedloop.protocol.base import Duration, NonNegative, Number, Positive, Table, Text
from closedloop.protocol.paths import CHIME
from closedloop.protocol.tables.trials import MOST_CONDITIONS, InTrials

DISPLAYS = {
    "bar": "Raise the bar above the line",
    "disc": "Make the disc grow past the ring",
    "trace": "Keep the trace above the line",
    "picture": "Make the picture clear",
    "tone": "Close your eyes, and raise the pitch",
    "video": "Keep the video bright",
    "music": "Keep the music loud and clear",
    "game": "Make the flowers bloom",
}
HEARD = ("tone", "music")  # the displays that are sounds, and so can also go with a picture
PLAYED = ("video", "music")  # the displays that dim or pause, each with a key for its file


def heard_in(display: str, sound: str | None) -> str | None:
    return next((each for each in (display, sound) if each in HEARD), None)


def _known(display: str) -> str:
    if display not in DISPLAYS and not display.endswith(".py"):
        raise ValueError(f"there is no display '{display}'. {suggest(display, DISPLAYS)}")
    return display


Look = Annotated[Text, AfterValidator(_known)]
Sound = Literal["tone", "music", "none"]
Percent = Annotated[Positive, Field(lt=100)]
Microvolts = Annotated[Number, Field(ge=-1e4, le=1e4)]


class Condition(Table):
    """A kind of trial. What it leaves out is as in its block."""

    label: Text
    """The condition's name in the events, the tables and the report."""
    cue: Text | None = None
    """The text that is shown before each of its trials. The block needs `cue_s` for it."""
    biomarker: Text | None = None
    """The biomarker that its trials train."""
    direction: Literal["up", "down"] | None = None
    """Whether its trials reward a biomarker above the threshold or below it."""
    display: Look | None = None
    """How its trials show the feedback. It takes the same values as the block's `display`."""
    sound: Sound | None = None
    """The sound that goes with its display. With `"none"`, it has neither tone nor music."""
    transfer: bool | None = None
    """Whether its trials give no feedback, while the biomarker is still scored."""
    instruction: Text | None = None
    """The caption during its trials."""


class FurtherBand(Table):
    """Another biomarker that must be beyond a threshold of its own for a reward to be given."""

    direction: Literal["up", "down"] = "up"
    """Whether it must be above its threshold or below it."""
    success_percent: Percent | None = None
    """Its threshold, as the share of the calibration in which that was passed. Give either this or
    `threshold_uv`."""
    threshold_uv: Microvolts | None = None
    """Its threshold as a fixed value, for a biomarker in µV."""

    @model_validator(mode="after")
    def _one_threshold(self) -> Self:
        if (self.success_percent is None) == (self.threshold_uv is None):
            raise ValueError("give either success_percent or threshold_uv")
        return self


class FeedbackBlock(InTrials):
    """A block that rewards a biomarker beyond a threshold, in one stretch or in trials."""

    kind: Literal["feedback"]
    """The kind of block."""
    duration_s: Duration | None = None
    """The length of the block, or of each trial if it has trials. Without it, the block goes on
    until the source ends or the operator ends it."""
    biomarker: Text | None = None
    """The biomarker that is trained. Without it, that is the protocol's first."""

    direction: Literal["up", "down"] = "up"
    """Whether the biomarker is rewarded above its threshold or below it."""
    success_percent: Percent = 40
    """Sets the threshold so that it was passed for this share of the baseline. Inhibits, further
    bands, the dwell time and artifacts all make rewards rarer than this."""
    z: Annotated[Number, Field(ge=-10, le=10)] | None = None
    """Sets the threshold this many standard deviations beyond the baseline's mean. It takes the
    place of `success_percent`, and can't go with `adapt_s`."""
    threshold_uv: Microvolts | None = None
    """A fixed threshold, for a biomarker in µV. It takes the place of `success_percent`, `z`,
    `adapt_s` and `baseline`. An amplitude is the envelope, which is half of peak to peak."""
    baseline: Literal["calibration", "rest"] = "calibration"
    """The EEG from which the threshold is set. With `"rest"` it is set anew for each trial from the
    latest rest, if 5 s of that are usable."""
    adapt_s: Annotated[Number, Field(ge=5, le=600)] | None = None
    """Lets the threshold follow the participant over this time. It is then the value that was
    passed for `success_percent` of the last so many seconds. Each condition keeps its own from
    trial to trial. Without it, the threshold stays where the baseline put it."""
    dwell_s: Annotated[NonNegative, Field(le=30)] = 0
    """How long the threshold must be passed on end before a reward begins."""
    smooth_s: Annotated[NonNegative, Field(le=10)] = 0.1
    """The time constant with which the biomarker is smoothed. It delays the feedback as much."""
    also: dict[str, FurtherBand] = Field(default_factory=dict)
    """Further biomarkers that a reward needs, each with a threshold of its own. An example is
    `{ theta = { direction = "down", success_percent = 70 } }`. Unlike an inhibit, they don't stop
    the display."""
    inhibit: dict[str, Percent] = Field(default_factory=dict)
    """Biomarkers that stop the feedback while they are above a percentile of their calibration.
    With `{ muscle = 99 }`, the display stands still and nothing is rewarded while the biomarker
    `muscle` is above its 99th percentile."""
    inhibit_uv: dict[str, Microvolts] = Field(default_factory=dict)
    """Biomarkers that stop the feedback while they are above a fixed value in µV. An example is
    `{ theta = 12 }`."""
    inhibit_s: Annotated[NonNegative, Field(le=10)] = 0.25
    """The time that keeps an inhibit from flickering. An inhibit is smoothed with this time
    constant, lasts at least as long, and ends only a little below its limit. With 0, none of that
    is done."""

    display: Look = "bar"
    """How the participant is shown the feedback. A `"bar"`, a `"disc"` or a `"trace"` shows the
    level, a `"picture"` clears with it, and a `"tone"` rises with it. A `"video"` or `"music"` dims
    or pauses without a reward, and in the `"game"` rewards make flowers bloom. The path of a Python
    file is a lab's own display."""
    picture: Text | None = None
    """The image that the display `"picture"` clears, as a PNG or JPEG file. Without it, a built-in
    landscape is shown."""
    video: Text | None = None
    """The film that the display `"video"` plays, such as an MP4, MKV or WebM file. Its sound track
    plays too, unless `sound` is set. It is not copied into the session's folder. Without it, a
    built-in journey through hills is shown, which is silent."""
    music: Text | None = None
    """The file that is played as music, such as an MP3, FLAC, Ogg or WAV file. It goes with
    `"music"` as the `display` or the `sound`, and is not copied into the session's folder. Without
    it, calm built-in music is played."""
    without_reward: Literal["dim", "pause"] = "dim"
    """What a video or music does while there is no reward. It either goes on, darker and softer, or
    stops until the next reward."""
    sound: Sound | None = None
    """A tone or music that goes with a visual display, and follows the same feedback. It takes the
    place of a video's own sound track, and `"none"` just silences that."""
    reward_sound: Text | None = None
    """A short sound for each reward: `"chime"`, or a sound file of up to 5 s. It goes with any
    display. It is played again each second while the reward lasts, or as soon as a longer file has
    ended, and never more often."""
    instruction: Text | None = None
    """The caption above the display. Without it, each built-in display has its own."""
    transfer: bool = False
    """Whether the participant gets no feedback, while the biomarker is still scored. This tests
    whether they can do it unaided."""

    conditions: Annotated[tuple[Condition, ...], Field(max_length=MOST_CONDITIONS)] = ()
    """The kinds of trial, of which each round has every one once."""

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
        usual = DISPLAYS.get(self.display, "")
        if self.transfer:
            usual = "Do the same, without feedback"
        elif self.display in PLAYED and self.without_reward == "pause":
            usual = f"Keep the {self.display} playing"
        return self.instruction or usual

    @property
    def heard(self) -> str | None:
        """The tone or the music that follows its feedback, as its display or beside that."""
        return heard_in(self.display, self.sound)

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
        self._check_the_look(list(self.variants().values()))
        return self

    def _check_the_look(self, variants: list["FeedbackBlock"]) -> None:
        used = {kind for each in variants for kind in (each.display, each.heard)}
        for key in ("picture", "video"):
            if getattr(self, key) and key not in used:
                raise ValueError(f'{key} goes with display = "{key}". Add that, or remove it')
        if self.music and "music" not in used:
            raise ValueError('music goes with "music" as display or sound. Add that, or remove it')
        if not (self.is_usual("without_reward") or used.intersection(PLAYED)):
            raise ValueError("without_reward has no effect without a video or music. Remove it")
        if self.reward_sound not in (None, CHIME) and "." not in str(self.reward_sound):
            raise ValueError(
                f"there is no reward sound '{self.reward_sound}'. Give \"{CHIME}\" or a sound file"
            )
        for each in variants:
            if each.display in HEARD and each.sound in HEARD and each.sound != each.display:
                raise ValueError(
                    f'display = "{each.display}" is a sound already, so sound = "{each.sound}" '
                    "can't go with it. Choose a visual display, or remove sound"
                )


class Screen(Table):
    """Where the participant's window opens, and what it shows besides the feedback."""

    number: Annotated[int, Field(strict=True, ge=1)] = 1
    """Which of this computer's screens is the participant's. One that is absent is refused."""
    full: bool = False
    """Whether the window fills that screen. Otherwise it is 1280 × 720 pixels."""
    score: bool = True
    """Whether the session's points are shown. A rewarded second gives ten."""
    progress: bool = False
    """Whether the participant sees which trial it is, and how much of the session is left."""
    history: bool = False
    """Whether the participant sees the points of their earlier sessions beside today's. A video,
    music or the game then also goes on from where it was left. The earlier sessions are those with
    the same participant's id, in the folders next to this session's."""
    photodiode: bool = False
    """Whether a patch at the lower right is white during a reward, and otherwise black. A
    photodiode on it, compared with the `reward` events, measures the screen's delay."""

    @model_validator(mode="after")
    def _history_has_points(self) -> Self:
        if self.history and not self.score:
            raise ValueError("history shows points, which score = false hides. Remove one")
        return self


class Control(Table):
    """What is kept from people: the control group's feedback, or the stimulation's condition."""

    sessions: Annotated[tuple[Text, ...], Field(max_length=200)] = ()
    """For a yoked sham, the folders of sessions whose feedback the control group is shown. Each
    must have run the same feedback blocks to their end, without `[control]`. Of several, one is
    picked by the participant's id and the seed."""
    biomarker: Text | None = None
    """A control biomarker, on which the control group gets true feedback under the same rule. It
    takes the place of `sessions`."""
    stimulation: Literal["allocated", "shuffled"] | None = None
    """Blinds the conditions of stimulation, instead of the feedback. With `"allocated"` the key
    decides the one condition that a session gets. With `"shuffled"` every session has them all, and
    the key decides their order."""
    key: Text | None = None
    """The study's sealed key, a file that `closedloop allocate` makes. Without it, every
    participant gets the control feedback, and blinded stimulation is only a rehearsal that gives no
    real current."""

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
