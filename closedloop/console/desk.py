"""What the steps share: the choices so far, and the jobs at work."""

import os
import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from datetime import datetime
from itertools import count
from pathlib import Path
from typing import Any

from closedloop.console.jobs import Job
from closedloop.console.memory import Memory, RememberedPerson, RememberedStudy
from closedloop.console.messages import Booking, Done, Failed, Progress

_FOLDER_NAME = re.compile(r"\w([\w .-]{0,60}\w)?")


def against_id(participant: str) -> str:
    """Return why a text can't be a participant's id, or "" if it can or is empty."""
    if participant and not _FOLDER_NAME.fullmatch(participant):
        return "The id names a folder. Use letters, digits and hyphens, as in P01."
    return ""


@dataclass
class Work:
    """A job that is under way, with its latest progress and what to call if it is cancelled."""

    job: Job
    progress: Progress | None  # None while there is nothing to wait for
    cancelled: Callable[[], None]


class Desk:
    """Holds what the console's pages share: the operator's choices, and the running jobs.

    It keeps one spare worker process started, so that a task needn't wait for the library to load.
    """

    def __init__(self) -> None:
        self.memory = Memory.recall()
        self.booking = Booking({}, "", "")
        self.mappable = False
        self.session: Job | None = None  # the one that the stop button reaches
        self.recorded: Path | None = None
        self.replayed: Path | None = None
        self.findings: list[str] = []
        self.works: list[Work] = []
        self._spare = Job()

    @property
    def study_folder(self) -> Path:
        # os.path, because pathlib raises for a ~user whose name is still being typed.
        return Path(os.path.expanduser(self.memory.folder)).absolute()  # noqa: PTH111

    @property
    def folder(self) -> Path:
        """The folder that holds this participant's sessions."""
        return self.study_folder / self.booking.participant

    @property
    def study(self) -> RememberedStudy:
        """What is remembered of the study in the chosen folder."""
        return self.memory.studies.get(str(self.study_folder), RememberedStudy())

    @property
    def person(self) -> RememberedPerson:
        """What is remembered for this participant, to be read or changed."""
        person = self.remembered(self.booking.participant)
        return self.memory.people.setdefault(str(self.folder), person)

    def remembered(self, participant: str) -> RememberedPerson:
        """Return what is remembered for anyone in the study. The case of an id doesn't matter."""
        known = {
            Path(folder).name.casefold(): person
            for folder, person in self.memory.people.items()
            if Path(folder).parent == self.study_folder
        }
        return known.get(participant.casefold(), RememberedPerson())

    def remember_study(self, **facts: Any) -> None:
        """Keep the study's protocol, and replace the named facts of it."""
        facts["protocol"] = self.memory.protocol
        self.memory.studies[str(self.study_folder)] = self.study.model_copy(update=facts)

    @property
    def awaited(self) -> Work | None:
        """The newest work that the operator is waiting for, if there is any."""
        return next((work for work in reversed(self.works) if work.progress), None)

    def book(self, **choices: Any) -> None:
        """Replace the named fields of the booking."""
        self.booking = replace(self.booking, **choices)

    def new_path(self, ending: str = "") -> Path:
        """Return an unused path in the participant's folder, named by the date and time."""
        stamp = f"{datetime.now():%Y%m%d-%H%M%S}"
        paths = (self.folder / f"{stamp}{f'-{n}' * (n > 1)}{ending}" for n in count(1))
        return next(path for path in paths if not path.exists())

    def start(
        self,
        text: str | None,
        task: str,
        *arguments: Any,
        done: Callable[[Any], None],
        failed: Callable[[str], None],
        news: Callable[[Any], None] = lambda message: None,
        cancelled: Callable[[], None] = lambda: None,
    ) -> Job:
        """Run one of `work.tasks.TASKS` in a worker process, and return its job.

        `text` says what the operator waits for, until the task has news. `poll` later calls `done`
        with the result or `failed` with the error's message, and `news` with any message that is
        not progress.
        """
        job, self._spare = self._spare, Job()
        work = Work(job, None if text is None else Progress(text, 0), cancelled)

        def hear(message: Any) -> None:
            if isinstance(message, Progress):
                work.progress = message if message.done is not None else work.progress
            elif isinstance(message, Done):
                done(message.result)
            elif isinstance(message, Failed):
                failed(message.message)
            else:
                # A live calibration's fit is followed by bulletins, and so is any session's start.
                work.progress = None
                news(message)

        job.give(task, arguments, hear)
        self.works.append(work)
        return job

    def poll(self) -> None:
        """Handle the jobs' messages, drop finished jobs, and send the session a heartbeat."""
        for work in list(self.works):
            work.job.poll()
        self.works = [work for work in self.works if not work.job.over]
        if self.session and self.session.over:
            self.session = None
        self.order("heartbeat")

    def order(self, kind: str, value: Any = None) -> None:
        """Send an `Order` to the running session, if there is one."""
        if self.session:
            self.session.order(kind, value)

    def cancel(self, work: Work) -> None:
        self.works.remove(work)
        if not work.job.over:
            work.job.cancel()
            work.cancelled()

    def cancel_all(self, but: Job | None = None) -> None:
        while work := next((work for work in self.works if work.job is not but), None):
            self.cancel(work)

    def close(self) -> None:
        for job in (self._spare, *(work.job for work in self.works)):
            job.cancel()
        self.memory.keep()
