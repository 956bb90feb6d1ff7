"""The tasks that the console can give, by name. Each is handed the link first."""

import os
import pickle
import queue
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any

from closedloop.console.messages import Booking, Order, Reply
from closedloop.console.work import attending, cap, designing, fitting, surveying
from closedloop.console.work.link import Link
from closedloop.drivers.brainflow.address import require_own_port
from closedloop.drivers.lsl.streams import address_of, holds_markers, list_streams
from closedloop.errors import InputError
from closedloop.head.loading import load_head
from closedloop.launch.allocation import assign_group
from closedloop.launch.check import checked_protocol
from closedloop.launch.displays import choose_display
from closedloop.launch.inspection.run import inspect
from closedloop.launch.prepare_change import prepare_change
from closedloop.launch.source import input_checks
from closedloop.launch.stimulator.plan import Consent, StimulationPlan
from closedloop.progress import relay_progress
from closedloop.protocol.base import load
from closedloop.protocol.profile import Profile
from closedloop.protocol.schedule import schedule
from closedloop.protocol.schema import Protocol
from closedloop.reports.export import export
from closedloop.store.folder import SessionFolder
from closedloop.tools.doctor.run import doctor
from closedloop.tools.hardware.ports import port_names
from closedloop.tools.heads.make import make_head


def find_devices(link: Link) -> tuple[list[str], list[str]]:
    """Return the names of the EEG streams, and the stimulators' ports."""
    streams = [stream for stream in list_streams() if not holds_markers(stream)]
    names = [address_of(stream, streams) for stream in streams]
    # What a session publishes is its result, and no amplifier.
    amplifiers = [name for name in names if not name.startswith("closedloop")]
    return amplifiers, port_names()


def check_setup(link: Link, booking: Booking, folder: Path) -> dict[str, str]:
    """Return what `closedloop run` would refuse, by the field that causes it."""
    mistakes: dict[str, str] = {}

    @contextmanager
    def blamed_on(field: str) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            mistakes[field] = str(error)

    with blamed_on("folder"):
        SessionFolder(folder).require_free()
    with blamed_on("protocol"):
        plan = checked_protocol(booking.protocol)
    if "protocol" in mistakes:
        return mistakes
    with blamed_on("participant"):
        assign_group(plan, booking.participant, booking.period)
    with blamed_on("window"):
        choose_display(booking.display, plan, live=True)
    with blamed_on("source"):
        require_own_port(booking.source, booking.port)
    if "source" in mistakes:
        return mistakes
    with (
        blamed_on("source"),
        closing(input_checks.open_source(booking.source, plan, 0)[0]) as source,
    ):
        with blamed_on("stimulator"):
            if booking.stimulator:
                load(Profile, booking.stimulator)
            device = (booking.stimulator, booking.port, booking.participant)
            stimulation = StimulationPlan(plan, schedule(plan, 0), *device, Consent(yes=True))
        if "stimulator" not in mistakes:
            with blamed_on("port"):
                stimulation.clocked(source)
    return mistakes


def inspect_source(link: Link, source: str, protocol: dict[str, Any] | None) -> str:
    return inspect(source, protocol)


def build_head(link: Link, t1: str, out: Path) -> None:
    make_head(t1, out=out)


def check_computer(link: Link, folder: str) -> str:
    return str(doctor(folder))


def open_head(link: Link, folder: str) -> None:
    load_head(folder)


def fit_change(link: Link, folder: Path, now: Any, first: Any, key: str, value: Any) -> bytes:
    """Return the change pickled, so that the console passes it on without loading the library."""
    if hasattr(os, "nice"):
        os.nice(10)  # a session is running
    protocols = (load(Protocol, each) for each in (now, first))
    return pickle.dumps(prepare_change(folder, next(protocols), next(protocols), key, value))


def export_session(link: Link, folder: Path, options: dict[str, str]) -> list[Path]:
    return export(folder, **options)


def answer_questions(link: Link) -> None:
    """Do one task after another for a `Clerk`, until the console ends this process."""
    questions = queue.SimpleQueue[Order]()
    link.pass_orders_to(questions.put)
    relay_progress(lambda *progress: None)  # nobody waits for these answers
    link.send(Reply())
    while True:
        question = questions.get()
        try:
            link.send(Reply(TASKS[question.kind](link, *question.value)))
        except InputError as error:
            link.send(Reply(mistake=str(error)))


TASKS: dict[str, Callable[..., Any]] = {
    task.__name__: task
    for task in (
        *(find_devices, inspect_source, check_setup, build_head, open_head, cap.watch_cap),
        *(check_computer, attending.record_calibration, fitting.fit_calibration),
        *(attending.run_session, fit_change, attending.replay_session, export_session),
        *(answer_questions, designing.load_atlas, designing.check_protocol, designing.try_dry),
        *(surveying.survey_study, surveying.read_outcomes, surveying.report_study),
    )
}
