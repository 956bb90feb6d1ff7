"""A replay's files against the original's, byte for byte."""

import shutil
import threading
import time
from pathlib import Path

import mne
import numpy as np
import pytest
from typer.testing import CliRunner

import closedloop
from closedloop.cli.commands import app
from closedloop.feedback.allocation import seal
from closedloop.launch.past_session import conduct_replay
from testbench.rigs.lab import Amplifier
from testbench.rigs.processes import write_toml
from tests.kit.eeg import resting
from tests.kit.steering import ALPHA, LABELS, RATE_HZ, SIGNAL, Steering, logged, steer

CALIBRATION = {"kind": "calibration", "duration_s": 20}
TRIALS = {"kind": "feedback", "duration_s": 2, "repeats": 3, "rest_s": [0.5, 1], "adapt_s": 5}
CURRENT = {"kind": "stimulation", "duration_s": 4, "ramp_s": 0.5, "settle_s": 1}
BIOMARKERS = {"alpha": ALPHA, "phase": ALPHA | {"kind": "phase"}}
TRAINING = {"signal": SIGNAL, "biomarkers": BIOMARKERS, "blocks": [CALIBRATION, TRIALS]}
SAME = ("raw.eeg", "clean.eeg", "biomarkers.tsv", "feedback.tsv")


class Backlogged(Amplifier):
    """Sends its first 19 s at once, and the rest in real time."""

    def _serve(self):
        self._outlet.wait_for_consumers(30)
        times = time.monotonic() - 19 + np.arange(len(self._samples)) / RATE_HZ
        for start in range(0, len(times), 5):
            if self._closed.wait(max(0, times[start + 4] - time.monotonic())):
                return
            self._outlet.push_chunk(self._samples[start : start + 5].tolist(), times[start + 4])


def replayed(session, out, files=SAME):
    again = closedloop.replay(session.folder, out, report=False)
    for name in files:
        assert (out / name).read_bytes() == (session.folder / name).read_bytes(), name
    for key in ("states", "ended", "faults", "samples"):
        assert again.summary[key] == session.summary[key]
    return again


@pytest.fixture(scope="module")
def eeg():
    raw = resting(36, RATE_HZ, LABELS)
    return raw.set_annotations(mne.Annotations([3, 23], 0, ["=1+1", 'a "b"']))


@pytest.fixture(scope="module")
def plain(eeg, tmp_path_factory):
    folder = tmp_path_factory.mktemp("plain")
    return closedloop.run(TRAINING, eeg, folder, participant="p1", report=False)


def test_a_steered_simulation_is_reproduced(plain, tmp_path):
    scenario = write_toml(tmp_path / "s.toml", {"montage": "biosemi16", "rate_hz": RATE_HZ})
    protocol, source = TRAINING | {"blocks": [CALIBRATION, TRIALS, CURRENT]}, f"sim:{scenario}"
    alone = steer(protocol, source, tmp_path / "calibration", {}, only_calibration=True)
    acts = {
        1: [("biomarkers.alpha.band_hz", [7, 11])],
        2: ["pause", ("blocks.2.success_percent", 70)],
        3: [1],
        3.4: ["resume"],
        4: [lambda host: host.keys.markers.append("-a note"), ("blocks.2.smooth_s", 0.5)],
        4.4: [2],
        9: ["stop"],
        9.4: ["resume"],
        10.4: [("biomarkers.phase.band_hz", [9, 12])],
    }
    session = steer(protocol, source, tmp_path / "one", acts, calibration=alone.folder, seed=3)
    assert len(session.summary["changes"]) == 4
    assert session.summary["states"][-3:] == ["paused", "stimulation", "done"]
    again = replayed(session, tmp_path / "two")
    kinds = ("state", "change", "operator", "fault", "marker", "trial", "reward")
    assert sorted(logged(again, *kinds)) == sorted(logged(session, *kinds))
    assert again.summary["stimulator"]["emulated"]
    assert "over 2 parts" in closedloop.report(session.folder).read_text("utf-8")

    replayed(alone, tmp_path / "calibration again", SAME[:3])
    assert "a calibration alone" in closedloop.report(alone.folder).read_text("utf-8")
    folders = [plain.folder, alone.folder, again.folder]
    findings = closedloop.study(folders, tmp_path / "study.html")["findings"]
    assert findings[0] == "1 participants, 1 sessions."


def test_a_live_session_is_reproduced_with_its_late_fit_and_its_commanded_reference(tmp_path):
    samples = 1e6 * resting(60, RATE_HZ, LABELS).get_data().T
    blocks = [CALIBRATION, {"kind": "feedback", "duration_s": 1}, CURRENT | {"duration_s": 1.5}]
    with Backlogged(samples, LABELS, RATE_HZ) as amplifier:
        source = f"lsl:{amplifier.name}"
        session = closedloop.run(
            TRAINING | {"blocks": blocks}, source, tmp_path / "live", report=False
        )
    assert logged(session, "calibrated")[0][0] > 20
    replayed(session, tmp_path / "again")


def test_a_blinded_yoked_session_replays_without_key_or_donor_and_stays_blind(plain, tmp_path):
    donor, key = shutil.copytree(plain.folder, tmp_path / "donor"), tmp_path / "study.key"
    groups = seal(key, 2, "p").groups()
    sham = next(name for name in groups if groups[name] == "sham")
    protocol = TRAINING | {"control": {"sessions": [str(donor)], "key": str(key)}}
    source = resting(10, RATE_HZ, LABELS, seed=2)
    session = closedloop.run(
        protocol, source, tmp_path / "one", calibration=donor, participant=sham, report=False
    )
    shutil.rmtree(donor)
    key.unlink()
    again = replayed(session, tmp_path / "two", [*SAME[:3], "sealed/feedback.tsv"])
    assert again.summary["group"] is None
    assert not logged(again, "reward")
    assert not (again.folder / "feedback.tsv").exists()


def test_a_viewer_can_hold_a_replay_but_not_alter_it(plain, tmp_path):
    def resume_soon(host):
        threading.Timer(0.2, host.keys.orders.append, ["resume"]).start()

    host = Steering({21: ["pause", 1, ("blocks.2.success_percent", 90), resume_soon]})
    conduct_replay(plain.folder, tmp_path, host)
    for name in (*SAME, "events.tsv", "raw.vmrk"):
        assert (tmp_path / name).read_bytes() == (plain.folder / name).read_bytes()


def test_a_script_s_marks_stay_apart_from_the_trials_of_an_evoked_biomarker(tmp_path):
    raw, onsets = resting(26, RATE_HZ, LABELS), np.arange(1, 25)
    eeg = raw.get_data()
    eeg[-1, (onsets[:, None] * RATE_HZ + np.arange(10, 30)).ravel()] += 1e-4
    raw = mne.io.RawArray(eeg, raw.info).set_annotations(mne.Annotations(onsets, 0, "tone"))
    evoked = {"kind": "evoked", "channels": ["O2"], "markers": ["tone"], "window_s": [0, 0.3]}
    protocol = {"biomarkers": {"x": evoked}, "cleaning": {"bss_reg": "off"}}
    protocol["blocks"] = [CALIBRATION, {"kind": "rest"}]
    acts = {22.4: [lambda host: host.keys.markers.append("tone")]}
    session = steer(protocol, raw, tmp_path / "one", acts)
    assert session.biomarkers.x.notna().any()
    replayed(session, tmp_path / "two", SAME[:3])


def test_the_released_format_replays(tmp_path):
    old = closedloop.Session(Path(__file__).parents[2] / "format-1" / "session")
    again = replayed(old, tmp_path, ["raw.eeg"])
    # Until the stimulation, under which a later AC-REG gives other values.
    now, then = (each.biomarkers.query("20 < onset < 22").alpha for each in (again, old))
    assert then.count() > 30
    assert np.allclose(now, then, atol=1e-3, equal_nan=True)
    assert again.biomarkers.alpha.count() == old.biomarkers.alpha.count()
    assert np.allclose(again.clean.get_data(tmax=22), old.clean.get_data(tmax=22), atol=1e-9)


def test_a_folder_that_a_crash_cut_off_replays_from_the_command_line(plain, tmp_path):
    cut = shutil.copytree(plain.folder, tmp_path / "cut")
    (cut / "raw.eeg").write_bytes((cut / "raw.eeg").read_bytes()[: 21 * RATE_HZ * 8 * 4 + 5])
    (cut / "events.tsv").write_bytes((cut / "events.tsv").read_bytes()[:-9])
    result = CliRunner().invoke(app, ["replay", str(cut), "--out", str(tmp_path / "again")])
    assert result.exit_code == 0, result.output
    assert closedloop.Session(tmp_path / "again").biomarkers.equals(plain.biomarkers[: 21 * 25])

    (cut / "quality.tsv").unlink()
    with pytest.raises(closedloop.InputError, match="missing or damaged"):
        closedloop.replay(cut, tmp_path / "never")
