"""What is refused before any current flows, and what a participant's record does."""

import json
import os
import re
import signal
import time

import numpy as np
import pytest

import closedloop
from closedloop.stimulation.participant import Participant
from testbench.rigs.lab import PtyStimulator
from testbench.rigs.needs import need_posix
from testbench.rigs.processes import closedloop as command
from testbench.rigs.processes import started, wait_for, write_toml
from tests.kit.eeg import resting, saved

pytestmark = pytest.mark.usefixtures("precedence")

OPEN_LOOP = {"kind": "stimulation", "strategy": "open-loop", "frequency_hz": 10, "ramp_s": 0.5}
SHORT = {"blocks": [OPEN_LOOP | {"duration_s": 2}]}
BENCH = {"stimulator": "generator", "yes": True, "bench": True, "report": False}


@pytest.fixture(autouse=True)
def home(tmp_path, monkeypatch):
    monkeypatch.setenv("CLOSEDLOOP_HOME", str(tmp_path / "home"))


@pytest.fixture
def device():
    need_posix()
    with PtyStimulator("generator") as device:
        yield device


@pytest.mark.parametrize(
    ("protocol", "profile", "message"),
    [
        ("alpha-tacs", "trigger-box", "needs continuous current"),
        ("alpha-on-demand", "scpi-generator", "gives only bursts"),
        (SHORT, {"driver": "closedloop", "max_current_ma_pp": 0.5}, "limit of 0.5"),
        (SHORT, {"driver": "closedloop", "max_frequency_hz": 8}, "limit of 8"),
        (SHORT, {"driver": "closedloop", "max_minutes": 0.01}, "limit of 0.01"),
        (SHORT, {"driver": "closedlop"}, "Did you mean 'closedloop'"),
    ],
)
def test_what_a_device_cant_or_mustnt_give_is_refused(tmp_path, protocol, profile, message):
    with pytest.raises(closedloop.InputError, match=message):
        closedloop.run(protocol, "sim:default", tmp_path / "out", stimulator=profile)
    assert not (tmp_path / "out").exists()


def test_the_profiles_slew_limit_holds(tmp_path):
    profile = {"driver": "closedloop", "max_slew_ma_pp_per_s": 0.2}
    session = closedloop.run(SHORT, resting(3), tmp_path / "out", stimulator=profile, report=False)
    assert session.stimulation.current_ma_pp.max() == pytest.approx(0.2, abs=0.01)


@pytest.mark.parametrize(("missing", "message"), [("bench", "--bench"), ("yes", "must arm")])
def test_a_real_port_gets_no_byte_without_a_brain_and_a_person(tmp_path, device, missing, message):
    with pytest.raises(closedloop.InputError, match=message):
        closedloop.run(
            SHORT, resting(3), tmp_path / "out", port=device.port, **BENCH | {missing: False}
        )
    assert not device.received


def test_a_played_stream_is_no_brain(tmp_path, device):
    name, recording = f"played-{os.getpid()}", saved(resting(5), tmp_path / "rest_raw.fif")
    options = BENCH | {"bench": False}
    with started("play", recording, "--name", name, log=tmp_path / "log"):
        wait_for(lambda: "Serving" in (tmp_path / "log").read_text("utf-8"))
        with pytest.raises(closedloop.InputError, match="replayed or simulated"):
            closedloop.run(SHORT, f"lsl:{name}", tmp_path / "out", port=device.port, **options)
    assert not device.received


def test_a_bench_test_on_a_simulation_runs_in_real_time(tmp_path, device):
    scenario = write_toml(tmp_path / "small.toml", {"montage": "biosemi16", "rate_hz": 250})
    protocol = {"blocks": [OPEN_LOOP | {"duration_s": 3}]}
    session = closedloop.run(
        protocol, f"sim:{scenario}", tmp_path / "out", port=device.port, **BENCH
    )
    times, current = device.current()
    assert not session.summary["faults"]
    assert np.ptp(times[current != 0]) > 2.8
    assert np.ptp(current) == pytest.approx(1, abs=0.01)


def test_a_personal_cap_holds_and_the_day_adds_up(tmp_path, device):
    Participant("Zoë").set_cap(0.4, 10)
    Participant("Zoë").write("dose-earlier.json", {"until": "9999-01-01", "stimulated_s": 3597})
    Participant("Zoë").write("dose-past.json", {"until": "2020-01-01", "stimulated_s": 3600})
    options = BENCH | {"port": device.port}
    closedloop.run(SHORT, resting(3), tmp_path / "dry", participant="Zoë", report=False)
    closedloop.run(SHORT, resting(3), tmp_path / "first", participant="Zoë", **options)
    assert np.ptp(device.current()[1]) == pytest.approx(0.4, abs=0.01)
    with pytest.raises(closedloop.InputError, match="daily limit of 60"):
        closedloop.run(SHORT, resting(3), tmp_path / "second", participant=" ZOË", **options)


def test_a_killed_sessions_time_still_counts(tmp_path, device):
    protocol = write_toml(tmp_path / "long.toml", {"blocks": [OPEN_LOOP | {"duration_s": 30}]})
    flags = ["--source", saved(resting(30), tmp_path / "rest_raw.fif"), "--participant", "../P"]
    flags += ["--stimulator", "generator", "--port", device.port, "--yes", "--bench"]
    with started(
        "run", protocol, *flags, "--out", tmp_path / "out", log=tmp_path / "log"
    ) as process:
        wait_for(lambda: device.current()[1].any())
        time.sleep(2.5)
        process.send_signal(signal.SIGKILL)
        killed_s = time.monotonic()
    times, current = device.current()
    flowed_s = np.ptp(times[(current != 0) & (times < killed_s)])
    assert flowed_s <= Participant("../P").stimulated_today_s() < flowed_s + 5
    assert (
        json.loads((tmp_path / "out" / "summary.json").read_text("utf-8"))["ended"] == "unfinished"
    )
    reported = command("report", tmp_path / "out").stdout
    assert "it was cut off" in reported
    logged_s = float(re.search(r"up to 1 mA pp, for ([\d.]+) s in all", reported)[1])
    assert flowed_s - 0.5 < logged_s < flowed_s + 0.1


def test_a_damaged_record_is_not_taken_for_an_empty_one(tmp_path):
    Participant("P").set_cap(0.4, 10)
    next(Participant("P").folder.iterdir()).write_text("{")
    with pytest.raises(closedloop.InputError, match="limits are unknown"):
        Participant("P").cap_ma_pp()
