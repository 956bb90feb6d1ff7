"""What the loop needs of a source of EEG. The source also supplies the clock."""

from typing import Protocol

from closedloop.arrays import Array
from closedloop.eeg.stream import Chunk, Header


class Clock(Protocol):
    def now(self) -> float:
        """Seconds, on the axis of the chunks' times."""

    def sleep(self, duration_s: float) -> None:
        """Let time pass: for real, or on a simulation's clock."""


class SourceEnded(Exception):
    """No sample will come any more."""


class Source(Clock, Protocol):
    header: Header
    live: bool  # whether samples come at their own pace
    length: int | None  # in samples, where it is known

    def start(self) -> Array:
        """Begin, and give a preview of the first samples. They are still to be read."""

    def read(self, samples: int) -> Chunk | None:
        """The next chunk, shorter only at the end. None if a live one isn't there yet."""

    def close(self) -> None: ...
