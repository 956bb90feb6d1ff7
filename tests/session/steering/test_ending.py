"""Ending an open-ended recording is a normal end. Cutting anything else short is not."""

import re
from contextlib import suppress

import numpy as np
import pytest

import closedloop
from testbench.rigs.processes import started, wait_for, write_toml
from tests.kit.eeg import resting, saved
from tests.kit.steering import ALPHA, LABELS, RATE_HZ, SIGNAL, logged, steer
from tests.kit.terminal import terminal

OPEN = {"kind": "rest"}
REST = {"kind": "rest", "duration_s": 2}
FEEDBACK = {  # which a recording runs in real time, if anyone watches
    "signal": SIGNAL,
    "biomarkers": {"alpha": ALPHA},
    "blocks": [{"kind": "calibration", "duration_s": 20}, {"kind": "feedback"}],
}
DONE, ABORTED = ("done", "completed"), ("aborted", "the operator ended the session")


@pytest.fixture(scope="module")
def eeg():
    return resting(60, RATE_HZ, LABELS)


def ending(session):
    return session.summary["states"][-1], session.summary["ended"]


def fail(host):
    host.fault = "no window"


@pytest.mark.parametrize(
    ("blocks", "acts", "expected"),
    [
        ([REST, OPEN], {3: ["quit"]}, DONE),
        ([REST, OPEN], {3: ["pause"], 4: ["quit"]}, DONE),
        ([REST, OPEN], {3: ["stop"], 4: ["quit"]}, DONE),
        ([REST, OPEN], {3: [fail], 4: ["resume"], 5: ["quit"]}, DONE),
        ([{"kind": "calibration"}], {21: ["quit"]}, DONE),
        ([REST, OPEN], {1: ["quit"]}, ABORTED),
        ([REST, OPEN], {2: ["quit"]}, ABORTED),
        ([REST, OPEN], {1: ["pause"], 2: [0], 3: ["quit"]}, ABORTED),
        ([REST, OPEN], {3: [fail], 4: ["quit"]}, ABORTED),
        ([REST, OPEN], {3: ["abort"]}, ABORTED),
        ([REST, REST], {3: ["quit"]}, ABORTED),
        ([{"kind": "calibration"}], {5: ["quit"]}, ABORTED),
    ],
)
def test_how_a_quit_ends_a_session_and_its_replay(eeg, tmp_path, blocks, acts, expected):
    session = steer({"blocks": blocks}, eeg, tmp_path / "first", acts)
    assert ending(session) == expected
    assert session.summary["samples"] == max(acts) * RATE_HZ
    by_choice = (max(acts), "ended the recording") in logged(session, "operator")
    assert by_choice == (expected == DONE)
    calibrated = blocks[0]["kind"] == "calibration" and expected == DONE
    assert (tmp_path / "first" / "calibration.npz").exists() == calibrated

    again = closedloop.replay(tmp_path / "first", tmp_path / "again", report=False)
    assert (again.summary["states"], ending(again)) == (session.summary["states"], expected)
    assert logged(again, "operator", "calibrated") == logged(session, "operator", "calibrated")
    assert np.array_equal(again.raw.get_data(), session.raw.get_data())


def test_q_in_a_terminal_ends_open_ended_feedback_with_status_0(eeg, tmp_path):
    words = ["run", write_toml(tmp_path / "open.toml", FEEDBACK), "--display", "terminal"]
    words += ["--source", saved(eeg, tmp_path / "rest_raw.fif"), "--out", tmp_path / "out"]
    log = tmp_path / "log"
    with terminal() as (press, stdin), started(*words, log=log, stdin=stdin) as process:
        wait_for(lambda: re.search("feedback .* recorded  open-ended", log.read_text("utf-8")))
        press("q")
        assert process.wait(120) == 0
    assert ending(closedloop.Session(tmp_path / "out")) == DONE
    for text in (log, tmp_path / "out" / "report.html"):
        assert "feedback → done" in text.read_text("utf-8")
        assert "s of EEG; completed." in text.read_text("utf-8")


@pytest.mark.parametrize(("crashes", "expected"), [(False, DONE), (True, ABORTED)])
def test_a_script_completes_it_by_leaving_its_block_but_not_by_crashing(
    eeg, tmp_path, crashes, expected
):
    with suppress(KeyError), closedloop.start(FEEDBACK, eeg, tmp_path, report=False) as live:
        wait_for(lambda: live.view.state == "feedback")
        if crashes:
            raise KeyError
    assert ending(closedloop.Session(tmp_path)) == expected
