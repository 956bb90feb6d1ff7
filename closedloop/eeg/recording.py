"""A recording, whatever its format."""

from collections.abc import Callable
from dataclasses import dataclass

from closedloop.arrays import Array
from closedloop.eeg.stream import Event, Header

PREVIEW_S = 20.0


@dataclass(frozen=True)
class Recording:
    """Gives access to a recording of `length` samples, in its header's units, and its markers."""

    header: Header
    length: int
    read: Callable[[int, int], Array]  # start, stop → samples × channels
    events: tuple[Event, ...] = ()  # in order
    stamps: Array | None = None  # where the format keeps each sample's time

    @property
    def duration_s(self) -> float:
        return self.length / self.header.rate_hz

    def preview(self) -> Array:
        """Return the first `PREVIEW_S` seconds, as samples × channels."""
        return self.read(0, min(self.length, round(PREVIEW_S * self.header.rate_hz)))
