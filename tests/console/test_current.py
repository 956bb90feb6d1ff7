"""Real current from the console: it needs arming, and it ends when the console does."""

import json
import signal
import subprocess
import sys
import time

import mne
import numpy as np
import pytest

from testbench.rigs.lab import Amplifier, PtyStimulator
from testbench.rigs.needs import need_posix
from testbench.rigs.processes import wait_for, write_toml
from tests.kit.eeg import resting, saved
from tests.kit.machine import ROOT

pytestmark = pytest.mark.usefixtures("precedence")

LABELS = ["Fp1", "Fp2", "C3", "C4", "P3", "P4", "O1", "O2"]
BLOCK = {"kind": "stimulation", "strategy": "open-loop", "frequency_hz": 10, "duration_s": 200}
# The operator's part, in a process that the test can freeze and kill. A line of input is a step.
SCRIPT = """
import os, select, sys
from testbench.rigs.console import ConsoleOperator, application

folder, protocol, source, port, calibration = sys.argv[1:]
with application(os.environ["DISPLAY"]):
    operator = ConsoleOperator()
    operator.book(folder, protocol, source, port=port)
    operator.reach_run(calibration)
    operator.go("Start")
    operator.wait(lambda: "Real current will flow" in operator.words())
    print(operator.console.next.isEnabled(), flush=True)
    while operator.wait(lambda: select.select([sys.stdin], [], [], 0)[0], 300):
        exec(os.read(0, 1000))
"""


def test_current_needs_arming_and_ends_when_the_console_is_stopped_closed_frozen_or_killed(
    screen, tmp_path
):
    need_posix()
    protocol = write_toml(tmp_path / "own.toml", {"blocks": [BLOCK | {"ramp_s": 0.5}]})
    calibration = saved(resting(30, labels=LABELS), tmp_path / "rest_raw.fif")
    eeg = 1e6 * resting(400, labels=LABELS, seed=1).get_data().T
    with Amplifier(eeg, LABELS, 250) as amplifier, PtyStimulator("generator") as device:
        arguments = [tmp_path, protocol, f"lsl:{amplifier.name}", device.port, calibration]
        command = [sys.executable, "-c", SCRIPT, *map(str, arguments)]
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
        home = {"CLOSEDLOOP_HOME": str(tmp_path / "home")}
        console = subprocess.Popen(command, cwd=ROOT, env=screen.environment | home, **pipes)

        def do(step):
            print(step, file=console.stdin, flush=True)

        def flowing():
            times, current = device.current()
            return (np.abs(current[times > time.monotonic() - 0.2]) > 0.45).any()

        def assert_ends_current(fault, within_s):
            wait_for(flowing, 30)
            fault_s = time.monotonic()
            fault()
            time.sleep(within_s + 0.5)
            times, current = device.current()
            assert np.abs(current[times > fault_s + within_s]).max() < 0.005

        try:
            assert console.stdout.readline() == "False\n"
            assert not device.received
            do("operator.type(operator.console.run.word, 'arm'); operator.go('Arm and start')")
            assert_ends_current(lambda: do("operator.click(operator.console.stop)"), 1)
            do("operator.go('Resume')")
            assert_ends_current(lambda: do("operator.console.close()"), 1)
            do("operator.go('Resume')")
            assert_ends_current(lambda: console.send_signal(signal.SIGSTOP), 2.5)
            console.send_signal(signal.SIGCONT)
            time.sleep(1)
            assert not flowing()
            do("operator.go('Resume')")
            assert_ends_current(console.kill, 1)
        finally:
            console.kill()
            console.communicate()
        (report,) = wait_for(lambda: list(tmp_path.glob("P01/*/report.html")))

    summary = json.loads((report.parent / "summary.json").read_text("utf-8"))
    assert summary["faults"] == 2 * ["the operator pressed stop"] + [
        "the console stopped answering"
    ]
    raw = mne.io.read_raw(report.parent / "raw.vhdr", verbose="error")
    assert raw.n_times == summary["samples"] > 5 * 250
