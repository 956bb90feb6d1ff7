"""The blocks in which the session waits for a person: for a key, or for answers to questions."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from closedloop.protocol.base import Duration, Table, Text

Point = Annotated[int, Field(strict=True, ge=0, le=100)]
Label = Annotated[str, Field(min_length=1, max_length=80)]


class RatingQuestion(Table):
    """A question that is answered by typing a number and Enter, in the participant's window, the
    terminal or the console. Typing `-` declines. Give either `scale` or `choices`.
    """

    name: Annotated[str, Field(pattern=r"^\w{1,60}$")]
    """A short name for the question in `ratings.tsv`, of up to 60 letters, digits and `_`."""

    text: Annotated[str, Field(min_length=1, max_length=500)]
    """The question, as the participant reads it."""

    scale: tuple[Point, Point] | None = None
    """The lowest and the highest answer, as in `[0, 10]`."""

    ends: tuple[Label, Label] | None = None
    """Words for the two ends of the scale, as in `["very sad", "very happy"]`."""

    choices: Annotated[tuple[Label, ...], Field(min_length=2, max_length=9)] | None = None
    """Two to nine answers to choose from, which are numbered from 1."""

    @property
    def answers(self) -> range:
        lowest, highest = self.scale or (1, len(self.choices or ()))
        return range(lowest, highest + 1)

    @property
    def options(self) -> list[str]:
        """What may be answered, as lines to show."""
        if self.choices:
            return [f"{number}  {each}" for number, each in enumerate(self.choices, 1)]
        lowest, highest = (f" ({each})" for each in self.ends) if self.ends else ("", "")
        return [f"From {self.answers[0]}{lowest} to {self.answers[-1]}{highest}"]

    def choice(self, answer: int) -> str | None:
        return self.choices[answer - 1] if self.choices else None

    @model_validator(mode="after")
    def _answerable(self) -> Self:
        if bool(self.scale) == bool(self.choices):
            raise ValueError('give either scale, as in [0, 10], or choices, as in ["Yes", "No"]')
        if self.scale and self.scale[0] >= self.scale[1]:
            raise ValueError("give scale with the lower end first, as in [0, 10]")
        if self.ends and not self.scale:
            raise ValueError("ends name the two ends of a scale. With choices, remove it")
        return self


Questions = Annotated[tuple[RatingQuestion, ...], Field(max_length=100)]


def _sensation(name: str, what: str) -> RatingQuestion:
    text = f"During the stimulation, how strongly did you notice {what}?"
    return RatingQuestion(name=name, text=text, scale=(0, 4), ends=("not at all", "very strongly"))


# The sensations are among those that Fertonani et al. (2015) and Antal et al. (2017) ask about.
# The words are ours, so this is not their validated questionnaire.
FORMS = {
    "sensations": (
        _sensation("tingling", "tingling or itching under the pads"),
        _sensation("burning", "burning or heat under the pads"),
        _sensation("pain", "pain or a headache"),
        _sensation("flicker", "flickering or flashes of light"),
        _sensation("dizziness", "dizziness or nausea"),
        _sensation("tiredness", "tiredness"),
    ),
    "group": (
        RatingQuestion(
            name="group",
            text="Do you believe that today's session was the real one, or the placebo?",
            choices=("Real", "Placebo", "I don't know"),
        ),
        RatingQuestion(
            name="sure", text="How sure are you?", scale=(0, 10), ends=("a guess", "certain")
        ),
    ),
}


class WaitBlock(Table):
    """A block that shows a text until the participant or the operator presses Enter. With nobody
    there to press a key, as in a dry run with no terminal, it doesn't wait.
    """

    kind: Literal["wait"]
    """Says that this block waits for a key."""

    duration_s: Duration | None = None
    """The longest that it waits. Left out, there is no limit."""

    instruction: Text = "Take a moment"
    """The text that the participant sees."""


class RatingBlock(Table):
    """A block that asks questions, one after the other. The answers go into `ratings.tsv` and the
    report. With nobody there to press a key, nothing waits and the answers are `n/a`.
    """

    kind: Literal["rating"]
    """Says that this block asks questions."""

    duration_s: Duration | None = None
    """The longest that each question waits for its answer. Left out, there is no limit."""

    forms: tuple[Literal["sensations", "group"], ...] = ()
    """Bundled sets of questions, which are asked first. `"sensations"` asks about six sensations
    under stimulation, from 0 to 4; its words are ours, so it is no validated questionnaire.
    `"group"` asks which group the participant believes they were in, and how sure they are.
    """

    questions: Questions = ()
    """Questions of your own."""

    @property
    def asked(self) -> list[RatingQuestion]:
        return [*(each for form in self.forms for each in FORMS[form]), *self.questions]

    @model_validator(mode="after")
    def _asks_something(self) -> Self:
        if not (names := [each.name for each in self.asked]):
            raise ValueError('it asks nothing. Add questions, or forms = ["sensations", "group"]')
        if len(set(names)) < len(names):
            raise ValueError("two questions have one name. Give each its own")
        return self
