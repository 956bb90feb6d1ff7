"""A recording, whatever its format."""

from collections.abc import Callable, Collection
from dataclasses import dataclass, replace
from typing import Any

from closedloop.arrays import Array
from closedloop.eeg.stream import Event, Header

PREVIEW_S = 20.0
# How the text of a gap event ends, if its length is known and if not.
LOST = "samples lost"
_UNMEASURED = "a break in the recording"


def is_break(kind: str, value: str) -> bool:
    """Return whether an event tells of missing samples. A gap of NaN still has its own."""
    return kind == "gap" and value.endswith((LOST, _UNMEASURED))


@dataclass(frozen=True, order=True)
class Break:
    """Marks the first sample that does not follow on the one before it, as after a pause."""

    sample: int
    lost_s: float = 0.0  # zero if the file doesn't say
    padding: int = 0  # how many samples from here on only stand in for the lost ones

    def as_event(self, rate_hz: float) -> Event:
        lost = round(self.lost_s * rate_hz)
        text = f"{lost} {LOST}" if lost else _UNMEASURED
        return Event(self.sample, "gap", text, self.lost_s)


@dataclass(frozen=True)
class Recording:
    """Gives access to a recording of `length` samples, in its header's units, and its markers."""

    header: Header
    length: int
    read: Callable[[int, int], Array]  # start, stop → samples × channels
    events: tuple[Event, ...] = ()  # in order
    stamps: Array | None = None  # where the format keeps each sample's time
    breaks: tuple[Break, ...] = ()  # in order; where it keeps none

    @property
    def duration_s(self) -> float:
        return self.length / self.header.rate_hz

    def preview(self) -> Array:
        """Return the first `PREVIEW_S` seconds, as samples × channels."""
        return self.read(0, min(self.length, round(PREVIEW_S * self.header.rate_hz)))

    def described(self, **fields: Any) -> "Recording":
        """Return a copy in whose header the given fields are replaced."""
        return replace(self, header=replace(self.header, **fields))

    def noting(self, *notes: str) -> "Recording":
        """Return a copy with further notes for the operator."""
        return self.described(notes=(*self.header.notes, *notes))

    def without(self, columns: Collection[int]) -> "Recording":
        """Return a copy that lacks the given channels."""
        kept = [column for column in range(len(self.header.labels)) if column not in columns]
        fields = {
            name: tuple(getattr(self.header, name)[column] for column in kept)
            for name in ("labels", "types", "units")
        }
        return replace(self.described(**fields), read=lambda a, b: self.read(a, b)[:, kept])
