"""A lab's own script beside a real stimulator, with a terminal, an LSL stream and a serial line."""

import signal
import subprocess
import sys
import time

import numpy as np
import pytest

import closedloop
from testbench.rigs.lab import Amplifier, PtyStimulator
from testbench.rigs.needs import need_posix
from testbench.rigs.processes import wait_for
from tests.kit.eeg import resting
from tests.kit.streams import CAP_8, microvolts
from tests.kit.terminal import terminal

pytestmark = pytest.mark.usefixtures("precedence")

SCRIPT = """
import sys, time, closedloop
source, port, out = sys.argv[1:]
block = {"kind": "stimulation", "strategy": "open-loop", "frequency_hz": 10, "ramp_s": 0.5}
protocol = {"blocks": [block | {"duration_s": 200, "instruction": "Watch"}]}
with closedloop.start(protocol, source, out, stimulator="generator", port=port) as live:
    live.mark("target")
    print(live.view.instruction, flush=True)
    while live.running:
        time.sleep(0.01)
"""


def test_current_needs_arming_stops_though_the_script_hangs_and_ends_with_it(tmp_path):
    need_posix()
    log = tmp_path / "log"
    with (
        Amplifier(microvolts(150), CAP_8, 250) as amplifier,
        PtyStimulator("generator") as device,
        terminal() as (press, keys),
        log.open("w") as errors,
    ):
        command = [
            sys.executable,
            "-c",
            SCRIPT,
            f"lsl:{amplifier.name}",
            device.port,
            str(tmp_path / "out"),
        ]
        script = subprocess.Popen(command, stdin=keys, stdout=subprocess.PIPE, stderr=errors)

        def flowing():
            times, current = device.current()
            return (np.abs(current[times > time.monotonic() - 0.2]) > 0.45).any()

        def assert_ends_current(fault):
            wait_for(flowing, 30)
            fault_s = time.monotonic()
            fault()
            time.sleep(1.3)
            times, current = device.current()
            assert np.abs(current[times > fault_s + 1]).max() < 0.005

        try:
            wait_for(lambda: "Type 'arm'" in log.read_text())
            assert not device.received
            press("arm\n")
            assert script.stdout.readline() == b"Watch\n"
            wait_for(flowing, 30)
            script.send_signal(signal.SIGSTOP)
            assert_ends_current(lambda: press(" "))
            press("r")
            assert_ends_current(script.kill)
        finally:
            script.kill()
            script.communicate(timeout=60)  # which waits for the session's process too
    session = closedloop.Session(tmp_path / "out")
    assert session.summary["faults"] == ["the operator pressed stop"]
    assert session.summary["ended"] == "the operator ended the session"
    assert "target" in set(session.events.value)


def test_a_refusal_reaches_the_script(tmp_path):
    block = {"kind": "stimulation", "strategy": "open-loop", "frequency_hz": 10, "duration_s": 1}
    starting = closedloop.start(
        {"blocks": [block]}, resting(2), tmp_path, stimulator="generator", port="none"
    )
    with pytest.raises(closedloop.InputError, match="would follow no brain"), starting:
        pass


def test_a_script_answers_questions(tmp_path):
    blocks = [{"kind": "rating", "questions": [{"name": "a", "text": "Well?", "scale": [1, 5]}]}]
    with closedloop.start({"blocks": blocks}, resting(60), tmp_path, report=False) as live:
        assert live.view.asking
        live.answer(4)
        wait_for(lambda: not live.running)
    assert list(closedloop.Session(tmp_path).ratings.answer) == [4]
