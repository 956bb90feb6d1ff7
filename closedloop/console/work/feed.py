"""What the console is sent of a running session."""

import math
import threading
from collections import deque
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from closedloop.arrays import Array
from closedloop.console.messages import Anatomy, Begun, Bulletin, MapNews, Region, as_dict
from closedloop.console.work.link import Link
from closedloop.console.work.output import OutputWatch
from closedloop.drivers.display import Display, View
from closedloop.eeg.stream import Chunk, Event
from closedloop.launch.host import Opening
from closedloop.session.monitor import StepStatus
from closedloop.session.reading import Reading
from closedloop.stimulation.command import Receipt
from closedloop.store.summary import BlockResults, Facts

_BULLETIN_S = 1 / 30
_UNSENT_CHUNKS = 1000
Item = TypeVar("Item")


class ConsoleFeed(Display):
    """A session's display and monitor. The loop leaves things here, and a thread sends them."""

    def __init__(
        self,
        link: Link,
        opening: Opening,
        speed: float,
        is_silent: Callable[[], bool],
        anatomy: Anatomy | None = None,
        regions: tuple[Region, ...] = (),
    ) -> None:
        """`is_silent` tells whether the console's heartbeat has stopped."""
        self.speed = speed
        self._link = link
        self._is_silent = is_silent
        self._layout = opening.layout
        self._protocol = opening.protocol  # as it was last sent
        self._status: StepStatus | None = None
        self._chunks: deque[tuple[int, Array, Reading, Mapping[str, Any]]] = deque(
            maxlen=_UNSENT_CHUNKS
        )
        self._events: deque[Event] = deque(maxlen=_UNSENT_CHUNKS)
        self._view = View("setup")
        self._verdict: BlockResults = {}
        self._judged_s = -math.inf
        self._sealed = False
        self._sent: dict[str, object] = {}
        self._closed = threading.Event()
        playing = None if opening.protocol.seals_stimulation else opening.playing
        self._output = OutputWatch(playing) if playing else None
        begun = replace(_begun(opening), anatomy=anatomy, regions=regions)
        self._sender = threading.Thread(target=self._send_all, args=[begun], daemon=True)
        self._sender.start()

    def begin(self, status: StepStatus) -> None:
        self._status = status

    def take(
        self, chunk: Chunk, stored: Array, reading: Reading, gauges: Mapping[str, Any] | None
    ) -> None:
        self._sealed = gauges is None
        if gauges is None:  # the console learns only that EEG arrives
            stored, reading = stored[:0], Reading(reading.clean[:0], {}, tabled=reading.tabled)
        self._chunks.append((chunk.stop, stored, reading, gauges or {}))

    def log(self, event: Event) -> None:
        self._events.append(event)

    def pulse(self, receipt: Receipt) -> None:
        if self._output:
            self._output.hear(receipt)

    def show(self, view: View) -> None:
        self._view = view
        if self._status and view.state == "stimulation" and view.onset_s > self._judged_s + 1:
            self._verdict = self._status.results()
            self._judged_s = view.onset_s

    def trouble(self) -> str | None:
        """Feedback can go on unwatched. Current can't, since nobody could stop it."""
        stimulating = self._status and self._status.step.block.kind == "stimulation"
        return "the console stopped answering" if stimulating and self._is_silent() else None

    def close(self) -> dict[str, float]:
        self._closed.set()
        self._sender.join(0.5)
        return {}

    def _send_all(self, begun: Begun) -> None:
        self._link.send(begun)
        while not self._closed.wait(_BULLETIN_S):
            self._link.send(self._bulletin())
        self._link.send(self._bulletin())

    def _bulletin(self) -> Bulletin:
        layout = self._layout
        chunks = _drained(self._chunks)
        status = self._status
        raw = clean = np.empty((0, len(layout.eeg_names)))
        if chunks:
            raw = layout.eeg(np.concatenate([stored for _, stored, _, _ in chunks]))
            clean = np.concatenate([reading.clean for _, _, reading, _ in chunks])
        blinded = self._protocol.blinded
        rows = [
            {
                "onset_s": (stop - 1) / layout.rate_hz,
                "values": {} if blinded else reading.values,
                **gauges,
            }
            for stop, _, reading, gauges in chunks
            if reading.tabled
        ]
        # What the participant is shown could tell a sham, so it never leaves this process.
        view = replace(self._view, level=None, rewarded=False, score=None, values={}, maps={})
        before = self._protocol
        self._protocol = status.protocol if status else before
        return Bulletin(
            view,
            status.place if status else 0,
            status.step.number if status else 1,
            status.paused_by if status else None,
            (raw * 1e6).astype(np.float32),
            (clean * 1e6).astype(np.float32),
            rows,
            _drained(self._events),
            {key: value for key, value in self._verdict.items() if key != "pauses_s"},
            {} if blinded else self._new_maps(),
            None if before is self._protocol else as_dict(self._protocol),
            self._sealed,
            self._output.news() if self._output else None,
        )

    def _new_maps(self) -> dict[str, MapNews]:
        news: dict[str, MapNews] = {}
        if not (self._status and (maps := self._status.maps)):
            return news
        for name, glance in maps.glances.items():
            if self._sent.get(name) is not glance:
                self._sent[name] = glance
                rate_hz = self._layout.rate_hz
                first = round(self._protocol.maps[name].spans_s[0][0] * rate_hz)
                times_ms = 1e3 * (first + np.arange(len(glance.course))) / rate_hz
                news[name] = MapNews(maps.points * 1e3, times_ms, **vars(glance))
        return news


def _begun(opening: Opening) -> Begun:
    stimulator = opening.facts.get("stimulator")
    return Begun(
        opening.layout.eeg_names,
        opening.layout.rate_hz,
        as_dict(opening.protocol),
        _rehearsal(opening.facts),
        emulated=not stimulator or stimulator["emulated"],
        triggers=bool(stimulator and stimulator["delivers"] == "triggers"),
    )


def _rehearsal(facts: Facts) -> str:
    """Say what keeps a session from being a real one, if anything does."""
    stimulator = facts.get("stimulator")
    if facts.get("replay_of"):
        return "REPLAY"
    if stimulator and stimulator["emulated"]:
        return "DRY RUN: no current"
    return "" if facts["source"]["live"] else "DRY RUN: no live EEG"


def _drained(items: deque[Item]) -> list[Item]:
    return [items.popleft() for _ in range(len(items))]
