"""What the loop offers to an operator's console."""

from collections.abc import Mapping
from typing import Any, Protocol

from closedloop.arrays import Array
from closedloop.eeg.stream import Chunk, Event
from closedloop.session.pipeline import Reading


class Monitor(Protocol):
    """Called from the loop, so it must never wait."""

    speed: float  # at which a replay or a simulation is watched, in times real time

    def take(
        self, chunk: Chunk, stored: Array, reading: Reading, gauges: Mapping[str, Any]
    ) -> None:
        """`gauges` are the block's own readings, and the chunk's `compute_s`."""

    def log(self, event: Event) -> None: ...
