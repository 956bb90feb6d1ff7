"""A session with real current, in a process of its own beside the lab's script.

Whatever the script does, even if it hangs, it then can't delay a command or a stop key. The session
ends when the script does.
"""

import os
import pickle
import secrets
import subprocess
import sys
import threading
from contextlib import suppress
from multiprocessing.connection import Client, Connection, Listener
from pathlib import Path
from typing import Any

from closedloop import plugins
from closedloop.background import child_command, in_background
from closedloop.drivers.display import View
from closedloop.drivers.operator import ENDING_ORDERS
from closedloop.errors import InputError
from closedloop.launch.new_session import conduct
from closedloop.launch.script.host import ScriptHost
from closedloop.progress import show_progress

_SECRET = "CLOSEDLOOP_SCRIPT_SECRET"
_VIEW_EVERY_S = 0.004
_ONLY_BY_MODULE = (
    "With a real stimulator the session has a process of its own, which finds a lab's own code "
    "only if it is defined in a module, and not in the script."
)


class SessionProcess:
    """The script's end of that process. It has a `ScriptHost`'s view, events and orders."""

    def __init__(self) -> None:
        self.view = View("setup")
        self.begun = threading.Event()
        self.ended = threading.Event()
        self._pipe: Connection | None = None
        self._ending: str | None = None
        self._lock = threading.Lock()

    def obey(self, order: str, value: Any = None) -> None:
        with self._lock, suppress(OSError):
            if order in ENDING_ORDERS:
                self._ending = order
            if self._pipe:
                self._pipe.send((order, value))

    def conduct(self, protocol: Any, source: Any, out: Path, flags: Any) -> None:
        """Run the session to its end, and raise what it raised."""
        secret = secrets.token_hex(16)
        with Listener(authkey=secret.encode()) as listener:
            command = child_command(__name__, str(listener.address))
            with subprocess.Popen(command, env=os.environ | {_SECRET: secret}) as child:
                accepted = in_background(listener.accept)
                while not accepted.done() and child.poll() is None:
                    self.ended.wait(0.02)
                if not accepted.done():  # or the thread would wait for ever
                    Client(listener.address, authkey=secret.encode()).close()
                with accepted.result() as pipe:
                    self._follow(pipe, (protocol, source, out, flags))

    def _follow(self, pipe: Connection, arguments: tuple[Any, ...]) -> None:
        try:
            with self._lock:
                pipe.send(sys.path)
                pipe.send((plugins.importable(), *arguments))
                self._pipe = pipe
            if self._ending:
                self.obey(self._ending)
            while isinstance(news := pipe.recv(), View):
                self.view = news
                self.begun.set()
        except (EOFError, OSError):
            news = RuntimeError("The session's process ended without a word. Its folder is kept.")
        if news is not None:
            raise news


def _serve(pipe: Connection) -> None:
    sys.path[:] = pipe.recv()
    (found, lost), protocol, source, out, flags = pipe.recv()
    for (family, name), factory in found.items():
        plugins.register(family, name, factory)
    host = ScriptHost(out)
    threading.Thread(target=_take_orders, args=(pipe, host), daemon=True).start()
    sender = threading.Thread(target=_send_views, args=(pipe, host), daemon=True)
    sender.start()
    failure: Exception | None = None
    try:
        show_progress()
        conduct(protocol, source, out, host, flags)
    except InputError as error:
        of_a_plugin = any(f"'{name}'" in str(error) for name in lost)
        failure = InputError(f"{error} {_ONLY_BY_MODULE}") if of_a_plugin else error
    except Exception as error:
        failure = error
    host.ended.set()
    sender.join()
    with suppress(OSError):
        try:
            pipe.send(failure)
        except (pickle.PicklingError, TypeError, AttributeError):
            pipe.send(RuntimeError(repr(failure)))


def _take_orders(pipe: Connection, host: ScriptHost) -> None:
    try:
        with suppress(EOFError, OSError):
            while True:
                host.obey(*pipe.recv())
    finally:  # the script has gone, or can't be understood
        host.obey("abort")


def _send_views(pipe: Connection, host: ScriptHost) -> None:
    sent = host.view
    with suppress(OSError):
        while not host.ended.wait(_VIEW_EVERY_S):
            if host.view is not sent:
                pipe.send(sent := host.view)


if __name__ == "__main__":
    _serve(Client(sys.argv[1], authkey=os.environ.pop(_SECRET).encode()))
