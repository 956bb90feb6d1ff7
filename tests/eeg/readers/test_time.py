"""Channels at different rates, and breaks."""

import mne
import numpy as np
import pytest

import closedloop
from closedloop.drivers.file_source import FileSource
from closedloop.eeg.readers.files import read_recording
from testbench.formats import makers, matlab, records
from tests.kit.eeg import saved
from tests.kit.recordings import EEG, RATE_HZ, breaks, in_pieces, markers, notes
from tests.kit.streams import CAP_8, as_raw

SIGNALS = records.signals_of(EEG, CAP_8, RATE_HZ)
PAUSED = {"starts_s": [0, 1, 7, 8], "notes": [(0.4, "before"), (7.2, "after"), (8.8, "late")]}


def wave(rate_hz):
    return 20_000 + 1000 * np.sin(2 * np.pi * 10 * np.arange(4 * rate_hz) / rate_hz)


@pytest.mark.parametrize("other_hz", [100, 500, 640])
@pytest.mark.parametrize("kind", ["edf", "bdf", "gdf"])
def test_the_eeg_keeps_its_samples_and_another_channel_its_waveform(tmp_path, kind, other_hz):
    signals = [*SIGNALS, ("ECG", other_hz, wave(other_hz))]
    path = tmp_path / f"a.{kind}"
    if kind == "gdf":
        records.write_gdf(path, signals, [(2 * RATE_HZ, 7)], event_rate_hz=RATE_HZ)
    else:
        records.write_edf(path, signals, notes=[(2, "7")], width=2 if kind == "edf" else 3)
    recording = read_recording(path)
    whole = in_pieces(recording) * 1e6
    assert (recording.header.rate_hz, markers(recording)) == (RATE_HZ, [(500, "7")])
    assert f"ECG at {other_hz} Hz" in notes(recording)
    np.testing.assert_allclose(whole[:, :8], EEG, atol=1e-6)
    np.testing.assert_allclose(whole[50:-50, 8], wave(RATE_HZ)[50:-50], atol=1)
    np.testing.assert_allclose(in_pieces(recording, 87) * 1e6, whole, atol=1e-6)


@pytest.mark.parametrize(("rate_hz", "at"), [(50, 300), (1000, 300)])
@pytest.mark.parametrize("idle", [0, 255])
def test_a_trigger_channel_at_another_rate_keeps_its_shortest_pulse(tmp_path, rate_hz, at, idle):
    codes = np.full(4 * rate_hz, idle)
    codes[round(1.202 * rate_hz)] = 5
    path = records.write_edf(tmp_path / "a.edf", [*SIGNALS, ("Trigger", rate_hz, codes)])
    read = in_pieces(read_recording(path), 87)[:, 8]
    assert (set(read), np.argmax(read == 5)) == ({idle, 5}, at)


def test_a_raw_with_two_rates_is_right_without_preloading_even_if_cropped_and_picked(tmp_path):
    path = records.write_edf(tmp_path / "a.edf", [("ECG", 500, wave(500)), ("Cz", 250, wave(250))])
    raw = mne.io.read_raw(path, verbose="error").crop(0.63, 3.3).pick("Cz")
    recording = read_recording(raw)
    assert (recording.header.rate_hz, raw.preload) == (500, False)
    np.testing.assert_allclose(in_pieces(recording, 87)[:, 0] * 1e6, wave(500)[315:1651], atol=1)


@pytest.mark.parametrize("file", ["a.edf", "a.bdf"])
@pytest.mark.parametrize("preload", [None, False, True], ids=["path", "raw", "preloaded"])
def test_markers_of_a_discontinuous_file_stay_on_their_samples(tmp_path, file, preload):
    path = records.write_edf(tmp_path / file, SIGNALS, width=2 + (file == "a.bdf"), **PAUSED)
    given = path if preload is None else mne.io.read_raw(path, preload=preload, verbose="error")
    recording = read_recording(given)
    assert markers(recording) == [(100, "before"), (550, "after"), (950, "late")]
    assert breaks(recording) == [(500, 5)]


def test_a_discontinuous_file_without_a_pause_has_no_break(tmp_path):
    path = records.write_edf(tmp_path / "a.edf", SIGNALS, [0.5, 1.5, 2.5, 3.5], [(1.5, "go")])
    assert (markers(read_recording(path)), breaks(read_recording(path))) == ([(250, "go")], [])


def joined(path):
    first, second = as_raw(EEG[:500]), as_raw(EEG[500:])
    second.set_annotations(mne.Annotations([0.4], 0, "go"))
    return saved(mne.concatenate_raws([first, second], verbose="error"), path / "a_raw.fif")


def segmented(path):
    marks = [("New Segment", "", 500), ("Comment", "go", 600)]
    return makers.write_brainvision(path / "a.vhdr", EEG, CAP_8, RATE_HZ, marks)


def with_boundaries(path):
    events = [("boundary", 0.5, 40.0), ("boundary", 500.5, np.nan), ("go", 601.0, 0.0)]
    return matlab.write_eeglab(path / "a.set", EEG, CAP_8, RATE_HZ, events)


def with_runs(path):
    return records.write_gdf(path / "a.gdf", SIGNALS, [(0, 32766), (500, 32766), (600, 1)], RATE_HZ)


@pytest.mark.parametrize("write", [joined, segmented, with_boundaries, with_runs])
def test_a_break_gives_one_gap_on_an_untimely_chunk(tmp_path, write):
    source = FileSource(read_recording(write(tmp_path)))
    chunks = [source.read(10) for _ in range(100)]
    events = [(event.sample, event.kind) for chunk in chunks for event in chunk.events]
    assert events == [(500, "gap"), (600, "marker")]
    assert [chunk.start for chunk in chunks if not chunk.timely] == [500]


def test_padding_is_untimely_for_as_long_as_it_lasts():
    raw = as_raw(EEG).set_annotations(mne.Annotations([1], [1], "BAD_ACQ_SKIP"))
    source = FileSource(read_recording(raw))
    chunks = [source.read(50) for _ in range(20)]
    assert [chunk.start for chunk in chunks if not chunk.timely] == list(range(250, 550, 50))
    assert [event.value for chunk in chunks for event in chunk.events] == ["250 samples lost"]


def test_a_session_holds_at_a_break_and_so_do_its_replay_and_its_recording(tmp_path):
    path = records.write_edf(tmp_path / "a.edf", SIGNALS, **PAUSED)
    rest = {"format": 1, "blocks": [{"kind": "rest"}]}
    session = closedloop.run(rest, path, tmp_path / "s", report=False)
    gaps = session.events[session.events.kind == "gap"]
    assert (gaps.onset.tolist(), gaps.duration.tolist()) == ([2], [5])
    assert "has a break at 2.0 s" in " ".join(session.summary["notes"])
    again = closedloop.replay(session.folder, tmp_path / "r", report=False)
    for name in ("events.tsv", "quality.tsv", "clock.tsv", "raw.eeg", "clean.eeg"):
        assert (again.folder / name).read_bytes() == (session.folder / name).read_bytes()
    assert breaks(read_recording(session.folder)) == [(500, 5)]
