import numpy as np
import pytest

from closedloop.eeg.readers.text.counters import lost_before
from closedloop.eeg.readers.text.stamps import read_timeline
from closedloop.errors import InputError
from tests.kit import text_files as files
from tests.kit.text_files import START_S, assert_right, events, notes, read

COUNT = np.arange(1500)


def timed(folder, times, title="time", form="%.6f"):
    rows = files.cells((form, times), ("%.2f", files.noise_uv(2, samples=len(times))))
    titles = [title, "C3", "C4"] if title else []
    return files.Made("a.csv", [], titles, rows, None, [], 0).save(folder)


@pytest.mark.parametrize(
    ("times", "title", "form", "rate_hz"),
    [
        (COUNT / 256, "time", "%.3f", 256),
        (COUNT / 256, "time", "%.2f", 256),
        (COUNT / 1024, "t", "%.3f", 1024),
        (COUNT / 900, "t", "%.3f", 900),
        (COUNT / 173.61, "Time [s]", "%.6f", 173.61),
        (COUNT / 249.8, "", "%.6f", 250),
        (COUNT * 2, "Time", "%d", 500),
        (COUNT, "time_ms", "%d", 1000),
        (COUNT * 7812.5, "timestamp", "%d", 128),
        (1e6 * (START_S + COUNT / 500), "", "%d", 500),
        (START_S + files.arrivals_s(256, 12, 1500), "timestamp", "%.3f", 256),
        (files.dated(COUNT / 200, "%d/%m/%Y %I:%M:%S.%f"), "Date", "%s", None),
        (files.dated(COUNT / 200, "%M:%S.%f"), "Time", "%.7s", 200),
    ],
    ids=lambda value: "" if isinstance(value, list | np.ndarray) else None,
)
def test_a_time_column_gives_the_rate_and_no_gap(tmp_path, times, title, form, rate_hz):
    recording = read(timed(tmp_path, times, title, form))
    assert recording.header.rate_hz == pytest.approx(rate_hz or 200, rel=1e-5)
    assert len(recording.header.labels) == 2
    assert recording.events == ()


def test_a_missing_rate_is_asked_for_and_a_name_only_suggests_it(tmp_path):
    path = tmp_path / "n2_200Hz.txt"
    np.savetxt(path, files.noise_uv(1))
    with pytest.raises(InputError, match=r"rate_hz under \[signal\].*suggests rate_hz = 200"):
        read(path)
    assert read(path, rate_hz=100).header.rate_hz == 100
    with pytest.raises(InputError, match="time column doesn't settle"):
        read(timed(tmp_path, COUNT, "time", "%d"))


def test_the_files_own_rate_outweighs_the_protocols_with_a_note(tmp_path):
    recording = read(files.openbci_3().save(tmp_path), rate_hz=200)
    assert recording.header.rate_hz == 250
    assert "says 200 Hz, but the file's own 250 Hz is used" in notes(recording)


def test_a_header_that_its_stamps_contradict_needs_the_protocols_word(tmp_path):
    made = files.openbci_5_daisy()
    path = made.save(tmp_path, made.text().replace("125 Hz", "250 Hz"))
    with pytest.raises(InputError, match=r"250 Hz by its header.*show 12\d.*rate_hz"):
        read(path)
    assert_right(read(path, rate_hz=125), made)


def test_stamps_that_a_spreadsheet_rounded_leave_the_makers_rate(tmp_path):
    made = files.muse_lsl()
    made.rows = [["1.70E+09", *row[1:]] for row in made.rows]
    recording = read(made.save(tmp_path))
    assert_right(recording, made)
    assert "hardly changes" in notes(recording)


def test_rows_in_reverse_are_refused(tmp_path):
    with pytest.raises(InputError, match="don't run forward"):
        read(timed(tmp_path, COUNT[::-1] / 250))


@pytest.mark.parametrize(
    "maker",
    [
        *(files.openbci_3, files.openbci_4, files.openbci_5_daisy, files.openbci_6_ganglion),
        *(files.muse_lsl, files.unicorn, files.emotiv_pro, files.emotiv_testbench),
        *(files.neuroelectrics, files.plain),
    ],
)
def test_lost_rows_are_a_gap_and_markers_keep_their_samples(tmp_path, maker):
    made = maker()
    del made.rows[151:157]
    recording = read(made.save(tmp_path))
    (gap,) = (each.as_event(made.rate_hz) for each in recording.breaks)
    assert (gap.sample, gap.value, recording.header.rate_hz) == (
        151,
        "6 samples lost",
        made.rate_hz,
    )
    assert gap.duration_s == pytest.approx(6 / made.rate_hz, abs=1e-3)
    assert [sample for sample, _ in events(recording, "marker")] == [100, 294] * bool(made.markers)


def test_a_loss_of_a_whole_cycle_of_the_counter_shows_in_the_stamps(tmp_path):
    made = files.emotiv_pro()
    del made.rows[110:240]
    assert events(read(made.save(tmp_path)), "gap") == [(110, "130 samples lost")]


def test_a_delay_that_steps_is_no_gap_where_the_counter_runs_on(tmp_path):
    made = files.emotiv_pro()
    for row in made.rows[200:]:
        row[0] = f"{float(row[0]) + 0.1:.6f}"
    assert_right(read(made.save(tmp_path)), made)


def test_samples_that_the_recorder_made_up_are_a_gap(tmp_path):
    for made, column, flag in ((files.emotiv_pro(), 2, "1"), (files.unicorn(), 16, "0")):
        for row in made.rows[50:53]:
            row[column] = flag
        gaps = events(read(made.save(tmp_path)), "gap")
        assert gaps == [(50, "3 samples lost")]


@pytest.mark.parametrize("packet", [1, 12, 120])
def test_among_bunched_stamps_a_pause_is_a_break_and_a_backlog_is_not(packet):
    stamps = files.arrivals_s(256, packet, 30_000)
    stamps[6000:] = np.maximum(stamps[6000:], stamps[6000] + 2)
    stamps[18_000:] += 5
    timeline = read_timeline(stamps, None)
    assert timeline.breaks == {18_000: pytest.approx(5, abs=0.05)}
    assert 1 / timeline.period == pytest.approx(256, rel=0.005)


def test_jitter_gives_no_gaps_and_frequent_losses_no_lower_rate():
    random, times = np.random.default_rng(0), np.arange(100_000) / 256
    assert read_timeline(times + random.normal(0, 0.0004, len(times)), None).breaks == {}
    kept = np.flatnonzero(random.random(len(times)) > 0.05)
    timeline = read_timeline(times[kept].round(3), None)
    assert 1 / timeline.period == pytest.approx(256, rel=0.001)
    assert list(timeline.breaks) == list(np.flatnonzero(np.diff(kept) > 1) + 1)


def test_a_counter_that_starts_again_is_a_break_and_one_that_wraps_is_not():
    assert np.flatnonzero(lost_before(np.r_[1:900, 1:500].astype(float))).tolist() == [899]
    assert not lost_before((COUNT + 65_000.0) % 2**16).any()
    assert lost_before(np.delete(COUNT % 256.0, [255, 256]))[255] == 2
