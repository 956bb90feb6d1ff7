"""What a session offers to an operator's console."""

import typing
from collections.abc import Mapping
from typing import Any

from closedloop.arrays import Array
from closedloop.eeg.stream import Chunk, Event
from closedloop.protocol.schedule import Step
from closedloop.protocol.schema import Protocol
from closedloop.session.map_worker import MapWorker
from closedloop.session.reading import Reading
from closedloop.stimulation.command import Receipt
from closedloop.store.summary import BlockResults


class StepStatus(typing.Protocol):
    """What a monitor may ask about the running step. The properties may be read on any thread."""

    @property
    def step(self) -> Step: ...

    @property
    def place(self) -> int:
        """The step's place in the session, from 0."""

    @property
    def protocol(self) -> Protocol:
        """The protocol with the changes made so far."""

    @property
    def paused_by(self) -> str | None: ...

    @property
    def maps(self) -> MapWorker | None: ...

    def results(self) -> BlockResults: ...


class Monitor(typing.Protocol):
    """Watches a session. It is called from the loop, so it must never wait."""

    speed: float  # at which a replay or a simulation is watched, in times real time

    def begin(self, status: StepStatus) -> None:
        """Hear that a step begins."""

    def take(
        self, chunk: Chunk, stored: Array, reading: Reading, gauges: Mapping[str, Any] | None
    ) -> None:
        """Take a chunk. `gauges` are the block's own readings, and the chunk's `compute_s`.

        They are None while blinded stimulation lasts, and the chunk must then not be shown.
        """

    def log(self, event: Event) -> None: ...

    def pulse(self, receipt: Receipt) -> None:
        """Hear what became of a burst or a trigger, unless the stimulation is blinded."""
