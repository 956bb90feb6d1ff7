"""What the operator is told before real current, and how a participant's record is shared."""

import time

import pytest

import closedloop
from closedloop.launch.new_session import RunFlags, conduct
from closedloop.stimulation.command import Request
from closedloop.stimulation.dose_log import DoseLog
from closedloop.stimulation.participant import Participant, similar_ids
from testbench.rigs.processes import wait_for
from tests.kit.dosimeter import Dosimeter
from tests.kit.eeg import resting
from tests.kit.steering import Steering

STEADY = {"kind": "stimulation", "strategy": "open-loop", "frequency_hz": 10, "duration_s": 2}
PHASE = {"p": {"kind": "phase", "channels": ["O1"], "band_hz": [8, 12]}}


@pytest.fixture(autouse=True)
def home(tmp_path, monkeypatch):
    monkeypatch.setenv("CLOSEDLOOP_HOME", str(tmp_path / "home"))


@pytest.fixture
def question(tmp_path):
    """Gives the text of the arming question, which is declined, so the port is never opened."""

    def question(protocol=None, source=None, stimulator="generator", **options):
        host, lines = Steering({}), []
        host.arming = lines.extend
        protocol = {"blocks": [STEADY]} | (protocol or {})
        options |= {"stimulator": stimulator, "port": str(tmp_path / "port"), "bench": True}
        with pytest.raises(closedloop.InputError, match="was not armed"):
            conduct(protocol, source or resting(3), tmp_path / "out", host, RunFlags(**options))
        return " ".join(lines)

    return question


def test_arming_says_whether_the_person_was_titrated_and_where_the_record_is(question, tmp_path):
    assert "a shared folder may not be mounted" in question(participant="P01")
    for name in ("P01", "P02", "P10"):
        Participant(name).set_cap(0.4, 10)
    right, mistyped = (question(participant=name) for name in ("p01", "P1"))
    assert "their cap is 0.4 mA pp, found at 10 Hz" in right
    assert str(Participant("P01").folder) in right
    assert "Similar" not in right
    assert "P1 is NOT titrated" in mistyped
    assert f"no record yet in {tmp_path / 'home' / 'participants'}" in mistyped
    assert "records of their own: P01." in mistyped


@pytest.mark.parametrize(
    ("name", "similar"),
    [("PO2", ["P02"]), ("sub-001", ["P01", "S_1"]), ("Zoe", ["Zoë"]), ("P03", []), ("Max", [])],
)
def test_ids_that_may_mean_one_person_are_told_from_others(name, similar):
    assert similar_ids(name, ["P01", "P02", "P11", "S_1", "Zoë"]) == similar


def test_a_protocol_can_demand_titration(question, tmp_path):
    demand = {"safety": {"require_titration": True}, "blocks": [STEADY]}
    Participant("P01").set_cap(0.4, 10)
    assert "held to their personal cap" in question(demand, participant="P01")
    real = {"stimulator": "generator", "port": str(tmp_path / "port"), "yes": True, "bench": True}
    for name, words in (("P1", "records of their own: P01"), (None, "Give --participant")):
        with pytest.raises(closedloop.InputError, match=f"needs a titrated participant.*{words}"):
            closedloop.run(demand, resting(3), tmp_path / "out", participant=name, **real)
    assert closedloop.run(demand, resting(3), tmp_path / "dry", report=False).stimulation.size


def test_arming_states_the_interval_and_the_count_of_pulses(question):
    block = {"kind": "stimulation", "strategy": "phase-trigger", "duration_s": 2}
    protocol = {"biomarkers": PHASE, "blocks": [{"kind": "calibration", "duration_s": 20}, block]}
    box, tms = (
        question(protocol, resting(23), each) for each in ("trigger-box", "tms-single-pulse")
    )
    assert "at least 1 s apart, and their number has NO limit" in box
    assert "If the triggers fire a TMS coil" in box
    assert "at least 3 s apart, and at most 600 are given" in tms
    assert "1 s apart, which the limit overrules" in tms


def test_arming_names_the_guards_that_cannot_run(question):
    closedloop.register("strategy", "blind", lambda setup: lambda moment: None)
    asked = question({"blocks": [STEADY | {"strategy": "blind"}]})
    assert "With no calibration" in asked
    assert "With no reference channel" in asked
    assert "nothing checks that there is a rhythm" in asked
    assert "'Fz' is not in mA" in question({"signal": {"stimulation_reference": "Fz"}})


def test_two_sessions_at_once_share_the_daily_total():
    person, meters = Participant("P01"), [Dosimeter(), Dosimeter()]
    person.write("dose-earlier.json", {"until": "9999-01-01", "stimulated_s": 3580})
    logs = [DoseLog(person, meter.gate) for meter in meters]
    for meter in meters:
        meter.gate.begin(1, 1)
        meter.run(lambda at_s: Request(1, 10), 9)
    wait_for(lambda: person.stimulated_today_s() > 3598, 10)
    time.sleep(1.5)  # until each has read the other's
    for meter, log in zip(meters, logs, strict=True):
        meter.run(lambda at_s: Request(1, 10), 9)
        log.close()
        assert meter.gate.fault == "the limit on stimulation time is reached"
    assert 3598 <= person.stimulated_today_s() <= 3600


def test_check_states_the_interval_that_will_hold():
    block = {"kind": "stimulation", "strategy": "phase-trigger", "duration_s": 9}
    protocol = {"biomarkers": PHASE, "safety": {"max_pulses": 5}, "blocks": [block]}
    assert "are at least 1 s apart, and at most 5 are given" in closedloop.check(protocol)
