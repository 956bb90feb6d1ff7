"""The ROIs' waveforms in a session's folder."""

import shutil
from concurrent.futures import ThreadPoolExecutor

import mne
import numpy as np
import pylsl
import pytest

import closedloop
from testbench.rigs.needs import need_module
from testbench.rigs.processes import wait_for
from tests.kit.eeg import CAP_19
from tests.kit.steering import RATE_HZ, logged, steer
from tests.kit.streams import eeg_outlet, inlet_for, microvolts, push, unique_name

CALIBRATED, CHANGED_S, LENGTH = 20 * RATE_HZ, 23, 26 * RATE_HZ


@pytest.fixture(scope="module")
def live(tmp_path_factory):
    """A live session whose inverse is changed, and what an inlet received of its ROIs."""
    name, out = unique_name(), tmp_path_factory.mktemp("rois") / "session"
    protocol = {
        "cleaning": {"decomposition": "pca"},
        "rois": {name: {"mni_mm": [0, -88, 8]}, "left, M1": {"mni_mm": [-38, -20, 58]}},
        "biomarkers": {"alpha": {"roi": name}},
        "blocks": [{"kind": "calibration", "duration_s": 20}, {"kind": "rest", "duration_s": 6}],
    }
    acts = {21: [lambda host: host.keys.markers.append("cue")]}
    acts[CHANGED_S] = [("inverse.regularisation", 0.9)]
    eeg, outlet = microvolts(26, RATE_HZ, CAP_19), eeg_outlet(name, CAP_19, RATE_HZ)
    with ThreadPoolExecutor(1) as pool:
        running = pool.submit(steer, protocol, f"lsl:{name}", out, acts)
        assert outlet.wait_for_consumers(120)
        first_s = pylsl.local_clock()
        push(outlet, eeg[:CALIBRATED], first_s, RATE_HZ)
        inlet = inlet_for(f"starts-with(desc/channels/channel/label, '{name}')")
        info = inlet.info()
        wait_for((out / "calibration.npz").exists)
        push(outlet, eeg[CALIBRATED:], first_s + 20, RATE_HZ)
        values, stamps = inlet.pull_chunk(60, LENGTH - CALIBRATED)
        session = running.result(60)
    return session, info, np.array(values), (np.array(stamps) - first_s) * RATE_HZ


def test_the_file_equals_the_stream(live):
    session, info, values, samples = live
    file = mne.io.read_raw(session.folder / "rois.vhdr", verbose="error")
    assert file.ch_names == info.get_channel_labels()
    assert file.ch_names[3:] == ["left, M1_x", "left, M1_y", "left, M1_z"]
    assert (session.folder / "rois.vhdr").read_text("utf-8").count(",,1,nAm\n") == 6
    assert (file.n_times, file.info["sfreq"]) == (session.raw.n_times, info.nominal_srate())
    np.testing.assert_allclose(samples, np.arange(CALIBRATED, LENGTH), atol=0.2)
    assert values.std(axis=0).min() > 0
    np.testing.assert_array_equal(file.get_data(start=CALIBRATED).T, values)
    np.testing.assert_array_equal(session.rois.get_data(), file.get_data())


def test_what_precedes_the_calibration_is_zero_and_mne_leaves_it_out(live):
    session = live[0]
    for file in (session.rois, mne.io.read_raw(session.folder / "rois.vhdr", verbose="error")):
        assert not file.get_data(stop=CALIBRATED).any()
        assert file.get_data(reject_by_annotation="omit").shape == (6, LENGTH - CALIBRATED)
    assert "cue" in session.rois.annotations.description


def test_the_waveforms_follow_a_change_of_the_inverse(live):
    session = live[0]
    ((onset_s, _),) = logged(session, "change")
    at = round(onset_s * RATE_HZ)
    clean, moments = session.clean.get_data().T, session.rois.get_data().T
    rows = np.linalg.lstsq(clean[CALIBRATED:at], moments[CALIBRATED:at], rcond=1e-5)[0]
    errors = np.abs(clean @ rows - moments).max(axis=1) / moments[CALIBRATED:].std()
    assert errors[CALIBRATED:at].max() < 1e-3
    assert np.median(errors[at:]) > 0.1


def test_a_replay_writes_the_same_file(live, tmp_path):
    closedloop.replay(live[0].folder, tmp_path, report=False)
    for name in ("rois.vhdr", "rois.eeg", "rois.vmrk"):
        assert (tmp_path / name).read_bytes() == (live[0].folder / name).read_bytes()


def test_both_exports_hold_them(live, tmp_path):
    need_module("mne_bids", "export")
    session = live[0]
    closedloop.export(session.folder, fif=tmp_path, bids=tmp_path / "bids", subject="1")
    (header,) = (tmp_path / "bids" / "derivatives").rglob("*_desc-rois_eeg.vhdr")
    assert ",,1,nAm" in header.read_text("utf-8")
    for path in (tmp_path / "rois_raw.fif", header):
        exported = mne.io.read_raw(path, verbose="error")
        assert exported.ch_names == session.rois.ch_names
        kept = exported.get_data(reject_by_annotation="omit")
        np.testing.assert_array_equal(kept, session.rois.get_data(start=CALIBRATED))


def test_a_session_that_saved_none_opens_and_exports(live, tmp_path):
    shutil.copytree(live[0].folder, tmp_path / "old", ignore=shutil.ignore_patterns("rois.*"))
    assert closedloop.Session(tmp_path / "old").rois is None
    closedloop.export(tmp_path / "old", fif=tmp_path / "fif")
    assert len(list((tmp_path / "fif").iterdir())) == 2
