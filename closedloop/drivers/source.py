"""What the loop needs of a source of EEG. The source also supplies the clock."""

from dataclasses import dataclass
from typing import Protocol

from closedloop.arrays import Array
from closedloop.eeg.stream import Chunk, Header

# A participant may notice a lag that is longer.
_NOTICED_S = 0.1


class Clock(Protocol):
    """Tells the time and lets it pass, whether that time is real or simulated."""

    def now(self) -> float:
        """Return the time in seconds, on the same axis as the chunks' times."""

    def sleep(self, duration_s: float) -> None:
        """Let time pass: for real, or on a simulation's clock."""


class SourceEnded(Exception):
    """Raised by `Source.read` when no more samples will come."""


class SourceChanged(SourceEnded):
    """Raised by `Source.read` when an amplifier is back as another. The message says how."""


@dataclass(frozen=True)
class StreamTiming:
    """Says how a live source's samples usually arrive."""

    delay_s: float  # the age of a push's newest sample when it arrives
    push_samples: int  # how many arrive at once
    push_s: float  # and how long those last
    by_arrival: bool = False  # whether the timestamps can't show the delay, which then counts as 0
    steady: bool = True  # False if the samples came in a heap, or faster than real time

    @property
    def lag_s(self) -> float:
        """This is how old a sample may be on arrival without being part of a backlog."""
        return self.delay_s + self.push_s if self.steady else 0.0

    def in_words(self) -> str:
        pushes = f"pushes of {self.push_samples} ({1000 * self.push_s:.0f} ms)"
        if self.by_arrival:
            return f"samples come in {pushes} and are timed by arrival, so their delay is unknown"
        return f"samples come in {pushes}, with a delay of {1000 * self.delay_s:.0f} ms"

    def describe(self) -> str:
        """Return the note for the operator."""
        if not self.steady:
            return f"The stream began at no steady pace: {self.in_words()}."
        late = f" Feedback is up to {self.lag_s:.2f} s late." if self.lag_s > _NOTICED_S else ""
        return f"The stream's {self.in_words()}.{late}"


class Source(Clock, Protocol):
    """Supplies the loop with chunks of EEG, and with the clock that times them."""

    header: Header
    live: bool  # whether samples come at their own pace
    length: int | None  # in samples, where it is known

    @property
    def timing(self) -> StreamTiming | None:
        """This is known after `start`, and only of an amplifier."""

    @property
    def marker_streams(self) -> tuple[str, ...]:
        """These are the names of the LSL marker streams that are joined, after `start`."""

    @property
    def notes(self) -> tuple[str, ...]:
        """These are sentences for the operator on both of those, after `start`."""

    def start(self) -> Array:
        """Begin, and return the first samples × channels as a preview. `read` gives them again."""

    def read(self, samples: int) -> Chunk | None:
        """Return the next chunk, or None if a live source doesn't have it yet.

        Only the last chunk may be shorter than `samples`. After it, this raises `SourceEnded`.
        """

    def close(self) -> None: ...


def usual_push_s(source: Source) -> float:
    """Return how long a source's pushes last, or zero if it has no steady pace to go by."""
    timing = source.timing
    return timing.push_s if timing and timing.steady else 0.0
