import json
import subprocess
import sys
from pathlib import Path

import mne
import numpy as np
import pytest

import closedloop
from closedloop.feedback.allocation import seal
from testbench.rigs.needs import need, need_module
from testbench.rigs.processes import closedloop as command
from tests.kit.eeg import resting


@pytest.fixture(scope="module")
def source():
    raw = resting(26).set_annotations(mne.Annotations([3, 22], [0, 1], ["go, now", "stop"]))
    raw["P3"] = 0
    return raw.rename_channels({"F7": "VEOG", "T7": "T3"})


@pytest.fixture(scope="module")
def session(source, tmp_path_factory):
    folder = tmp_path_factory.mktemp("export")
    seal(folder / "key", 2, "P")
    protocol = {
        "control": {"biomarker": "other", "key": str(folder / "key")},
        "biomarkers": {"alpha": {"channels": ["O1"]}, "other": {"channels": ["Fz"]}},
        "blocks": [{"kind": "calibration", "duration_s": 21}, {"kind": "feedback"}],
    }
    return closedloop.run(protocol, source, folder / "session", participant="P01", report=False)


@pytest.fixture(scope="module")
def root(session):
    need_module("mne_bids", "export")
    done = command(
        "export", session.folder, "--bids", session.folder.parent / "bids", "--subject", "01"
    )
    assert done.returncode == 0, done.stderr
    return session.folder.parent / "bids"


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_mne_bids_reads_the_same_samples_types_and_events(source, root):
    from mne_bids import BIDSPath, read_raw_bids

    raw = read_raw_bids(BIDSPath("01", task="closedloop", datatype="eeg", root=root))
    np.testing.assert_allclose(raw.get_data(), source.get_data(), atol=1e-10)
    assert (raw.get_channel_types("VEOG"), raw.info["bads"]) == (["eog"], ["P3"])
    onsets = dict(zip(raw.annotations.description, raw.annotations.onset, strict=True))
    assert (onsets["go, now"], onsets["state: feedback"]) == (3, 21)


def test_the_bids_validator_finds_no_error(root):
    validator = Path(sys.executable).with_name("bids-validator-deno")
    need(validator.exists(), "needs bids-validator-deno, from the extra 'dev'")
    done = subprocess.run([validator, root, "--json"], capture_output=True, encoding="utf-8")
    issues = json.loads(done.stdout)["issues"]["issues"]
    assert [issue for issue in issues if issue["severity"] == "error"] == []
    assert json.loads(done.stdout)["summary"]["subjects"] == ["01"]


def test_nothing_sealed_is_exported_and_nothing_overwritten(session, root):
    assert list(root.rglob("*_biomarkers.tsv"))
    assert not [path for path in root.rglob("*") if "feedback" in path.name or "group" in path.name]
    with pytest.raises(closedloop.InputError, match="already holds"):
        closedloop.export(session.folder, bids=root, subject="01")
    with pytest.raises(closedloop.InputError, match="letters and digits"):
        closedloop.export(session.folder, bids=root, subject="../02")


def test_fif_holds_the_recorded_and_the_cleaned_eeg(source, session, tmp_path):
    recorded, clean = map(mne.io.read_raw, closedloop.export(session.folder, fif=tmp_path))
    np.testing.assert_allclose(recorded.get_data(), source.get_data(), atol=1e-10)
    np.testing.assert_allclose(clean.get_data(), session.clean.get_data(), atol=1e-10)
    assert "stop" in clean.annotations.description
