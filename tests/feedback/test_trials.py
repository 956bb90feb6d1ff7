"""Trials, controls and blinding, in whole sessions."""

import json
import re

import numpy as np
import pandas as pd
import pylsl
import pytest

import closedloop
from closedloop.feedback.allocation import read_key, seal
from testbench.rigs.processes import closedloop as command
from testbench.rigs.processes import wait_for, write_toml
from tests.kit.eeg import resting, saved

CONDITIONS = [
    {"label": "up", "cue": "More"},
    {"label": "down", "cue": "Less", "direction": "down"},
    {"label": "blind", "transfer": True},
]
TRIALS = {"kind": "feedback", "duration_s": 3, "repeats": 2, "cue_s": 0.4, "rest_s": 0.6}
PROTOCOL = {
    "signal": {"chunk_ms": 40},
    "biomarkers": {
        "alpha": {"channels": ["O1"]},
        "beta": {"channels": ["Fz"], "band_hz": [18, 24]},
    },
    "blocks": [TRIALS | {"conditions": CONDITIONS}],
}


@pytest.fixture(scope="module")
def pilot(tmp_path_factory):
    folder = tmp_path_factory.mktemp("pilot")
    return closedloop.run(PROTOCOL, resting(25, seed=1), folder, calibration=resting())


def attend(pilot, folder, control, source=None, protocol=PROTOCOL, **options):
    source, options = source or resting(25, seed=2), {"report": False} | options
    return closedloop.run(
        protocol | {"control": control}, source, folder, calibration=pilot.folder, **options
    )


def shown(session, folder=""):
    table = pd.read_csv(session.folder / folder / "feedback.tsv", sep="\t")
    blocks = [session.summary["blocks"][step] for step in table.step]
    trials = [(each["repeat"], each["condition"]) for each in blocks]
    return table.assign(trial=trials).sort_values(["trial", "elapsed_s"], ignore_index=True)


def test_each_trial_follows_its_cue(pilot):
    cues, trials = (pilot.events.query(f"kind == '{kind}'") for kind in ("cue", "trial"))
    assert list(cues.value) == list(trials.value)
    assert sorted(trials.value) == ["blind", "blind", "down", "down", "up", "up"]
    np.testing.assert_allclose(trials.onset, 0.4 + 4 * np.arange(6))
    assert "blind (no feedback)" in (pilot.folder / "report.html").read_text("utf-8")


def test_the_level_follows_each_conditions_direction(pilot):
    table = shown(pilot).merge(pilot.biomarkers, on="onset")
    up, down = (table[[trial[1] == label for trial in table.trial]] for label in ("up", "down"))
    assert down.level.corr(down.alpha) < -0.7 < 0.7 < up.level.corr(up.alpha)


def test_a_yoked_sham_shows_the_donors_trials_in_its_own_order(pilot, tmp_path):
    sham = attend(pilot, tmp_path, {"sessions": [str(pilot.folder)]}, seed=4)
    orders = [list(each.events.query("kind == 'trial'").value) for each in (sham, pilot)]
    assert orders[0] != orders[1]
    assert (shown(sham).level == shown(pilot).level).mean() > 0.98
    assert sham.summary["group"] == "sham"


def test_a_sham_stops_for_the_participants_own_artifacts(pilot, tmp_path):
    raw = resting(25, seed=2)
    raw[:, 1100:1900] = raw.get_data()[:, 1100:1900] + 25e-6 * np.random.default_rng(0).normal(
        size=(19, 800)
    )
    table = shown(attend(pilot, tmp_path, {"sessions": [str(pilot.folder)]}, raw)).query(
        "4.7 < onset < 7.3"
    )
    assert (table.level.nunique(), table.rewarded.sum()) == (1, 0)


def test_a_control_band_is_shown_in_place_of_the_trained_one(pilot, tmp_path):
    sham = attend(pilot, tmp_path, {"biomarker": "beta"})
    table = shown(sham).merge(sham.biomarkers, on="onset")
    up = table[[trial[1] == "up" for trial in table.trial]]
    assert up.level.corr(up.beta) > 0.6 > 0.4 > abs(up.level.corr(up.alpha))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"duration_s": 4}, "too short"),
        ({"repeats": 3}, "too short"),
        ({"biomarker": "beta"}, "another protocol"),
    ],
)
def test_a_donor_that_doesnt_fit_is_refused(pilot, tmp_path, change, message):
    protocol = PROTOCOL | {"blocks": [PROTOCOL["blocks"][0] | change]}
    with pytest.raises(closedloop.InputError, match=message):
        attend(pilot, tmp_path / "out", {"sessions": [str(pilot.folder)]}, protocol=protocol)
    assert not (tmp_path / "out").exists()


def test_on_the_same_eeg_only_the_sealed_folder_tells_the_groups_apart(pilot, tmp_path):
    groups = seal(tmp_path / "key", 2, "P").groups()
    control = {"sessions": [str(pilot.folder)], "key": str(tmp_path / "key")}
    one, other = (
        attend(pilot, tmp_path / name / "s", control, participant=name, report=True)
        for name in groups
    )
    told = [(each.folder / "sealed" / "group.txt").read_text().strip() for each in (one, other)]
    assert told == list(groups.values())
    assert shown(one, "sealed").level.corr(shown(other, "sealed").level) < 0.5

    def content(session, name):
        if name == "summary.json":
            by_the_clock = ("participant", "started", "compute_ms", "busy_ms")
            return {key: value for key, value in session.summary.items() if key not in by_the_clock}
        data = (session.folder / name).read_bytes()
        # The report has the id, the time of day and compute times; an archive has its date.
        return (
            re.sub(rb"P0\d|\d+\.\d\d ms|<td>\d+\.\d\d<|\d\d:\d\d:\d\d", b"", data)
            if name == "report.html"
            else len(data)
            if name.endswith(".npz")
            else data
        )

    names = [path.name for path in one.folder.iterdir() if path.is_file()]
    assert "feedback.tsv" not in names
    assert [name for name in names if content(one, name) != content(other, name)] == []


def test_a_blinded_operator_sees_no_feedback(pilot, tmp_path):
    assert command("allocate", 4, "--out", tmp_path / "key").returncode == 0
    blinded = PROTOCOL | {"control": {"biomarker": "beta", "key": "key"}}
    protocol = write_toml(tmp_path / "protocol.toml", blinded)
    flags = [
        "--source",
        saved(resting(25), tmp_path / "rest_raw.fif"),
        "--calibration",
        pilot.folder,
    ]
    done = command("run", protocol, *flags, "--participant", "p03", "--out", tmp_path / "out")
    assert "what was shown is sealed" in done.stdout
    assert not re.search("sham|real|reward|#", done.stdout + done.stderr, re.IGNORECASE)
    assert command("unblind", tmp_path / "key").returncode == 1
    assert read_key(tmp_path / "key").opened is None


def test_a_key_is_balanced_hides_its_groups_and_notices_a_change(tmp_path):
    groups = list(seal(tmp_path / "key", 40, "P").groups().values())
    assert groups.count("real") == groups.count("sham") == 20
    assert np.abs(np.cumsum([1 if group == "real" else -1 for group in groups])).max() <= 3
    assert groups != list(seal(tmp_path / "other", 40, "P").groups().values())
    stored = json.loads((tmp_path / "key").read_text())
    assert "sham" not in str(stored)
    (tmp_path / "key").write_text(json.dumps(stored | {"participants": stored["participants"][1:]}))
    with pytest.raises(closedloop.InputError, match="has been changed"):
        read_key(tmp_path / "key")


def test_a_script_gets_views_and_its_markers_go_out_on_lsl(pilot, tmp_path):
    short = TRIALS | {"duration_s": 1, "cue_s": 2, "conditions": CONDITIONS[:1]}
    protocol = PROTOCOL | {"signal": {"publish": True}, "blocks": [short]}
    views, heard = [], []
    with closedloop.start(
        protocol, resting(9), tmp_path, calibration=pilot.folder, report=False
    ) as live:
        inlet = pylsl.StreamInlet(pylsl.resolve_byprop("name", "closedloop-markers", timeout=10)[0])
        inlet.info(10), inlet.open_stream(10)
        wait_for(lambda: live.view.state == "feedback")
        live.mark("flash")
        while live.running:
            views.append(live.view)
            heard += [text for (text,) in inlet.pull_chunk(0.02)[0]]
            live.flipped()
    assert {"flash", "cue: up", "trial: up", "state: rest"} <= set(heard)
    assert {(view.instruction, view.level is None) for view in views} == {
        ("More", True),
        ("Raise the bar above the line", False),
        ("", True),
    }
    summary = closedloop.Session(tmp_path).summary
    assert (summary["ended"], summary["display"]["delay_ms_p50"] > 0) == ("completed", True)
