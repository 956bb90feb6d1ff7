"""`start`: a session that runs beside a lab's own script, which does the drawing."""

import math
import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from closedloop.drivers.display import Display, View
from closedloop.drivers.operator import Operator
from closedloop.drivers.window.flips import Flips
from closedloop.eeg.readers.files import EegInput
from closedloop.launch.host import Host, Opening, Watchers
from closedloop.launch.new_session import RunFlags, conduct
from closedloop.protocol.base import Settings
from closedloop.reports.session.page import report as write_report
from closedloop.store.folder import SessionFolder


class _ScriptHost(Host, Display):
    """Stands between the session's thread, which leaves views here, and the script's."""

    draws = True

    def __init__(self, out: Path) -> None:
        self.script = Operator()  # the script is the operator
        self.flips = Flips()
        self.view = View("setup")
        self.begun = threading.Event()
        self.ended = threading.Event()
        self._flips_file = SessionFolder(out).table("flips")

    def operator(self, real_current: bool, cleanup: ExitStack) -> Operator:
        return self.script

    def watch(self, opening: Opening) -> Watchers:
        return Watchers(self)

    def show(self, view: View) -> None:
        self.view = view
        self.begun.set()

    def close(self) -> dict[str, float]:
        self.ended.set()
        return self.flips.conclude(self._flips_file)


class LiveSession:
    """A running session, as `start` gives it to the lab's script."""

    def __init__(self, host: _ScriptHost) -> None:
        self._host = host
        self._drawn = host.view
        self._flipped_s = math.nan

    @property
    def running(self) -> bool:
        """Whether the session still goes on."""
        return not self._host.ended.is_set()

    @property
    def view(self) -> View:
        """What the participant should be shown now."""
        self._drawn = self._host.view
        return self._drawn

    def mark(self, text: str) -> None:
        """Record a marker at the newest sample.

        Args:
            text: The marker's text.
        """
        self._host.script.markers.append(str(text))

    def flipped(self) -> None:
        """Say that the view that was last asked for has reached the screen, to have that timed."""
        now_s = time.perf_counter()
        view = self._drawn
        if view.level is not None and math.isfinite(self._flipped_s):
            self._host.flips.add(view.onset_s, now_s - view.taken_s, now_s - self._flipped_s)
        self._flipped_s = now_s


@contextmanager
def start(
    protocol: Settings,
    source: EegInput,
    out: str | Path,
    *,
    calibration: EegInput | None = None,
    head: str | Path | None = None,
    electrodes: str | Path | None = None,
    participant: str | None = None,
    seed: int = 0,
    report: bool = True,
) -> Iterator[LiveSession]:
    """Run a session in a thread, in real time, for as long as the `with` block lasts.

    It drives no real stimulator, since the script's own work could delay a stop.

    Args:
        protocol: A bundled protocol's name, a TOML file, or a dictionary with the same keys.
        source: The EEG: a recording's path, an `mne.io.Raw`, "lsl:NAME", "brainflow:BOARD" or
            "sim:SCENARIO".
        out: The session's folder, which must not hold a session yet.
        calibration: A resting recording or an earlier session's folder, which takes the place of
            the protocol's calibration block.
        head: A folder from `make_head`. By default, sources lie in the template head.
        electrodes: A file of measured electrode positions.
        participant: The participant's id, for their group.
        seed: The seed of the simulation, the ICA and the trials' order.
        report: Whether to write report.html at the end.

    Yields:
        The running session, from which the script takes what to draw.
    """
    host = _ScriptHost(Path(out))
    flags = RunFlags(calibration, head, electrodes, participant=participant, seed=seed)
    errors: list[BaseException] = []

    def work() -> None:
        try:
            conduct(protocol, source, Path(out), host, flags)
        except BaseException as error:
            errors.append(error)
        finally:
            host.ended.set()
            host.begun.set()

    thread = threading.Thread(target=work)
    thread.start()
    try:
        host.begun.wait()
        if not errors:
            yield LiveSession(host)
    finally:
        host.script.orders.append("quit")
        thread.join()
    if errors:
        raise errors[0]
    if report:
        write_report(out)
