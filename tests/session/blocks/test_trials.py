"""Trials of continuous current, and the questions and waits around them."""

import numpy as np
import pandas as pd
import pytest
from scipy.signal import hilbert

import closedloop
from closedloop.store.reader import read_signals
from testbench.rigs.processes import started, wait_for, write_toml
from testbench.truths.phase import analytic, average_referenced, locking
from tests.kit.eeg import resting, saved
from tests.kit.experiments import PEAK, SHAM, TROUGH, dry_run
from tests.kit.steering import LABELS, RATE_HZ, steer
from tests.kit.terminal import terminal

MOOD = {"name": "mood", "text": "=How <b>well</b>?", "scale": [0, 10]}
TRIALS = {"kind": "stimulation", "duration_s": 14, "ramp_s": 1, "settle_s": 8, "repeats": 3}
TRIALS |= {"rest_s": 3, "conditions": [PEAK, TROUGH, SHAM], "instruction": "Count backwards"}
ASKING = [{"kind": "wait"}, {"kind": "rating", "questions": [MOOD], "forms": ["group"]}]


@pytest.fixture(scope="module")
def trials(tmp_path_factory):
    scenario = {"montage": "biosemi32", "artifact_ratio": 300, "electrode_drift": 0.002}
    return dry_run(tmp_path_factory.mktemp("trials"), [TRIALS], scenario, report=True)


def steps_of(session, *labels):
    stimulating = (each for each in session.summary["blocks"] if each["kind"] == "stimulation")
    return [each for each in stimulating if each["condition"] in labels]


def true_alpha(session):
    truth = read_signals(session.folder / "truth.vhdr")
    scalp = average_referenced(truth.get_data(session.summary["eeg_channels"]))
    return analytic(scalp[truth.ch_names.index("O1")], (8, 13), 250)


def test_only_the_first_current_settles(trials):
    first, *later = steps_of(trials, "peak", "trough")
    assert first["settling_s"] > 6
    assert [each["settling_s"] for each in later] == [0] * 5


def test_a_later_trial_is_locked_at_its_own_angle_from_its_first_seconds(trials):
    lags = np.angle(hilbert(trials.raw.get_data("tACS")[0]) / true_alpha(trials))
    misses = [
        lags[round(250 * (each["onset_s"] + 1)) :][: 250 * 5]
        - np.pi * (each["condition"] == "trough")
        for each in steps_of(trials, "peak", "trough")[1:]
    ]
    plv, offset_deg = locking(np.concatenate(misses))
    assert plv > 0.6
    assert abs(offset_deg) < 20


def test_a_conditions_trials_are_verified_together(trials):
    first, *_, last = steps_of(trials, "peak")
    assert not first["lock_verified"]
    assert last["lock_verified"]


def test_the_log_gives_each_commands_condition_and_angles(trials):
    sent = trials.stimulation.dropna(subset="target_deg")
    assert dict(sent.groupby("condition").target_deg.mean()) == {"peak": 0, "trough": 180}
    assert locking(np.radians(sent.estimated_deg - sent.target_deg))[0] > 0.8
    for each in steps_of(trials, "sham"):
        own = trials.stimulation[
            trials.stimulation.onset.between(each["onset_s"], each["onset_s"] + 14)
        ]
        assert own.onset[own.current_ma_pp > 0].max() < each["onset_s"] + 2.1


def test_the_analysis_gives_the_rhythm_around_each_trial(trials):
    table = pd.read_csv(trials.folder / "trials.tsv", sep="\t")
    assert table.condition.value_counts().to_dict() == {"peak": 3, "sham": 3, "trough": 3}
    sizes = 1e6 * np.abs(true_alpha(trials))
    after = [sizes[round(250 * (at + 14.5)) : round(250 * (at + 17))].mean() for at in table.onset]
    assert table.after.to_numpy() == pytest.approx(after, rel=0.15)
    steps = steps_of(trials, "peak", "trough", "sham")
    steady_s = [
        (each["onset_s"] + max(1, each.get("settling_s", 0)), each["onset_s"] + 13)
        for each in steps
    ]
    during = [sizes[round(250 * start) : round(250 * stop)].mean() for start, stop in steady_s]
    assert table.during.to_numpy() == pytest.approx(during, rel=0.3)  # AC-REG takes some of it
    locked = table.condition != "sham"
    assert (table.in_pauses / during)[locked].mean() == pytest.approx(1, abs=0.12)


def test_with_nobody_there_nothing_waits_and_no_answer_is_made_up(tmp_path):
    session = closedloop.run({"blocks": ASKING}, resting(2), tmp_path, report=False)
    assert session.summary["ended"] == "completed"
    assert list(session.ratings.name) == ["group", "sure", "mood"]
    assert session.ratings.answer.isna().all()


def typing(text):
    return [lambda host: host.keys.typed.extend(text)]


def test_answers_are_checked_saved_and_replayed(tmp_path):
    acts = {0.4: typing("5"), 0.8: typing("\n"), 1.0: typing("4\n"), 1.2: typing("2\n")}
    acts |= {1.4: typing("-\n"), 1.6: typing("1.0\n11\n\n"), 2.0: typing("19\b0\n")}
    blocks = [*ASKING, {"kind": "rating", "questions": [MOOD], "duration_s": 0.4}]
    session = steer({"blocks": blocks}, resting(4, RATE_HZ, LABELS), tmp_path / "first", acts)
    ratings = session.ratings.fillna({"answer": -1, "choice": "", "response_s": -1})
    assert list(ratings.answer) == [2, -1, 10, -1]
    assert list(ratings.choice) == ["Placebo", "", "", ""]
    assert list(ratings.response_s) == pytest.approx([0.4, -1, 0.6, -1])
    assert ratings.question[2] == MOOD["text"]
    again = closedloop.replay(session.folder, tmp_path / "again")
    assert again.ratings.equals(session.ratings)
    assert "&lt;b&gt;well" in (again.folder / "report.html").read_text("utf-8")


def test_the_operator_answers_in_a_terminal(tmp_path):
    protocol = write_toml(
        tmp_path / "ask.toml", {"blocks": [{"kind": "rating", "questions": [MOOD]}]}
    )
    source, log = saved(resting(120, labels=LABELS), tmp_path / "eeg_raw.fif"), tmp_path / "log"
    arguments = ["run", protocol, "--source", source, "--out", tmp_path / "out"]
    with terminal() as (press, keys), started(*arguments, log=log, stdin=keys) as process:
        wait_for(lambda: "From 0 to 10" in log.read_text("utf-8"))
        press("7\r")
        assert process.wait(90) == 0
    assert list(closedloop.Session(tmp_path / "out").ratings.answer) == [7]
