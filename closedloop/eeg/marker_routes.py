"""A marker that comes both on a trigger channel and as text counts once."""

import re
from collections import deque
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

from closedloop.eeg.stream import Event

# As in "1", "1.0", "S  1" and "Stimulus/S  1". BrainVision's "R  1" is on other inputs.
_CODE = re.compile(
    r"(?:[^/]*/)?\s*(?:(?:s|m|din|stim(?:ulus)?|trig(?:ger)?|marker|event|code)[\s_:#]*)?"
    r"(-?\d{1,15}(?:\.\d+)?)\s*",
    re.I,
)
# A stream's marker may reach us this long after its sample.
_MEMORY_S = 30.0


def spelt_as(text: str, names: Sequence[str]) -> str:
    """Return a marker as a protocol's `names` spell it: a trigger's `1` may be their `S  1`."""
    if text in names or not text.isdecimal():
        return text
    codes = ((name, _CODE.fullmatch(name)) for name in names)
    return next((name for name, code in codes if code and float(code[1]) == int(text)), text)


@dataclass(frozen=True)
class TriggerStep:
    """Records one step of a trigger channel: to a code, or back to idle."""

    sample: int
    text: str  # empty for a return to idle
    numbers: tuple[float, ...]  # by which another route may tell of it
    twins: set[str] = field(default_factory=set)  # the texts that have, each of which may once


class MarkerRoutes:
    """Merges the steps of trigger channels with the markers of streams and annotations.

    The channel's marker is the one that is kept, since it lies on its own sample. So a text that
    names a code waits until the channel has had the time to show that code.
    """

    def __init__(self, rate_hz: float, apart_s: float) -> None:
        """`apart_s` is how far apart two routes may put one marker."""
        self._apart = round(apart_s * rate_hz)
        self._memory = round(_MEMORY_S * rate_hz)
        self._steps: deque[TriggerStep] = deque()
        self._waiting: list[tuple[Event, float | None]] = []
        self._passed: deque[tuple[int, float]] = deque(maxlen=64)  # sample, code
        self._told = False

    def merge(
        self, steps: Iterable[TriggerStep], events: Iterable[Event], stop: float
    ) -> list[Event]:
        """Take what came with the samples before `stop`, and return the events that are settled."""
        settled = [Event(s.sample, "marker", s.text) for s in steps if self._is_new(s) and s.text]
        for event in events:
            if event.kind == "marker":
                found = _CODE.fullmatch(event.value)
                self._waiting.append((event, float(found[1]) if found else None))
            else:
                settled.append(event)
        waiting, self._waiting = self._waiting, []
        for event, code in waiting:
            if code is not None and (step := self._twin_of(event, code)):
                step.twins.add(event.value)
                settled += self._tell(step, event)
            elif self._waiting or (code is not None and event.sample + self._apart >= stop):
                self._waiting.append((event, code))  # what follows waits too, to stay in order
            else:
                settled.append(event)
                self._passed.extend([] if code is None else [(event.sample, code)])
        return sorted(settled, key=lambda event: event.sample)

    def _is_new(self, step: TriggerStep) -> bool:
        """Keep a step. It is not new if it was found so late that its twin has been passed on."""
        for sample, code in self._passed:
            if abs(sample - step.sample) <= self._apart and code in step.numbers:
                self._passed.remove((sample, code))
                return False
        self._steps.append(step)
        while self._steps[0].sample < step.sample - self._memory:
            self._steps.popleft()
        return True

    def _twin_of(self, event: Event, code: float) -> TriggerStep | None:
        """Return the earliest step that fits, so that quick repeats pair off in their order."""
        twin = None
        for step in reversed(self._steps):
            if step.sample < event.sample - self._apart:
                break
            near = step.sample <= event.sample + self._apart
            if near and code in step.numbers and event.value not in step.twins:
                twin = step
        return twin

    def _tell(self, step: TriggerStep, twin: Event) -> list[Event]:
        """Say once that a spelling is gone, since an analysis may look for it."""
        if self._told or step.text in ("", twin.value):
            return []
        self._told = True
        text = f"markers come by two routes and count once: '{twin.value}' is '{step.text}'"
        return [Event(step.sample, "source", text)]
