"""The console's frame rate at 256 channels and 1 kHz, and what it costs the loop.

One simulated recording is served over LSL by `closedloop play`, to a headless run and to the
console in turn. Needs Xvfb.
"""

import os
import tempfile
import time
from pathlib import Path

import numpy as np
from PyQt6.QtCore import QEvent, QObject

import closedloop
from closedloop.protocol.toml_files import locate, read_toml
from sims.table import row
from testbench.rigs import processes
from testbench.rigs.console import ConsoleOperator, application
from testbench.rigs.screen import virtual_screen

BLOCK_S = 30
SIZES = ((1366, 768), (1920, 1080))


class Paints(QObject):
    def __init__(self, widget):
        super().__init__()
        self.times_s = []
        widget.installEventFilter(self)

    def eventFilter(self, watched, event):
        if event.type() == QEvent.Type.Paint:
            self.times_s.append(time.monotonic())
        return False


def report(name, session, served, *cells):
    recorded = session.raw.get_data([0])[0]
    windows = np.lib.stride_tricks.sliding_window_view(served, 20)
    first = np.abs(windows - recorded[:20]).max(axis=1).argmin()
    whole = np.allclose(recorded, served[first : first + len(recorded)], atol=1e-9, rtol=0)
    times = session.summary["compute_ms"]
    medians = (times[state]["p50"] for state in ("feedback", "stimulation"))
    row(name, *medians, "none" if whole else "SOME", len(session.summary["faults"]), *cells)


def in_console(folder, protocol, calibration, size):
    with virtual_screen(folder, size) as screen, application(screen.name):
        operator = ConsoleOperator(size)
        operator.book(folder, protocol, "lsl:eeg")
        operator.reach_run(calibration)
        operator.go("Start")
        operator.wait(lambda: operator.state() == "2. Feedback")
        paints = Paints(operator.console.run.board.clean.plot.viewport())
        operator.rest(2 * BLOCK_S - 5)
        intervals_s = np.diff(paints.times_s)
        operator.offered("Next participant")
        operator.leave()
    session = closedloop.Session(operator.console.desk.recorded)
    return session, 1 / intervals_s.mean(), 1e3 * intervals_s.max()


def main(folder):
    os.environ["CLOSEDLOOP_HOME"] = str(folder / "home")
    settings = read_toml(locate("protocol", "demo"))
    resting = settings | {"blocks": [settings["blocks"][0], {"kind": "rest", "duration_s": 150}]}
    made = closedloop.run(resting, "sim:high-density", folder / "made", report=False)
    raw = made.raw.load_data().drop_channels("tACS")
    raw.save(folder / "eeg.fif")
    served = raw.get_data([0])[0]
    settings["signal"]["montage"] = read_toml(locate("scenario", "high-density"))["montage"]
    for block in settings["blocks"][1:]:
        block["duration_s"] = BLOCK_S
    protocol = processes.write_toml(folder / "protocol.toml", settings)

    row(
        "median compute, ms",
        "feedback",
        "stimulation",
        "samples lost",
        "faults",
        "frames/s",
        "longest, ms",
    )
    for size in (None, *SIZES, None):
        with processes.started("play", folder / "eeg.fif", log=folder / "log"):
            if size:
                session, *frames = in_console(folder, protocol, made.folder, size)
                report("console, {}×{}".format(*size), session, served, *frames)
            else:
                out = Path(tempfile.mkdtemp(dir=folder))
                flags = ["--calibration", made.folder, "--display", "none", "--out", out]
                processes.closedloop("run", protocol, "--source", "lsl:eeg", *flags, check=True)
                report("headless", closedloop.Session(out), served)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch))
