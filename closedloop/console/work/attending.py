"""A session with the console in the operator's place."""

import pickle
import queue
import time
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from closedloop.calibration.calibration import calibration_of
from closedloop.calibration.refit import Change
from closedloop.console.messages import Anatomy, ArmingQuestion, Booking, Fitted, Order, Region
from closedloop.console.work.anatomy import regions_of, template_anatomy
from closedloop.console.work.feed import ConsoleFeed
from closedloop.console.work.fitting import for_review
from closedloop.console.work.link import Link
from closedloop.drivers.operator import Operator
from closedloop.errors import InputError
from closedloop.launch.check import checked_protocol
from closedloop.launch.host import Host, Opening, Watchers
from closedloop.launch.new_session import RunFlags, conduct
from closedloop.launch.past_session import conduct_replay
from closedloop.protocol.schema import Protocol
from closedloop.reports.session.page import write_report
from closedloop.store.folder import SessionFolder
from closedloop.store.reader import Session

# The console sends a heartbeat from its window's own thread, many times a second.
SILENCE_S = 1.5


class ConsoleHost(Host):
    """Takes the console's orders to a session, and asks there before real current is armed."""

    def __init__(self, link: Link, display: str, speed: float) -> None:
        self.display = display
        self.arming = self._ask
        self._link = link
        self._speed = speed
        self._operator = Operator(present=True)
        self._answers = queue.Queue[bool]()
        self._heard_s = time.monotonic()
        self._anatomy: Anatomy | None = None
        self._regions: tuple[Region, ...] = ()
        link.pass_orders_to(self._obey)

    def read_brain(self, protocol: Protocol) -> None:
        """Read what the console draws sources on. It is slow, so it comes before the session."""
        if (protocol.rois or protocol.maps) and not protocol.blinded:
            self._anatomy = template_anatomy()
            self._regions = tuple(regions_of(protocol.rois))

    def operator(self, real_current: bool, cleanup: ExitStack) -> Operator:
        return self._operator

    def watch(self, opening: Opening) -> Watchers:
        self._link.when_closed(lambda: self._operator.orders.append("abort"))
        feed = ConsoleFeed(
            self._link, opening, self._speed, self._is_silent, self._anatomy, self._regions
        )
        return Watchers(feed, feed)

    def _is_silent(self) -> bool:
        return time.monotonic() - self._heard_s > SILENCE_S

    def _ask(self, lines: list[str]) -> bool:
        self._link.send(ArmingQuestion(lines))
        return self._answers.get()

    def _obey(self, order: Order) -> None:
        operator = self._operator
        self._heard_s = time.monotonic()
        match order.kind:
            case "stop" | "pause" | "resume" | "quit":
                operator.orders.append(order.kind)
            case "skip":
                operator.skips.append(order.value)
            case "note":
                operator.markers.append(order.value)
            case "answer":
                operator.answer(order.value)
            case "set":
                operator.changes.append(Change(*order.value))
            case "change":
                operator.changes.append(pickle.loads(order.value))
            case "arm":
                self._answers.put(order.value)


def record_calibration(link: Link, booking: Booking, out: Path) -> Fitted:
    """Run the blocks up to the end of the calibration, and return that for review."""
    _conduct(ConsoleHost(link, booking.display, booking.speed), booking, out, only_calibration=True)
    link.when_closed(link.abandon)
    folder = SessionFolder(out)
    if (calibration := calibration_of(folder)) is None:
        raise InputError(f"There is no calibration: {folder.read_summary()['ended']}.")
    return for_review(calibration, checked_protocol(booking.protocol), folder.calibration_file)


def run_session(link: Link, booking: Booking, out: Path) -> list[str]:
    """Run the blocks after the calibration, and return the report's opening sentences."""
    protocol = checked_protocol(booking.protocol)
    host = ConsoleHost(link, booking.display, booking.speed)
    host.read_brain(protocol)
    _conduct(host, booking, out, from_block=protocol.first_after_calibrating)
    return _report(link, out)


def replay_session(link: Link, folder: Path, out: Path, speed: float) -> list[str]:
    host = ConsoleHost(link, "none", speed)
    host.read_brain(SessionFolder(folder).read_protocol())
    conduct_replay(folder, out, host)
    return _report(link, out)


def _report(link: Link, out: Path) -> list[str]:
    link.when_closed(link.abandon)
    return write_report(Session(out))


def _conduct(host: ConsoleHost, booking: Booking, out: Path, **extent: Any) -> None:
    flags = RunFlags(
        calibration=booking.calibration,
        head=booking.head,
        electrodes=booking.electrodes,
        stimulator=booking.stimulator,
        port=booking.port,
        participant=booking.participant,
        period=booking.period,
        **extent,
    )
    conduct(booking.protocol, booking.source, out, host, flags)
