"""`closedloop device` and `closedloop titrate`, in a terminal, with a device on a pty."""

import signal
import tomllib
from contextlib import contextmanager

import numpy as np
import pytest

from closedloop.errors import InputError
from closedloop.stimulation.participant import Participant
from closedloop.tools.hardware.device_check import check_device
from testbench.rigs.lab import Amplifier, PtyStimulator
from testbench.rigs.needs import need_posix
from testbench.rigs.processes import closedloop, started, wait_for
from tests.kit.terminal import terminal

pytestmark = pytest.mark.usefixtures("precedence")


@pytest.fixture(autouse=True)
def home(tmp_path, monkeypatch):
    need_posix()
    monkeypatch.setenv("CLOSEDLOOP_HOME", str(tmp_path / "home"))


@contextmanager
def conversation(folder, *arguments):
    log = folder / "log"
    with terminal() as (type_keys, stdin), started(*arguments, log=log, stdin=stdin) as process:

        def answer(question, keys, times=1):
            wait_for(lambda: log.read_text("utf-8").count(question) >= times, 40)
            type_keys(keys)

        yield answer
        process.wait(60)


def test_a_stop_key_ends_a_titration_and_saves_the_step_before(tmp_path):
    Participant("P01").set_cap(0.8, 10)
    Participant("P01").set_cap(0.05, 20)
    with PtyStimulator("generator") as device:
        flags = ["--port", device.port, "--participant", "P01", "--hold-s", 1]
        with conversation(tmp_path, "titrate", *flags) as answer:
            answer("Type 'arm'", "arm\n")
            answer("discomfort?", "no\n")
            wait_for(lambda: np.abs(device.current()[1]).max() > 0.06)
            answer("0.2 mA pp", " ")
    said = (tmp_path / "log").read_text("utf-8").partition("discomfort?")[2]
    assert "cap at 10 Hz is 0.1 mA pp" in said
    assert "A lower one stands" in said
    assert "0.05 mA pp, found at 20 Hz" in said


def test_titration_stops_at_the_first_report_and_saves_the_step_before(tmp_path):
    with PtyStimulator("generator") as device:
        flags = ["--port", device.port, "--participant", "P01", "--hold-s", 1]
        with conversation(tmp_path, "titrate", *flags) as answer:
            answer("Type 'arm'", "arm\n")
            answer("discomfort?", "no\n")
            answer("discomfort?", "perhaps\n", times=2)
        current = device.current()[1]
    assert Participant("P01").cap_ma_pp() == 0.1
    assert Participant("P01").stimulated_today_s() == pytest.approx(6, abs=1)
    assert (np.ptp(current), current[-1]) == (pytest.approx(0.2, abs=0.005), 0)


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_an_interrupted_titration_says_which_cap_stands(tmp_path, number):
    Participant("P01").set_cap(0.8, 10)
    log = tmp_path / "log"
    with PtyStimulator("generator") as device, terminal() as (type_keys, stdin):
        flags = ["--port", device.port, "--participant", "P01", "--hold-s", 1]
        with started("titrate", *flags, log=log, stdin=stdin) as process:
            wait_for(lambda: "Type 'arm'" in log.read_text("utf-8"))
            type_keys("arm\n")
            wait_for(lambda: "discomfort?" in log.read_text("utf-8"))
            process.send_signal(number)
            assert process.wait(60) == 130
    said = log.read_text("utf-8").partition("discomfort?")[2]
    assert "No new cap is saved" in said
    assert "their cap is 0.8 mA pp" in said
    assert Participant("P01").cap_ma_pp() == 0.8


def test_nothing_is_armed_by_a_mere_enter(tmp_path):
    with PtyStimulator("generator") as device:
        with conversation(
            tmp_path, "titrate", "--port", device.port, "--participant", "P"
        ) as answer:
            answer("Type 'arm'", "\n")
        assert not device.received
    assert "was not armed" in (tmp_path / "log").read_text("utf-8")


def test_a_wrong_gain_is_found_on_the_resistor(tmp_path):
    with PtyStimulator("generator") as device:
        flags = [
            "--stimulator",
            "generator",
            "--port",
            device.port,
            "--save",
            tmp_path / "ours.toml",
        ]
        with conversation(tmp_path, "device", *flags, "--resistor-ohm", 1000) as answer:
            answer("Type 'arm'", "arm\n")
            answer("Volts peak to peak", "1,25\n")
        assert np.ptp(device.current()[1]) == pytest.approx(0.5, abs=0.005)
    assert "The device answers in" in (tmp_path / "log").read_text("utf-8")
    assert tomllib.loads((tmp_path / "ours.toml").read_text("utf-8"))["gain_ma_per_v"] == 5


def loop_back(profile, gain, save):
    with (
        PtyStimulator(profile) as device,
        Amplifier(
            np.random.default_rng(0).normal(size=(30_000, 2)), ["Cz", "tACS"], 1000
        ) as amplifier,
    ):

        def wired(chunk, times):
            with device.lock:
                return chunk + [0, gain] * device.emulator.current(times - 0.023).real[:, None]

        amplifier.alter = wired
        return list(check_device(profile, device.port, None, (amplifier.name, "tACS"), save, True))


# A trigger's pulse is timed at half its height, which its 20 ms cycle reaches in a twelfth.
@pytest.mark.parametrize(("profile", "rise_ms"), [("generator", 0), ("trigger-box", 20 / 12)])
def test_the_loops_delay_is_measured_into_the_profile(tmp_path, profile, rise_ms):
    loop_back(profile, 1000, tmp_path / "ours.toml")
    measured = tomllib.loads((tmp_path / "ours.toml").read_text("utf-8"))
    assert measured["latency_ms"] == pytest.approx(23 + rise_ms, abs=3)


def test_swapped_leads_are_found():
    with pytest.raises(InputError, match="inverted"):
        loop_back("generator", -1000, None)


def test_a_port_that_is_not_there_is_named(tmp_path):
    done = closedloop("device", "--stimulator", "generator", "--port", tmp_path / "ttyNone")
    assert done.returncode == 1
    assert "can't be opened" in done.stderr
    assert "Traceback" not in done.stderr
