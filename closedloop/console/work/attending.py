"""A session with the console in the operator's place."""

import math
import pickle
import queue
import threading
import time
from collections import deque
from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from closedloop.arrays import Array
from closedloop.calibration.calibration import FILE_NAME, load_calibration
from closedloop.calibration.refit import Change
from closedloop.console.messages import (
    ArmingQuestion,
    Begun,
    Booking,
    Bulletin,
    Fitted,
    MapNews,
    Order,
    as_dict,
)
from closedloop.console.work.fitting import for_review
from closedloop.console.work.link import Link
from closedloop.drivers.display import View
from closedloop.drivers.operator import Operator
from closedloop.eeg.layout import Layout
from closedloop.eeg.stream import Chunk, Event
from closedloop.errors import InputError
from closedloop.launch.check import checked_protocol
from closedloop.launch.replay import conduct_replay
from closedloop.launch.run import Guest, conduct
from closedloop.protocol.schema import Protocol
from closedloop.reports.session.page import write_report
from closedloop.session.pipeline import Reading
from closedloop.session.runner import SessionRunner
from closedloop.store.reader import Session

_BULLETIN_S = 1 / 30
# The console sends a heartbeat from its window's own thread, many times a second.
SILENCE_S = 1.5
_UNSENT_CHUNKS = 1000
Item = TypeVar("Item")


class Attendant(Guest):
    """The loop only leaves things here; a thread packs and sends them."""

    def __init__(self, link: Link, display: str, speed: float) -> None:
        self.operator, self.display, self.speed = Operator(present=True), display, speed
        self.monitor, self.arming = self, self._ask
        self._link, self._answers = link, queue.Queue[bool]()
        self._chunks: deque[tuple[int, Array, Reading, Mapping[str, Any]]] = deque(
            maxlen=_UNSENT_CHUNKS
        )
        self._events: deque[Event] = deque(maxlen=_UNSENT_CHUNKS)
        self._view = View("setup")
        self._verdict: dict[str, Any] = {}
        self._heard_s, self._judged_s = time.monotonic(), -math.inf
        self._sent: dict[str, object] = {}
        self._closed = threading.Event()
        self._sender = threading.Thread(target=self._send_all, daemon=True)
        link.on_order = self._obey

    def attend(self, walk: SessionRunner, layout: Layout) -> None:
        self._walk, self._layout, self._protocol = walk, layout, walk.protocol
        self._rehearsal = _rehearsal(walk.summary())
        self._link.on_close = lambda: self.operator.orders.append("quit")
        self._sender.start()

    def take(
        self, chunk: Chunk, stored: Array, reading: Reading, gauges: Mapping[str, Any]
    ) -> None:
        self._chunks.append((chunk.stop, stored, reading, gauges))

    def log(self, event: Event) -> None:
        self._events.append(event)

    def show(self, view: View) -> None:
        self._view = view
        if view.state == "stimulation" and view.onset_s > self._judged_s + 1:
            self._verdict, self._judged_s = self._walk.activity.results(), view.onset_s

    def trouble(self) -> str | None:
        """Feedback can go on unwatched. Current can't, since nobody could stop it."""
        step = self._walk.step
        silent = time.monotonic() - self._heard_s > SILENCE_S
        stimulating = step is not None and step.block.kind == "stimulation"
        return "the console stopped answering" if silent and stimulating else None

    def close(self) -> dict[str, float]:
        self._closed.set()
        self._sender.join(0.5)
        return {}

    def _ask(self, lines: list[str]) -> bool:
        self._link.send(ArmingQuestion(lines))
        return self._answers.get()

    def _obey(self, order: Order) -> None:
        operator, self._heard_s = self.operator, time.monotonic()
        match order.kind:
            case "stop" | "pause" | "resume" | "quit":
                operator.orders.append(order.kind)
            case "skip":
                operator.skips.append(order.value)
            case "note":
                operator.markers.append(order.value)
            case "set":
                operator.changes.append(Change(*order.value))
            case "change":
                operator.changes.append(pickle.loads(order.value))
            case "arm":
                self._answers.put(order.value)

    def _send_all(self) -> None:
        layout = self._layout
        protocol = as_dict(self._protocol)
        self._link.send(Begun(layout.eeg_names, layout.rate_hz, protocol, self._rehearsal))
        while not self._closed.wait(_BULLETIN_S):
            self._link.send(self._bulletin())
        self._link.send(self._bulletin())

    def _bulletin(self) -> Bulletin:
        walk, layout, chunks = self._walk, self._layout, _drained(self._chunks)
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
        ]
        # What the participant is shown could tell a sham, so it never leaves this process.
        view = replace(self._view, level=None, rewarded=False, score=None, values={}, maps={})
        before, self._protocol = self._protocol, walk.protocol
        return Bulletin(
            view,
            walk.place,
            walk.step.number if walk.step else 1,
            walk.paused_by,
            (raw * 1e6).astype(np.float32),
            (clean * 1e6).astype(np.float32),
            rows,
            _drained(self._events),
            {key: value for key, value in self._verdict.items() if key != "pauses_s"},
            {} if blinded else self._new_maps(),
            None if before is self._protocol else as_dict(self._protocol),
        )

    def _new_maps(self) -> dict[str, MapNews]:
        loop, news = self._walk.loop, {}
        sources = loop.pipeline.filters and loop.pipeline.filters.sources
        for name, glance in loop.mapping.glances.items() if loop.mapping else ():
            if sources and self._sent.get(name) is not glance:
                points_mm, self._sent[name] = sources.leadfield.points * 1e3, glance
                news[name] = MapNews(points_mm, glance.values, glance.course, glance.trials)
        return news


def _rehearsal(summary: dict[str, Any]) -> str:
    """Say what keeps a session from being a real one, if anything does."""
    stimulator = summary.get("stimulator")
    if summary.get("replay_of"):
        return "REPLAY"
    if stimulator and stimulator["emulated"]:
        return "DRY RUN: no current"
    return "" if summary["source"]["live"] else "DRY RUN: no live EEG"


def _drained(items: deque[Item]) -> list[Item]:
    return [items.popleft() for _ in range(len(items))]


def record_calibration(link: Link, booking: Booking, out: Path) -> Fitted:
    _conduct(link, booking, out, only_calibration=True)
    link.on_close = link.abandon
    if not (out / FILE_NAME).exists():
        raise InputError(f"There is no calibration: {Session(out).summary['ended']}.")
    return for_review(load_calibration(out), checked_protocol(booking.protocol), out / FILE_NAME)


def run_session(link: Link, booking: Booking, out: Path) -> list[str]:
    """The blocks after the calibration. Gives the report's opening sentences."""
    blocks = [block.kind for block in Protocol.model_validate(booking.protocol).blocks]
    first = blocks.index("calibration") + 1 if "calibration" in blocks else 1
    return _reported(link, out, lambda: _conduct(link, booking, out, from_block=first))


def replay_session(link: Link, folder: Path, out: Path, speed: float) -> list[str]:
    return _reported(link, out, lambda: conduct_replay(folder, out, Attendant(link, "none", speed)))


def _reported(link: Link, out: Path, session: Callable[[], object]) -> list[str]:
    session()
    link.on_close = link.abandon
    return write_report(Session(out))


def _conduct(link: Link, booking: Booking, out: Path, **options: Any) -> None:
    conduct(
        booking.protocol,
        booking.source,
        out,
        Attendant(link, booking.display, booking.speed),
        calibration=booking.calibration,
        head=booking.head,
        electrodes=booking.electrodes,
        stimulator=booking.stimulator,
        port=booking.port,
        participant=booking.participant,
        **options,
    )
