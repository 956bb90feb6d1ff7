"""The record says what happened, also when a session is cut off, stopped or interrupted."""

import json
import shutil
import signal
import subprocess
import sys
from datetime import date

import mne
import pytest

import closedloop
from closedloop.eeg.stream import Event
from closedloop.feedback.allocation import read_key, seal, unblind
from testbench.rigs.needs import need_posix
from tests.kit.eeg import resting, saved
from tests.kit.steering import LABELS, RATE_HZ, logged, steer

BIOMARKERS = {"a": {"channels": ["O1"]}, "b": {"channels": ["O2"]}}
FEEDBACK = {"biomarkers": BIOMARKERS, "blocks": [{"kind": "feedback", "duration_s": 3}]}
STEADY = {"kind": "stimulation", "strategy": "open-loop", "frequency_hz": 10, "ramp_s": 1}
TEXTS = ["+left", "-3 dB", "n/a", "=1+1", "'quoted", "'=2", '"=3"', "Öl; a:b", "NA", "007"]


@pytest.fixture(scope="module")
def eeg():
    return resting(22, RATE_HZ, LABELS)


@pytest.fixture(scope="module")
def calibration(eeg, tmp_path_factory):
    protocol = {"cleaning": {"decomposition": "pca"}, "blocks": [{"kind": "calibration"}]}
    return closedloop.run(protocol, eeg, tmp_path_factory.mktemp("rest"), report=False).folder


def page(folder):
    return closedloop.report(folder).read_text("utf-8")


def test_the_report_of_a_session_that_was_cut_off_has_its_current(eeg, tmp_path):
    blocks = [STEADY | {"duration_s": 3}, {"kind": "rest", "duration_s": 1}]
    blocks.append(STEADY | {"duration_s": 15, "current_ma_pp": 1.5})

    def copy_the_disk(host):
        host.running.loop.equipment.writer.flush(now=True)
        shutil.copytree(tmp_path / "whole", tmp_path / "cut")

    steer({"blocks": blocks}, eeg, tmp_path / "whole", {10: [copy_the_disk]})
    text = page(tmp_path / "cut")
    assert "up to 1 mA pp, for 2.8 s in all." in text
    assert "up to 1.5 mA pp, for 5.9 s in all. The session was cut off in this block." in text
    assert "asked for 1.5 mA pp" in text
    assert "Stimulation in block 3" in text
    assert "cut off in this block" not in page(tmp_path / "whole")


def test_a_stop_in_feedback_is_no_fault_and_is_replayed(eeg, calibration, tmp_path):
    acts = {1: ["stop"], 2: ["resume"]}
    session = steer(FEEDBACK, eeg, tmp_path / "first", acts, calibration=calibration)
    again = closedloop.replay(session.folder, tmp_path / "again", report=False)
    for each in (session, again):
        assert each.summary["faults"] == []
        assert each.summary["states"] == ["setup", "feedback", "paused", "feedback", "done"]
        assert logged(each, "operator", "fault")[0] == (1, "the operator pressed stop")


def test_an_opened_key_is_no_blinding_and_cannot_be_closed_again(eeg, calibration, tmp_path):
    groups = seal(key := tmp_path / "study.key", 4, "P").groups()
    protocol = FEEDBACK | {"control": {"biomarker": "b", "key": str(key)}}
    options = {"calibration": calibration, "report": False}
    before = closedloop.run(protocol, eeg, tmp_path / "before", participant="P01", **options)
    assert unblind(key).groups() == read_key(key).groups() == groups
    after = closedloop.run(protocol, eeg, tmp_path / "after", participant="P02", **options)
    assert "Yes, by a sealed key" in page(before.folder)
    assert f"No: the session ran after the key was opened on {date.today()}" in page(after.folder)
    assert "no longer blind" in closedloop.check(protocol)
    closedloop.study([before.folder, after.folder], tmp_path / "study.html", key)
    assert "No: 1 of 2 sessions ran after" in (tmp_path / "study.html").read_text("utf-8")

    stored = json.loads(key.read_text())
    for opened in (None, "2999-01-01"):
        key.write_text(json.dumps(stored | {"opened": opened}))
        with pytest.raises(closedloop.InputError, match="has been changed"):
            closedloop.check(protocol)
    key.write_text(json.dumps(stored | {"id": before.summary["key_id"]}))  # as first released
    assert read_key(key).opened == stored["opened"]


def test_a_session_with_no_window_reports_none_under_any_biomarkers_name(
    eeg, calibration, tmp_path
):
    names = ["-alpha", "n/a", "'=b"]
    protocol = FEEDBACK | {"biomarkers": dict.fromkeys(names, BIOMARKERS["a"])}
    session = closedloop.run(protocol, eeg, tmp_path, calibration=calibration, report=False)
    assert list(session.biomarkers) == ["onset", *names]
    assert "window was open" in (text := page(tmp_path))
    assert "Displays: bar" not in text


@pytest.mark.filterwarnings("ignore:Encountered unsupported non-voltage units")
def test_markers_and_labels_come_back_from_the_session_its_replay_and_its_exports(eeg, tmp_path):
    raw = eeg.copy().rename_channels({"Fp1": "Öhr", "Fp2": "=A1"})
    raw.set_annotations(mne.Annotations(range(1, len(TEXTS) + 1), 0, TEXTS))
    session = closedloop.run({"blocks": [{"kind": "rest"}]}, raw, tmp_path / "first", report=False)
    again = closedloop.replay(session.folder, tmp_path / "again", report=False)
    for each in (session, again):
        assert [text for _, text in logged(each, "marker")] == TEXTS

    closedloop.export(session.folder, fif=tmp_path / "fif", bids=tmp_path / "bids", subject="1")
    fif = mne.io.read_raw(tmp_path / "fif" / "recorded_raw.fif", verbose="error")
    assert set(TEXTS) <= set(fif.annotations.description)
    assert fif.ch_names[0] == "Ohr"
    assert json.loads(fif.info["description"].partition(": ")[2]) == {"Öhr": "Ohr"}
    tables = [*(tmp_path / "bids").rglob("*.tsv"), session.folder / "events.tsv"]
    cells = [
        cell for path in tables for cell in path.read_text("utf-8").replace("\n", "\t").split("\t")
    ]
    assert {"'=1+1", "'=A1", "'n/a"} <= set(cells)
    assert not [cell for cell in cells if cell.startswith(("=", "+", '"='))]
    sidecar = next((tmp_path / "bids" / "sub-1").rglob("*_eeg.json"))
    assert json.loads(sidecar.read_text("utf-8"))["Manufacturer"] == "n/a"


@pytest.mark.parametrize("how", ["moved", "deleted", "replaced"])
def test_a_folder_that_goes_ends_the_session_at_once(eeg, tmp_path, how):
    need_posix()  # Windows won't move a folder with open files
    out, hosts = tmp_path / "out", []

    def take_away(host):
        hosts.append(host)
        writer = host.running.loop.equipment.writer
        writer.flush(now=True)
        shutil.rmtree(out) if how == "deleted" else out.rename(tmp_path / "moved")
        if how == "replaced":
            shutil.copytree(tmp_path / "moved", out, ignore=shutil.ignore_patterns("*.json"))
        host.running.loop.log(Event(0, "marker", "so that there is something to write"))
        writer.flush(now=True)

    with pytest.raises(closedloop.InputError, match="was moved or deleted") as refusal:
        steer({"blocks": [STEADY | {"duration_s": 20}]}, eeg, out, {2: [take_away]})
    assert "space" not in str(refusal.value)
    assert hosts[0].running.loop.samples < 2.1 * RATE_HZ
    assert not (out / "summary.json").exists()
    if how != "deleted":
        assert closedloop.Session(tmp_path / "moved").raw.n_times >= 2 * RATE_HZ


SCRIPT = """
import os, sys, closedloop
number = int(sys.argv[1])
def interrupting(moment):
    os.kill(os.getpid(), number)
closedloop.register("strategy", "interrupting", lambda setup: interrupting)
block = {"kind": "stimulation", "strategy": "interrupting", "duration_s": 5}
for name in ("first", "second"):
    closedloop.run({"blocks": [block]}, "rest_raw.fif", name, report=False)
"""


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_reaches_the_script_once_the_folder_is_whole(eeg, tmp_path, number):
    need_posix()
    saved(eeg, tmp_path / "rest_raw.fif")
    command = [sys.executable, "-c", SCRIPT, str(int(number))]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, timeout=200)
    session = closedloop.Session(tmp_path / "first")
    assert done.returncode == -number
    assert session.summary["ended"] == "interrupted"
    assert session.raw.n_times == session.summary["samples"]
    assert not (tmp_path / "second").exists()
