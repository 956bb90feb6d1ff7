import numpy as np
import pytest
import pyxdf

from closedloop.eeg.readers.files import read_recording
from closedloop.errors import InputError
from closedloop.protocol.tables.signal import Signal
from testbench.formats.xdf import BOUNDARY, write_chunked_xdf
from tests.kit.machine import public_data
from tests.kit.recordings import EEG, RATE_HZ, in_pieces, markers, notes
from tests.kit.streams import CAP_8, write_xdf, xdf_stream

TIMES = 100 + np.arange(len(EEG)) / RATE_HZ


def amplifier(rate_hz=RATE_HZ, data=EEG, stamps=TIMES):
    return xdf_stream("amp", "EEG", rate_hz, data, stamps, CAP_8)


def cues(stamps=(101, 102), name="cues"):
    return xdf_stream(name, "Markers", 0, [f"{name}{n}" for n in range(len(stamps))], stamps)


def assert_as_pyxdf_has_it(path):
    streams = pyxdf.load_xdf(path, [{"type": "EEG"}], dejitter_timestamps=False)[0]
    recording = read_recording(path)
    np.testing.assert_array_equal(in_pieces(recording, 887), streams[0]["time_series"])
    np.testing.assert_array_equal(recording.stamps, streams[0]["time_stamps"])


@pytest.mark.parametrize("name", ["gusbamp_16ch", "muse", "openbci_8ch"])
def test_public_files_have_pyxdfs_samples_and_times(name):
    assert_as_pyxdf_has_it(public_data(f"streams/{name}.xdf"))


@pytest.mark.parametrize("file", ["a.xdf", "a.xdfz", "a.xdf.gz"])
def test_chunks_deduced_timestamps_and_clock_offsets_are_read_as_by_pyxdf(tmp_path, file):
    assert_as_pyxdf_has_it(write_chunked_xdf(tmp_path / file, EEG, CAP_8, RATE_HZ, offset_s=7))


def test_a_damaged_chunk_and_a_cut_end_are_left_out_with_a_note(tmp_path):
    path = write_chunked_xdf(tmp_path / "a.xdf", EEG, CAP_8, RATE_HZ)
    parts = path.read_bytes().split(BOUNDARY)
    parts[3] = bytes(len(parts[3]))
    path.write_bytes(BOUNDARY.join(parts)[:-1000])
    recording = read_recording(path)
    np.testing.assert_array_equal(in_pieces(recording), np.r_[EEG[:300], EEG[400:900]])
    assert "damaged or cut short" in notes(recording)


def test_a_stream_without_a_rate_needs_the_protocols(tmp_path):
    path = write_xdf(tmp_path / "a.xdf", amplifier(rate_hz=0))
    with pytest.raises(InputError, match=r"no sampling rate.*suggest 250 Hz.*rate_hz"):
        read_recording(path)
    assert read_recording(path, Signal(rate_hz=250)).header.rate_hz == 250


def test_twins_are_chosen_by_their_number(tmp_path):
    path = write_xdf(tmp_path / "a.xdf", amplifier(), cues(), amplifier(data=-EEG))
    for given in (path, f"{path}@amp"):
        with pytest.raises(InputError, match=r"a\.xdf@1 \(amp, 1000 samples\), a\.xdf@3"):
            read_recording(given)
    np.testing.assert_array_equal(in_pieces(read_recording(f"{path}@3")), -EEG)


@pytest.mark.parametrize(
    ("stamps", "kept", "words"),
    [
        ((1.7e9, 1.7e9 + 2), 0, "All markers of the stream 'cues' (2) are left out"),
        ((101_000, 101_001), 0, "another clock"),
        ((50, 101, 300), 1, "2 came before or after the EEG"),
    ],
)
def test_markers_that_cannot_be_placed_are_counted(tmp_path, stamps, kept, words):
    recording = read_recording(write_xdf(tmp_path / "a.xdf", amplifier(), cues(stamps)))
    assert (len(recording.events), words in notes(recording)) == (kept, True)


@pytest.mark.parametrize(("eeg", "marks"), [(1e3, 1e3), (1e9, 1e9), (1e6, 1), (1, 1e3)])
def test_timestamps_in_other_units_are_seconds(tmp_path, eeg, marks):
    streams = amplifier(stamps=TIMES * eeg), cues((101 * marks, 102 * marks))
    recording = read_recording(write_xdf(tmp_path / "a.xdf", *streams))
    np.testing.assert_allclose(recording.stamps, TIMES)
    assert markers(recording) == [(250, "cues0"), (500, "cues1")]
    assert "seconds, since" in notes(recording)


def test_a_protocol_names_the_marker_streams_to_join(tmp_path):
    path = write_xdf(tmp_path / "a.xdf", amplifier(), cues([101], "task"), cues([102], "keys"))
    for wanted, texts in ((None, ["task0", "keys0"]), (["keys"], ["keys0"]), ([], [])):
        recording = read_recording(path, Signal(marker_streams=wanted))
        assert [event.value for event in recording.events] == texts
    with pytest.raises(InputError, match=r"no marker stream 'tsak'\. Did you mean 'task'"):
        read_recording(path, Signal(marker_streams=["tsak"]))


def test_a_stream_of_annotations_gives_its_channels_names(tmp_path):
    durations = np.array([[-1, 0], [0, 0.5]])
    stream = xdf_stream("amp-annotations", "annotations", 0, durations, [101, 102], ["go", "stop"])
    recording = read_recording(write_xdf(tmp_path / "a.xdf", amplifier(), stream))
    assert markers(recording) == [(250, "go"), (500, "stop")]
