"""`start`: a session that runs beside a lab's own script, which does the drawing."""

import math
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from closedloop.drivers.display import View
from closedloop.drivers.operator import Operator
from closedloop.drivers.window.flips import Flips
from closedloop.launch.check import Settings
from closedloop.launch.run import Guest, conduct
from closedloop.reports.session.page import report as write_report


class Live:
    """What `start` gives to the script."""

    def __init__(self, out: Path) -> None:
        self._out, self._operator, self._flips = out, Operator(), Flips()
        self._view = self._drawn = View("setup")
        self._flipped_s = math.nan
        self._begun, self._ended = threading.Event(), threading.Event()

    @property
    def running(self) -> bool:
        return not self._ended.is_set()

    @property
    def view(self) -> View:
        self._drawn = self._view
        return self._drawn

    def mark(self, text: str) -> None:
        self._operator.markers.append(str(text))

    def flipped(self) -> None:
        """The view that was last asked for has reached the screen."""
        now_s, view = time.perf_counter(), self._drawn
        if view.level is not None and math.isfinite(self._flipped_s):
            self._flips.add(view.onset_s, now_s - view.taken_s, now_s - self._flipped_s)
        self._flipped_s = now_s


class _Relay(Guest):
    draws = True

    def __init__(self, live: Live) -> None:
        self._live, self.operator = live, live._operator

    def show(self, view: View) -> None:
        self._live._view = view
        self._live._begun.set()

    def close(self) -> dict[str, float]:
        self._live._ended.set()
        return self._live._flips.conclude(self._live._out)


@contextmanager
def start(
    protocol: Settings,
    source: Any,
    out: str | Path,
    *,
    calibration: Any = None,
    head: str | Path | None = None,
    electrodes: str | Path | None = None,
    participant: str | None = None,
    seed: int = 0,
    report: bool = True,
) -> Iterator[Live]:
    """Run a session in a thread, in real time, for as long as the `with` block lasts.

    It drives no real stimulator, since the script's own work could delay a stop.
    """
    live, errors = Live(Path(out)), list[BaseException]()

    def work() -> None:
        try:
            conduct(
                protocol,
                source,
                Path(out),
                _Relay(live),
                participant=participant,
                seed=seed,
                calibration=calibration,
                head=head,
                electrodes=electrodes,
            )
        except BaseException as error:
            errors.append(error)
        finally:
            live._ended.set()
            live._begun.set()

    thread = threading.Thread(target=work)
    thread.start()
    try:
        live._begun.wait()
        if not errors:
            yield live
    finally:
        live._operator.orders.append("quit")
        thread.join()
    if errors:
        raise errors[0]
    if report:
        write_report(out)
