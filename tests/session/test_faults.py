"""Faults during stimulation, through real processes, LSL and ptys."""

import json
import os
import signal
import time
from contextlib import ExitStack
from pathlib import Path

import mne
import numpy as np
import pytest

import closedloop
from closedloop.drivers.stimulators.frames import FrameKind, FrameReader
from testbench.rigs.firmware import firmware_on_pty
from testbench.rigs.lab import Amplifier, PtyStimulator
from testbench.rigs.needs import need_posix
from testbench.rigs.ni_card import PROFILE as NI_PROFILE
from testbench.rigs.ni_card import ServedCard
from testbench.rigs.processes import started, wait_for, write_toml
from testbench.rigs.screen import virtual_screen
from tests.kit.eeg import resting
from tests.kit.terminal import terminal

pytestmark = pytest.mark.usefixtures("precedence")

RATE_HZ = 250
LABELS = ["Fp1", "Fp2", "C3", "C4", "P3", "P4", "O1", "O2"]
SETTINGS = {"biomarkers": {"phase": {"kind": "phase", "channels": ["O1"], "band_hz": [8, 12]}}}
STIMULATION = {"kind": "stimulation", "duration_s": 40, "ramp_s": 0.5, "settle_s": 0.5}
BURSTS = STIMULATION | {"strategy": "phase-trigger", "min_interval_s": 0.15, "burst_cycles": 1}


@pytest.fixture(scope="module")
def calibration(tmp_path_factory):
    folder, protocol = tmp_path_factory.mktemp("calibration"), {"blocks": [{"kind": "calibration"}]}
    return closedloop.run(protocol, resting(30, labels=LABELS), folder, report=False).folder


class Lab:
    def __init__(self, stack, folder, calibration):
        self.stack, self.folder, self._calibration = stack, folder, calibration

    def stimulate(self, profile, *flags, **options):
        """Returns once current has flowed for a second with no fault.

        A machine that freezes for 200 ms rightly causes one, so that start is made again.
        """
        for attempt in "123":
            (folder := self.folder / attempt).mkdir()
            stack = self.stack.enter_context(ExitStack())
            self._start(stack, folder, profile, flags, options)
            wait_for(lambda: self.flowing() or self._has_failed(), 60)
            time.sleep(1)
            wait_for(lambda: self.flowing(time.monotonic() - 0.1) or self._has_failed(), 20)
            if not self._has_failed():
                return
            stack.close()
        pytest.fail(self.log.read_text())

    def _has_failed(self):
        return self.process.poll() is not None or (
            (self.out / "summary.json").exists() and self.faults()
        )

    def _start(self, stack, folder, profile, flags, options):
        self.out, self.log = folder / "session", folder / "log"
        eeg = 1e6 * resting(45, labels=LABELS, seed=1).get_data().T
        self.amplifier = stack.enter_context(Amplifier(eeg, LABELS, RATE_HZ))
        block = STIMULATION if profile in ("generator", "firmware", "ni-card") else BURSTS
        if profile == "ni-card":
            self.device = stack.enter_context(ServedCard(folder))
            profile = write_toml(folder / "profile.toml", NI_PROFILE)
            options = options | {"env": self.device.environment}
        elif profile == "firmware":
            profile, self.device = (
                "generator",
                stack.enter_context(firmware_on_pty(folder)),
            )
            self.device.current = lambda: np.array(self.device.output()) * [[1], [2]]
        else:
            self.device = stack.enter_context(PtyStimulator(profile))
        protocol = write_toml(folder / "protocol.toml", SETTINGS | {"blocks": [block]})
        arguments = ["--source", f"lsl:{self.amplifier.name}", "--calibration", self._calibration]
        arguments += ["--stimulator", profile, "--port", self.device.port, "--yes", *flags]
        running = started("run", protocol, *arguments, "--out", self.out, log=self.log, **options)
        self.process = stack.enter_context(running)

    def flowing(self, since_s=0):
        times, current = self.device.current()
        return (np.abs(current[times > since_s]) > 0.45).any()

    def commanded_after(self, time_s):
        data = b"".join(data for at_s, data in self.device.received if at_s > time_s)
        if type(self.device.emulator).__name__ == "GeneratorEmulator":
            return any(frame and frame.kind == FrameKind.SET for frame in FrameReader().feed(data))
        return b"*TRG" in data or b"\1" in data

    def faults(self):
        return json.loads((self.out / "summary.json").read_text("utf-8"))["faults"]

    def assert_safe_after(self, fault_s, noticed_s=0.0):
        """`noticed_s` is how long a reply may take to be missed."""
        streamed = self.amplifier.sent
        time.sleep(max(0, fault_s + 1.6 - time.monotonic()))
        times, current = self.device.current()
        assert np.abs(current[times > fault_s + 1]).max(initial=np.abs(current[-1])) < 0.005
        if isinstance(self.device, PtyStimulator):
            assert not self.commanded_after(fault_s + noticed_s + 0.25)
        self.process.kill()
        self.process.wait()
        assert mne.io.read_raw(self.out / "raw.vhdr", verbose="error").n_times > streamed - RATE_HZ
        assert "Traceback" not in self.log.read_text()


@pytest.fixture
def lab(tmp_path, calibration):
    need_posix()
    with ExitStack() as stack:
        yield Lab(stack, tmp_path, calibration)


def freeze(lab):
    lab.process.send_signal(signal.SIGSTOP)
    time.sleep(1.1)
    lab.process.send_signal(signal.SIGCONT)


def fill_the_disk(lab):
    import resource

    size = (lab.out / "raw.eeg").stat().st_size + 10
    resource.prlimit(lab.process.pid, resource.RLIMIT_FSIZE, (size, size))


def stall(lab):
    lab.amplifier.stalled = True
    time.sleep(0.6)
    lab.amplifier.stalled = False


# What happens, and the words in which the session names it.
FAULTS = {
    "port vanishes": (lambda lab: lab.device.unplug(), "port is gone"),
    "bytes dropped": (
        lambda lab: setattr(lab.device, "damage", lambda b: b[:2] + b[3:]),
        "stimulator|generator",
    ),
    "bytes corrupted": (
        lambda lab: setattr(lab.device, "damage", lambda b: b[:2] + b"#" + b[3:]),
        "stimulator|generator",
    ),
    "device resets": (lambda lab: lab.device.reset(), "stimulator|generator"),
    "device goes silent": (lambda lab: setattr(lab.device, "silent", True), "answer"),
    "LSL stalls": (stall, "stalled"),
    "NaN arrives": (
        lambda lab: setattr(lab.amplifier, "alter", lambda eeg, _: eeg * np.nan),
        "not numbers",
    ),
    "disk fills": (fill_the_disk, None),
    "SIGINT": (lambda lab: lab.process.send_signal(signal.SIGINT), None),
    "SIGTERM": (lambda lab: lab.process.send_signal(signal.SIGTERM), None),
    "SIGSTOP": (freeze, "stalled|stimulator|card"),
    "SIGKILL": (lambda lab: lab.process.kill(), None),
}
CASES = [
    *(("generator", fault) for fault in FAULTS),
    *(("firmware", fault) for fault in ("device resets", "SIGSTOP", "SIGKILL")),
    *(("ni-card", fault) for fault in ("SIGSTOP", "SIGKILL")),
    *(("scpi-generator", fault) for fault in ("device goes silent", "SIGKILL")),
    *(("trigger-box", fault) for fault in ("port vanishes", "LSL stalls", "SIGSTOP")),
]


@pytest.mark.parametrize(("profile", "fault"), CASES)
def test_a_fault_ends_the_current_and_keeps_the_recording(lab, profile, fault):
    cause, named = FAULTS[fault]
    lab.stimulate(profile)
    fault_s = time.monotonic()
    cause(lab)
    lab.assert_safe_after(fault_s, noticed_s=0.1 * (fault == "device goes silent"))
    if named:
        assert any(word in lab.faults()[0] for word in named.split("|"))


def test_ctrl_c_leaves_a_whole_session(lab):
    lab.stimulate(
        "generator", "--participant", "P01", env=os.environ | {"CLOSEDLOOP_HOME": str(lab.folder)}
    )
    lab.process.send_signal(signal.SIGINT)
    assert lab.process.wait(120) == 130
    session = closedloop.Session(lab.out)
    assert (session.summary["states"][-1], session.summary["ended"]) == ("aborted", "interrupted")
    assert session.raw.n_times == session.clean.n_times == session.summary["samples"]
    assert (lab.out / "report.html").exists()
    dose = json.loads(next(lab.folder.glob("participants/*/dose-*.json")).read_text())
    assert dose["stimulated_s"] == pytest.approx(np.ptp(session.stimulation.onset), abs=0.3)


def test_a_single_damaged_frame_and_a_lost_packet_pass(lab):
    lab.stimulate("generator")
    damages = iter([lambda data: data[:5] + b"#" + data[6:]])
    lab.device.damage = lambda data: next(damages, bytes)(data)
    blanks = iter([np.nan, np.nan])
    lab.amplifier.alter = lambda eeg, _: eeg * next(blanks, 1)
    time.sleep(1.5)
    assert lab.flowing(time.monotonic() - 0.2)
    assert not lab.faults()


def test_the_keyboard_stops_the_current_and_only_a_person_resumes_it(lab):
    type_keys, stdin = lab.stack.enter_context(terminal())
    lab.stimulate("generator", stdin=stdin)
    pressed_s = time.monotonic()
    type_keys(" ")
    time.sleep(1.5)
    assert not lab.commanded_after(pressed_s + 0.25)
    assert not lab.flowing(pressed_s + 0.5)
    type_keys("r")
    wait_for(lambda: lab.flowing(pressed_s + 1.5), timeout_s=10)
    type_keys("q")
    assert lab.process.wait(120) == 1
    states = closedloop.Session(lab.out).summary["states"]
    assert states == ["setup", "stimulation", "paused", "stimulation", "aborted"]


@pytest.mark.parametrize("how", ["pressed Escape", "has closed"])
def test_the_participants_window_stops_the_current(lab, how):
    screen = lab.stack.enter_context(virtual_screen(lab.folder))
    lab.stimulate("generator", "--display", "psychopy", env=screen.environment)
    if how == "pressed Escape":
        screen.press("Escape")
    else:
        pid = lab.process.pid
        os.kill(int(Path(f"/proc/{pid}/task/{pid}/children").read_text()), signal.SIGKILL)
    lab.assert_safe_after(time.monotonic())
    assert how in lab.faults()[0]
