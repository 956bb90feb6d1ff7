import mne
import numpy as np
import pytest
from scipy.io import loadmat

from closedloop.eeg.readers.files import read_recording
from closedloop.eeg.readers.matlab import variables, version5
from closedloop.errors import InputError
from closedloop.protocol.tables.signal import Signal
from testbench.formats.matlab import write_eeglab, write_mat
from tests.kit.machine import public_data
from tests.kit.recordings import EEG, RATE_HZ, breaks, in_pieces, markers, notes
from tests.kit.streams import CAP_8


@pytest.fixture(params=[6, 7, 7.3])
def version(request, monkeypatch):
    """Each version, with even small arrays left on disk."""
    for module in (variables, version5):
        monkeypatch.setattr(module, "LARGE_BYTES", 500)
    return request.param


def cell(*entries):
    held = np.empty(len(entries), object)
    for number, each in enumerate(entries):
        held[number] = each
    return held


@pytest.mark.parametrize("nested", [True, False])
@pytest.mark.parametrize("count", [1, 8])
def test_eeglabs_samples_within_a_file_stay_on_disk(tmp_path, version, nested, count):
    events = [("go", 101.0, 0.0), (7.0, 201.0, 25.0)][:count]
    path = tmp_path / "a.set"
    write_eeglab(path, EEG[:, :count], CAP_8[:count], RATE_HZ, events, version, nested)
    recording = read_recording(path)
    assert recording.header.labels == tuple(CAP_8[:count])
    assert markers(recording) == [(100, "go"), (200, "7")][:count]
    np.testing.assert_allclose(in_pieces(recording, 87) * 1e6, EEG[:, :count])


def test_a_public_dataset_is_as_mne_has_it():
    path = public_data("recordings/eeglab/eeglab_data.set")
    ours = read_recording(path)
    theirs = read_recording(mne.io.read_raw(path, preload=True, verbose="error"))
    assert ours.header.montage.as_lists() == theirs.header.montage.as_lists()
    assert (ours.header.types, markers(ours)) == (theirs.header.types, markers(theirs))
    np.testing.assert_allclose(in_pieces(ours, 9999), in_pieces(theirs), rtol=1e-6)


def test_epochs_are_refused(tmp_path):
    dataset = {"data": np.ones((8, 50, 3)), "srate": 250, "nbchan": 8, "pnts": 50, "trials": 3}
    with pytest.raises(InputError, match="3 epochs, and no continuous recording"):
        read_recording(write_mat(tmp_path / "a.set", dataset))


@pytest.mark.parametrize("data", [EEG, EEG.T], ids=["columns", "rows"])
def test_a_plain_matrix_comes_with_its_rate_and_labels(tmp_path, version, data):
    take = {"x": data, "t": np.arange(1000) / 250, "Fs": 250.0, "labels": cell(*CAP_8)}
    recording = read_recording(write_mat(tmp_path / "a.mat", {"take": take, "fs": 60.0}, version))
    assert (recording.header.rate_hz, recording.header.labels) == (250, tuple(CAP_8))
    assert "250 Hz, is taken from 'take.Fs'" in notes(recording)
    np.testing.assert_array_equal(in_pieces(recording, 87), EEG)


def test_one_of_several_matrices_is_chosen_by_name(tmp_path):
    path = write_mat(tmp_path / "a.mat", {"raw": EEG, "clean": {"x": -EEG}, "srate": 250})
    with pytest.raises(InputError, match=r"Choose one: a\.mat@raw, a\.mat@clean\.x"):
        read_recording(path)
    with pytest.raises(InputError, match=r"Did you mean 'clean\.x'"):
        read_recording(f"{path}@clean.X")
    with pytest.raises(InputError, match=r"250 Hz in 'srate', but signal\.rate_hz is 500"):
        read_recording(f"{path}@raw", Signal(rate_hz=500))
    np.testing.assert_array_equal(in_pieces(read_recording(f"{path}@clean.x")), -EEG)


def test_a_public_channel_without_a_rate_takes_the_protocols():
    path = public_data("mu/eg_muRhythmData.mat")
    with pytest.raises(InputError, match=r"no sampling rate.*rate_hz under \[signal\]"):
        read_recording(path)
    recording = read_recording(path, Signal(rate_hz=1000))
    assert recording.duration_s == 250
    np.testing.assert_array_equal(in_pieces(recording).ravel(), loadmat(path)["data"].ravel())


@pytest.mark.parametrize("part", ["", "@Data.SWRef"])
def test_a_public_channel_is_found_among_many_variables(part):
    recording = read_recording(f"{public_data('sleep/swaFile_5min_example.mat')}{part}")
    assert (recording.header.rate_hz, recording.duration_s) == (200, 300)


def test_fieldtrips_trials_are_joined_with_a_break_where_they_do_not_adjoin(tmp_path, version):
    trials = np.split(EEG.T, 4, axis=1)
    data = {
        "trial": cell(*trials),
        "time": cell(*[np.arange(250) / 250] * 4),
        "label": cell(*CAP_8),
        "sampleinfo": np.array([[1.0, 250], [251, 500], [1001, 1250], [1251, 1500]]),
    }
    recording = read_recording(write_mat(tmp_path / "a.mat", {"data": data}, version))
    assert (recording.header.rate_hz, breaks(recording)) == (250, [(500, 2)])
    np.testing.assert_array_equal(in_pieces(recording, 87), EEG)
