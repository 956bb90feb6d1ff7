"""What the loop needs of a source of EEG. The source also supplies the clock."""

from typing import Protocol

from closedloop.arrays import Array
from closedloop.eeg.stream import Chunk, Header


class Clock(Protocol):
    """Tells the time and lets it pass, whether that time is real or simulated."""

    def now(self) -> float:
        """Return the time in seconds, on the same axis as the chunks' times."""

    def sleep(self, duration_s: float) -> None:
        """Let time pass: for real, or on a simulation's clock."""


class SourceEnded(Exception):
    """Raised by `Source.read` when no more samples will come."""


class Source(Clock, Protocol):
    """Supplies the loop with chunks of EEG, and with the clock that times them."""

    header: Header
    live: bool  # whether samples come at their own pace
    length: int | None  # in samples, where it is known

    def start(self) -> Array:
        """Begin, and return the first samples × channels as a preview. `read` gives them again."""

    def read(self, samples: int) -> Chunk | None:
        """Return the next chunk, or None if a live source doesn't have it yet.

        Only the last chunk may be shorter than `samples`. After it, this raises `SourceEnded`.
        """

    def close(self) -> None: ...
