"""The script's side of `start`."""

import math
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from closedloop.drivers.display import View
from closedloop.eeg.readers.files import EegInput
from closedloop.launch.new_session import RunFlags, conduct
from closedloop.launch.script.host import ScriptHost
from closedloop.launch.script.process import SessionProcess
from closedloop.protocol.base import Settings
from closedloop.reports.session.page import report as write_report


class LiveSession:
    """A running session, as `start` gives it to the lab's script."""

    def __init__(self, host: ScriptHost | SessionProcess) -> None:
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
        self._host.obey("mark", str(text))

    def answer(self, number: int | None = None) -> None:
        """Answer the question that the view is `asking`, or end a wait.

        Args:
            number: One of the question's numbers. None declines it, and any other is ignored.
        """
        self._host.obey("answer", "-" if number is None else str(number))

    def stop(self) -> None:
        """Stop any current and pause the session, as the stop key does. Only a person resumes."""
        self._host.obey("stop")

    def flipped(self) -> None:
        """Say that the view that was last asked for has reached the screen, to have that timed."""
        now_s = time.perf_counter()
        view = self._drawn
        if view.level is not None and math.isfinite(self._flipped_s):
            self._host.obey("flip", (view.onset_s, now_s - view.taken_s, now_s - self._flipped_s))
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
    stimulator: Settings | None = None,
    port: str | None = None,
    participant: str | None = None,
    yes: bool = False,
    bench: bool = False,
    seed: int = 0,
    period: int | None = None,
    osc: int | str | None = None,
    report: bool = True,
) -> Iterator[LiveSession]:
    """Run a session beside a script, in real time, for as long as the `with` block lasts.

    If the protocol's last block has no duration, leaving the `with` block during it completes the
    session. Leaving it earlier, or by an exception, aborts the session.

    With a real stimulator it is armed and stopped in the terminal, as by `run`. It then has a
    process of its own, so that the script's work can't delay a stop.

    Args:
        protocol: A bundled protocol's name, a TOML file, or a dictionary with the same keys.
        source: The EEG: a recording's path, an `mne.io.Raw`, "lsl:NAME", "brainflow:BOARD" or
            "sim:SCENARIO".
        out: The session's folder, which must not hold a session yet.
        calibration: A resting recording or an earlier session's folder, which takes the place of
            the protocol's calibration block.
        head: A folder from `make_head`. By default, sources lie in the template head.
        electrodes: A file of measured electrode positions.
        stimulator: The stimulator's profile: a bundled name, a TOML file or a dictionary.
        port: The stimulator's serial port. Without one, commands go to an emulator.
        participant: The participant's id, for their group, order of trials, daily total and cap.
        yes: Whether to arm a real stimulator without asking in the terminal.
        bench: Whether to allow a real port with replayed or simulated EEG, and nobody connected.
        seed: The seed of the simulation, the ICA and the trials' order.
        period: Which of the participant's periods in a crossover this session belongs to, from 1.
        osc: A port, or "HOST:PORT", to which feedback and biomarkers go over OSC.
        report: Whether to write report.html at the end.

    Yields:
        The running session, from which the script takes what to draw.
    """
    host = SessionProcess() if port else ScriptHost(Path(out))
    flags = RunFlags(
        calibration,
        head,
        electrodes,
        stimulator,
        port,
        participant,
        yes,
        bench,
        seed=seed,
        period=period,
        osc=osc,
    )
    errors: list[BaseException] = []

    def work() -> None:
        try:
            if isinstance(host, SessionProcess):
                host.conduct(protocol, source, Path(out), flags)
            else:
                conduct(protocol, source, Path(out), host, flags)
        except BaseException as error:
            errors.append(error)
        finally:
            host.ended.set()
            host.begun.set()

    thread = threading.Thread(target=work)
    thread.start()
    ending = "abort"  # unless the script leaves its block with no exception
    try:
        host.begun.wait()
        if not errors:
            yield LiveSession(host)
        ending = "quit"
    finally:
        host.obey(ending)
        thread.join()
    if errors:
        raise errors[0]
    if report:
        write_report(out)
