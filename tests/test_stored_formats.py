"""What users stored with format 1 opens whole. Never write `format-1/` again."""

import shutil
from pathlib import Path

import numpy as np

import closedloop
from closedloop.feedback.allocation import read_key

STORED = Path(__file__).with_name("format-1")


def test_a_session_opens_and_reports(tmp_path):
    session = closedloop.Session(shutil.copytree(STORED / "session", tmp_path / "session"))
    assert session.raw.n_times == session.clean.n_times == 3000
    assert session.stimulation.current_ma_pp.max() == 1
    assert "calibration → feedback → stimulation → done" in closedloop.report(
        session.folder
    ).read_text("utf-8")


def test_its_protocol_and_calibration_run_on_its_recording(tmp_path):
    old = closedloop.Session(STORED / "session")
    source = old.raw.copy().crop(tmin=20)
    new = closedloop.run(
        old.folder / "protocol.toml", source, tmp_path, calibration=old.folder, report=False
    )
    then, now = old.biomarkers.query("onset > 22").alpha, new.biomarkers.query("onset > 2").alpha
    assert np.corrcoef(then, now)[0, 1] > 0.95


def test_a_key_keeps_its_groups():
    groups = read_key(STORED / "study.key").groups()
    assert "".join(group[0] for group in groups.values()) == "rsrrssrssrsr"
