"""Pauses, skips and stops."""

import pytest

import closedloop
from tests.kit.eeg import resting
from tests.kit.steering import ALPHA, LABELS, RATE_HZ, SIGNAL, logged, steer

CURRENT = {"kind": "stimulation", "strategy": "open-loop", "frequency_hz": 10, "duration_s": 4}
CURRENT |= {"ramp_s": 0.5}
REST = {"kind": "rest", "duration_s": 4}


@pytest.fixture(scope="module")
def eeg():
    return resting(30, RATE_HZ, LABELS)


def flowed(session, start_s, stop_s):
    sent = session.stimulation
    return sent[sent.sent.between(start_s, stop_s)].current_ma_pp.gt(0).any()


def test_a_pause_stops_the_current_and_the_clock_and_is_no_fault(eeg, tmp_path):
    session = steer({"blocks": [CURRENT]}, eeg, tmp_path, {1: ["pause"], 3: ["resume"]})
    assert logged(session, "operator", "fault") == [(1, "paused"), (3, "resumed")]
    assert session.summary["states"] == ["setup", "stimulation", "paused", "stimulation", "done"]
    assert session.summary["faults"] == []
    assert session.summary["samples"] == 6 * RATE_HZ
    assert [flowed(session, *span) for span in ((0, 1), (1, 3), (3, 6))] == [True, False, True]


def test_a_fault_during_a_pause_is_shown_and_logged(eeg, tmp_path):
    acts = {1: ["pause"], 2: [lambda guest: setattr(guest, "fault", "no window")], 3: ["resume"]}
    session = steer({"blocks": [CURRENT]}, eeg, tmp_path, acts)
    assert logged(session, "fault") == [(2, "no window")]
    assert session.summary["faults"] == ["no window"]
    assert [session.reasons[at] for at in (1.6, 2.6, 3.6)] == [
        "the operator paused the session",
        "no window",
        None,
    ]


@pytest.mark.parametrize("orders", [["stop", "resume", 0], [0, "resume", "stop"]])
def test_a_stop_wins_over_all_that_comes_with_it(eeg, tmp_path, orders):
    acts = {1: ["pause"], 2: orders, 4: ["quit"]}
    session = steer({"blocks": [CURRENT, CURRENT]}, eeg, tmp_path, acts)
    assert session.summary["states"] == ["setup", "stimulation", "paused", "aborted"]
    assert len(session.summary["blocks"]) == 1
    assert not flowed(session, 1, 9)


def test_a_double_click_skips_one_step(eeg, tmp_path):
    session = steer({"blocks": [REST] * 3}, eeg, tmp_path, {1: [0, 0], 2: [0]})
    assert [each["duration_s"] for each in session.summary["blocks"]] == [1, 4, 4]
    assert logged(session, "operator") == [(1, "skipped rest in block 1")]


@pytest.mark.parametrize("acts", [{1: ["pause"], 2: [0]}, {4: ["pause"]}])
def test_a_pause_outlasts_its_step_and_no_current_starts_before_a_resume(eeg, tmp_path, acts):
    session = steer({"blocks": [REST, CURRENT]}, eeg, tmp_path, acts | {5: ["resume"]})
    assert not flowed(session, 0, 5)
    assert flowed(session, 5, 9)
    assert (session.summary["ended"], session.summary["samples"]) == ("completed", 9 * RATE_HZ)


def test_a_cap_that_recovers_does_not_end_the_operator_s_pause(eeg, tmp_path):
    broken = eeg.get_data()
    broken[:, 21 * RATE_HZ : 24 * RATE_HZ] = 0
    source = type(eeg)(broken, eeg.info, verbose="error")
    blocks = [{"kind": "calibration", "duration_s": 20}, REST]
    session = steer({"blocks": blocks}, source, tmp_path, {20.4: ["pause"], 29: ["quit"]})
    assert session.summary["faults"] == ["too many channels are bad"]
    assert session.summary["states"][-2:] == ["paused", "aborted"]
    assert session.reasons[28] == "the operator paused the session"


def test_a_calibration_is_skipped_only_once_it_is_long_enough(eeg, tmp_path):
    blocks = [{"kind": "calibration", "duration_s": 60}, REST]
    session = steer({"blocks": blocks}, eeg, tmp_path, {5: [0], 22: [0]})
    [(onset, why)] = logged(session, "refused")
    assert onset == 5
    assert "has 5 s of EEG, and needs 20 s" in why
    assert [onset for onset, _ in logged(session, "calibrated")] == [22]


def test_a_session_with_a_skipped_trial_is_refused_as_a_donor(eeg, tmp_path):
    trials = {"kind": "feedback", "duration_s": 2, "repeats": 2}
    protocol = {"signal": SIGNAL, "biomarkers": {"alpha": ALPHA}}
    protocol["blocks"] = [{"kind": "calibration", "duration_s": 20}, trials]
    steer(protocol, eeg, tmp_path, {21: [1]})
    with pytest.raises(closedloop.InputError, match=r"block 2, round 1.*skipped"):
        closedloop.check(protocol | {"control": {"sessions": [str(tmp_path)]}})
