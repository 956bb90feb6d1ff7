"""The session folder and its report, against the documented formats."""

import json
import shutil

import mne
import numpy as np
import pandas as pd
import pytest
from transitions import MachineError

import closedloop
from closedloop.session.states import StateMachine
from tests.kit.eeg import resting

HOSTILE = "<script>alert(1)</script> $x^{ & é"
PROTOCOL = {
    "description": HOSTILE,
    "signal": {"chunk_ms": 20},
    "biomarkers": {HOSTILE: {"channels": ["O1"]}, "phase": {"kind": "phase", "channels": ["O1"]}},
    "blocks": [
        {"kind": "calibration", "duration_s": 24},
        {"kind": "feedback", "duration_s": 6},
        {"kind": "stimulation", "duration_s": 6, "ramp_s": 1, "settle_s": 2},
        {"kind": "rest"},
    ],
}


@pytest.fixture(scope="module")
def source():
    notes = mne.Annotations([3, 26], [0, 0], ["=SUM(A1)", "tab\tand, comma"])
    return resting(blinks=10).rename_channels({"T7": "EEG T3-REF"}).set_annotations(notes)


@pytest.fixture(scope="module")
def folder(source, tmp_path_factory):
    out = tmp_path_factory.mktemp("session")
    return closedloop.run(PROTOCOL, source, out, participant=HOSTILE).folder


def table(path):
    return pd.read_csv(path, sep="\t", na_values="n/a")


def test_raw_holds_every_sample_under_the_sources_labels(source, folder):
    raw = mne.io.read_raw(folder / "raw.vhdr")
    assert raw.ch_names == source.ch_names
    np.testing.assert_allclose(raw.get_data(), source.get_data(), rtol=1e-6)


def test_clean_is_sample_for_sample_under_standard_labels(source, folder):
    clean = mne.io.read_raw(folder / "clean.vhdr")
    assert (clean.n_times, clean.ch_names[7]) == (source.n_times, "T7")
    np.testing.assert_allclose(clean.get_data().mean(axis=0), 0, atol=1e-10)


def test_biomarkers_have_a_row_a_chunk_and_start_after_calibration(folder):
    rows = table(folder / "biomarkers.tsv")
    assert list(rows) == ["onset", HOSTILE, "phase"]
    np.testing.assert_allclose(rows.onset, np.arange(4, 10_000, 5) / 250)
    assert rows.phase[rows.onset < 24].isna().all()
    assert rows.phase[rows.onset > 25].between(-180, 180).all()


def test_the_summary_tells_how_it_went(folder):
    summary = json.loads((folder / "summary.json").read_text("utf-8"))
    assert summary["states"] == ["setup", "calibration", "feedback", "stimulation", "rest", "done"]
    assert (summary["format"], summary["samples"], summary["ended"]) == (1, 10_000, "completed")
    assert 0 < summary["compute_ms"]["feedback"]["p50"] <= summary["compute_ms"]["feedback"]["p99"]


def test_the_log_tells_commanded_from_acknowledged(folder):
    log = table(folder / "stimulation.tsv")
    assert set(log.outcome) == {"acknowledged"}
    assert log.onset.between(30, 36.1).all()
    assert log.current_ma_pp.max() == log.reported_ma_pp.max() == 1
    assert log.current_ma_pp.iloc[-1] == 0
    assert (log.sent < log.onset).all()


def test_users_text_stays_text(folder):
    page = (folder / "report.html").read_text("utf-8")
    assert "<script" not in page
    assert "&lt;script&gt;alert(1)" in page
    markers = table(folder / "events.tsv").query("kind == 'marker'")
    assert list(markers.value) == ["'=SUM(A1)", "tab and, comma"]


def test_the_report_is_self_contained(folder):
    page = (folder / "report.html").read_text("utf-8")
    assert page.count("<img") == page.count('src="data:image/png') >= 4
    assert "eyes: power follows the EOG" in page


def test_a_folder_cut_off_in_mid_write_still_reports(folder, tmp_path):
    shutil.copytree(folder, tmp_path / "cut")
    for name in ("raw.eeg", "clean.eeg", "biomarkers.tsv", "quality.tsv", "stimulation.tsv"):
        content = (tmp_path / "cut" / name).read_bytes()
        (tmp_path / "cut" / name).write_bytes(content[: int(0.87 * len(content)) | 1])
    assert "35 s of EEG" in closedloop.report(tmp_path / "cut").read_text("utf-8")


def test_a_new_session_resumes_at_a_block_with_the_saved_calibration(source, folder, tmp_path):
    resumed = closedloop.run(PROTOCOL, source, tmp_path, calibration=folder, from_block=3)
    assert resumed.summary["states"] == ["setup", "stimulation", "rest", "done"]
    assert "Stimulation in block 3" in (tmp_path / "report.html").read_text("utf-8")
    assert resumed.stimulation.current_ma_pp.iloc[0] < 0.05


@pytest.mark.parametrize(("block", "message"), [(3, "need a calibration"), (5, "blocks 1 to 4")])
def test_a_resumption_that_cant_work_is_refused(source, tmp_path, block, message):
    with pytest.raises(closedloop.InputError, match=message):
        closedloop.run(PROTOCOL, source, tmp_path, from_block=block)


@pytest.mark.parametrize("end", ["done", "aborted"])
def test_nothing_follows_the_end(end):
    machine = StateMachine()
    machine.go(end)
    with pytest.raises(MachineError):
        machine.go("stimulation")
