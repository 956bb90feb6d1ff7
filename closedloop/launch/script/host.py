"""The session's side of `start`: it leaves views for the script, and takes the script's orders."""

import threading
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from closedloop.drivers.display import Display, View
from closedloop.drivers.operator import KEYS_HELP, Operator, listening
from closedloop.drivers.window.flips import Flips
from closedloop.launch.host import Host, Opening, Watchers
from closedloop.progress import tell
from closedloop.store.folder import SessionFolder


class ScriptHost(Host, Display):
    """Stands between the session's thread, which leaves views here, and the script's."""

    draws = True

    def __init__(self, out: Path) -> None:
        self.view = View("setup")
        self.begun = threading.Event()
        self.ended = threading.Event()
        self._operator = Operator()
        self._flips = Flips()
        self._flips_file = SessionFolder(out).table("flips")

    def obey(self, order: str, value: Any = None) -> None:
        """Take an order of the script's, on any thread."""
        if order == "mark":
            self._operator.markers.append(value)
        elif order == "answer":
            self._operator.answer(value)
        elif order == "flip":
            self._flips.add(*value)
        else:
            self._operator.orders.append(order)

    def operator(self, real_current: bool, cleanup: ExitStack) -> Operator:
        if real_current:  # the session then has a process of its own, and the terminal's keys
            cleanup.enter_context(listening(keys=True, operator=self._operator))
        if self._operator.present:
            tell(KEYS_HELP)
        return self._operator

    def watch(self, opening: Opening) -> Watchers:
        return Watchers(self)

    def show(self, view: View) -> None:
        self.view = view
        self.begun.set()

    def close(self) -> dict[str, float]:
        self.ended.set()
        return self._flips.conclude(self._flips_file)
