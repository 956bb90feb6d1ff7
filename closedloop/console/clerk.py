"""One worker that answers a page's many small questions, to spare a process for each."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from closedloop.console.desk import Desk
from closedloop.console.jobs import Job
from closedloop.console.messages import Reply


@dataclass(frozen=True)
class _Errand:
    """A question's arguments, and what to call with its answer or with its error's message."""

    arguments: tuple[Any, ...]
    done: Callable[[Any], None]
    failed: Callable[[str], None]


class Clerk:
    """Has `work.tasks.TASKS` done one at a time. Asking one again drops its earlier answer.

    Its worker starts with the first question, and ends when the desk cancels its jobs.
    """

    def __init__(self, desk: Desk) -> None:
        self._desk = desk
        self._job: Job | None = None
        self._waiting: dict[str, _Errand] = {}
        self._asked: tuple[str, _Errand] | None = None
        self._ready = False

    @property
    def busy(self) -> bool:
        return bool(self._waiting or self._asked)

    def ask(
        self, task: str, *arguments: Any, done: Callable[[Any], None], failed: Callable[[str], None]
    ) -> None:
        self._waiting[task] = _Errand(arguments, done, failed)
        self._job = self._job or self._desk.start(
            None,
            "answer_questions",
            done=self._died,
            failed=self._died,
            news=self._hear,
            cancelled=self._forget,
        )
        self._send_next()

    def withdraw(self, task: str) -> None:
        """Drop a question, whose answer would be out of date."""
        self._waiting.pop(task, None)
        if self._asked and self._asked[0] == task:
            self._asked = None

    def _send_next(self) -> None:
        if self._job and self._ready and self._waiting:
            task = next(iter(self._waiting))
            self._asked = task, self._waiting.pop(task)
            self._ready = False
            self._job.order(task, self._asked[1].arguments)

    def _hear(self, reply: Reply) -> None:
        asked, self._asked = self._asked, None
        self._ready = True
        if asked and asked[0] not in self._waiting:
            if reply.mistake is None:
                asked[1].done(reply.result)
            else:
                asked[1].failed(reply.mistake)
        self._send_next()

    def _died(self, message: str) -> None:
        errands = [*self._waiting.values(), *(self._asked[1:] if self._asked else ())]
        self._forget()
        for errand in errands:
            errand.failed(message)

    def _forget(self) -> None:
        self._job = self._asked = None
        self._waiting = {}
        self._ready = False
