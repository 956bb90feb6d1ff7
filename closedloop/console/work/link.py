"""A worker's end of its pipes to the console."""

import os
import pickle
import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from closedloop.console.messages import Order


class Link:
    def __init__(self) -> None:
        self._input, self._output = sys.stdin.buffer, os.fdopen(os.dup(1), "wb")
        os.dup2(2, 1)  # what a library prints must not land among the messages
        self._lock = threading.Lock()
        self.on_order: Callable[[Order], None] = lambda order: None
        # The console has cancelled, closed or died. A session puts an orderly end in this place.
        self.on_close: Callable[[], None] = self.abandon

    def receive(self) -> Any:
        """None once the console has gone."""
        try:
            return pickle.load(self._input)
        except (EOFError, OSError, pickle.UnpicklingError):
            return None

    def send(self, message: Any) -> None:
        """Waits while the console doesn't read."""
        content = pickle.dumps(message, pickle.HIGHEST_PROTOCOL)
        with self._lock, suppress(OSError):
            self._output.write(content)
            self._output.flush()

    def listen(self) -> None:
        threading.Thread(target=self._listen, daemon=True).start()

    def abandon(self) -> None:
        os._exit(1)

    def _listen(self) -> None:
        try:
            while order := self.receive():
                self.on_order(order)
        finally:  # also after an error: a session must not run on with nobody able to stop it
            self.on_close()
