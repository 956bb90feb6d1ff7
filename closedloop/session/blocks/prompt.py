"""A step that waits for a person: for the Enter key, or for the answer to a question."""

from dataclasses import replace

from closedloop.drivers.display import View
from closedloop.drivers.operator import BACKSPACE, ENTER
from closedloop.eeg.stream import Event
from closedloop.progress import tell
from closedloop.protocol.tables.questions import RatingQuestion
from closedloop.session.blocks.base import Activity
from closedloop.session.loop import Loop

ANSWER = "answer"
_DECLINED = "-"
_LONGEST = 4  # characters


class Waiting(Activity):
    """Shows a text until Enter is pressed."""

    def __init__(self, instruction: str, loop: Loop) -> None:
        self._instruction = instruction
        self._loop = loop
        self._pressed = False

    def press(self, key: str) -> None:
        self._pressed |= key == ENTER

    def outcome(self) -> Event | None:
        return Event(self._loop.samples, ANSWER) if self._pressed else None

    def add_to(self, view: View) -> View:
        text = f"{self._instruction}\n\nPress Enter to go on"
        return replace(view, instruction=text, notice="Enter goes on", asking=True)


class Asking(Activity):
    """Shows a question until one of its numbers is typed, and records that in ratings.tsv."""

    def __init__(self, question: RatingQuestion, place: int, loop: Loop) -> None:
        self._question = question
        self._place = place
        self._loop = loop
        self._first_sample = loop.samples
        self._typed = ""
        self._answer: str | None = None
        self._shown = False

    def press(self, key: str) -> None:
        if key == BACKSPACE:
            self._typed = self._typed[:-1]
        elif key != ENTER:
            self._typed = (self._typed + key)[:_LONGEST]
        elif self._typed in (_DECLINED, *map(str, self._question.answers)):
            self._answer = self._typed.removeprefix(_DECLINED)
        else:
            self._typed = ""

    def outcome(self) -> Event | None:
        return None if self._answer is None else Event(self._loop.samples, ANSWER, self._answer)

    def end(self, outcome: Event | None) -> None:
        """The answer is taken from the event, which is all that a replay has."""
        question, loop = self._question, self._loop
        answer = int(outcome.value) if outcome and outcome.value else None
        choice = None if answer is None else question.choice(answer)
        took_s = None if answer is None else (loop.samples - self._first_sample) / loop.rate_hz
        cells = (self._place, question.name, answer, choice, took_s, question.text)
        loop.recorder.rating(self._first_sample, cells)

    def add_to(self, view: View) -> View:
        question = self._question
        asked = "\n".join([question.text, "", *question.options])
        if not self._shown:  # it is too long for the operator's line
            tell(f"{question.text} {'; '.join(question.options)}")
            self._shown = True
        prompt = f"Type a number, then press Enter: {self._typed or '_'}"
        return replace(view, instruction=f"{asked}\n\n{prompt}", notice=prompt, asking=True)
