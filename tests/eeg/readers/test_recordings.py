from collections import Counter

import mne
import numpy as np
import pytest
import pyxdf

from closedloop.eeg.layout import read_content, read_labels
from closedloop.eeg.readers.files import read_recording
from closedloop.errors import InputError
from closedloop.protocol.tables.signal import Signal
from tests.kit.eeg import saved
from tests.kit.machine import public_data
from tests.kit.streams import CAP_8, as_raw, microvolts, write_xdf, xdf_stream

EEG = microvolts(4)
TIMES = 100 + np.arange(len(EEG)) / 250


def understood(recording):
    return read_content(read_labels(recording.header, Signal()), Signal(), recording.preview())


def markers(recording):
    return [(event.sample, event.value) for event in recording.events]


def amplifier(name="amp", stamps=TIMES, data=EEG):
    return xdf_stream(name, "EEG", 250, data, stamps, CAP_8)


@pytest.mark.parametrize(
    ("file", "rate_hz", "kinds"),
    [
        ("eegmmidb/S001R01.edf", 160, {"eeg": 64}),
        ("recordings/eeglab/eeglab_data.set", 128, {"eeg": 30, "eog": 2}),
        ("recordings/ant_64/test_CA_208.vhdr", 1000, {"eeg": 63, "eog": 1, "misc": 24}),
        ("recordings/brainvision/bv_dig_test.vhdr", 5000, {"eeg": 64, "ecg": 1, "eog": 2}),
        ("recordings/biosemi_72.bdf", 2048, {"eeg": 66, "eog": 3, "misc": 3, "trigger": 1}),
        ("streams/gusbamp_16ch.xdf", 256, {"eeg": 16}),
        ("streams/muse.xdf", 256, {"eeg": 4, "misc": 1}),
        ("streams/openbci_8ch.xdf", 1000, {"eeg": 8}),
    ],
)
def test_public_recordings_have_their_channels_types_and_microvolts(file, rate_hz, kinds):
    recording = read_recording(path := public_data(file))
    layout = understood(recording)
    assert (layout.rate_hz, Counter(layout.kinds)) == (rate_hz, kinds)
    if path.suffix == ".xdf":
        (stream,) = pyxdf.load_xdf(path, select_streams=[{"type": "EEG"}])[0]
        expected = stream["time_series"][:100, 0]
    else:
        expected = mne.io.read_raw(path, verbose="error").get_data(0, stop=100)[0] * 1e6
    np.testing.assert_allclose(layout.stored(recording.read(0, 100))[:, 0], expected, rtol=1e-6)


def test_annotations_of_a_cropped_recording_keep_their_samples(tmp_path):
    raw = as_raw(EEG).set_annotations(mne.Annotations([0.5, 2, 3.996], 0, ["cut", "cue", "end"]))
    recording = read_recording(saved(raw.crop(1), tmp_path / "cropped_raw.fif"))
    assert markers(recording) == [(250, "cue"), (749, "end")]


@pytest.mark.parametrize(
    "stamps",
    [TIMES, np.repeat(TIMES[24::25], 25), TIMES - 1.5 * (TIMES > 101)],
    ids=["regular", "bunched", "jumping back"],
)
def test_xdf_markers_land_on_the_nearest_sample(tmp_path, stamps):
    texts = xdf_stream("task", "Markers", 500, ["early", "go", "stöp"], [50, 100.401, 102.019])
    file = write_xdf(tmp_path / "a.xdf", texts, amplifier(stamps=stamps))
    assert markers(read_recording(file)) == [(100, "go"), (505, "stöp")]


def test_a_sampled_marker_stream_gives_one_marker_a_pulse(tmp_path):
    codes = np.zeros((len(TIMES), 1), int)
    codes[[10, 11, 12, 20, 21]] = 3
    box = xdf_stream("box", "Markers", 250, codes, TIMES)
    mouse = xdf_stream("mouse", "Position", 0, np.ones((5, 2)), TIMES[:5])
    file = write_xdf(tmp_path / "a.xdf", amplifier(), box, mouse)
    assert markers(read_recording(file)) == [(10, "3"), (20, "3")]


def test_one_of_two_amplifiers_in_an_xdf_file_is_chosen_by_name(tmp_path):
    file = write_xdf(tmp_path / "pair.xdf", amplifier("left"), amplifier("right", data=-EEG))
    with pytest.raises(InputError, match=r"Choose one: pair\.xdf@left, pair\.xdf@right"):
        read_recording(file)
    np.testing.assert_allclose(read_recording(f"{file}@right").preview(), -EEG, rtol=1e-6)


def test_integers_without_a_unit_are_not_guessed_to_be_microvolts(tmp_path):
    counts = xdf_stream("amp", "EEG", 250, (EEG * 4).astype(int), TIMES)
    with pytest.raises(InputError, match=r"raw counts.*uv_per_count"):
        understood(read_recording(write_xdf(tmp_path / "a.xdf", counts)))


def test_a_brainvision_recording_opens_by_its_data_file_too():
    recording = read_recording(public_data("recordings/ant_64/test_CA_208.eeg"))
    assert len(recording.header.labels) == 88


def test_edf_annotations_in_a_code_page_are_read(tmp_path):
    content = public_data("eegmmidb/S001R01.edf").read_bytes()
    (tmp_path / "a.edf").write_bytes(content.replace(b"\x14T0\x14", b"\x14\xe90\x14"))
    assert markers(read_recording(tmp_path / "a.edf")) == [(0, "é0")]


@pytest.mark.parametrize("name", ["a.edf", "a.bdf", "a.vhdr", "a.set", "a.fif", "a.xdf", "a.csv"])
@pytest.mark.parametrize("content", [b"", b"not EEG\n" * 200], ids=["empty", "text"])
def test_a_file_that_is_no_recording_is_named_with_the_formats_to_use(tmp_path, name, content):
    (tmp_path / name).write_bytes(content)
    with pytest.raises(InputError, match=rf"Can't read .*{name} as EEG.*\.vhdr"):
        read_recording(tmp_path / name)
