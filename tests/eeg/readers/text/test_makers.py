import sys

import numpy as np
import pytest

from closedloop.eeg.layout import read_content, read_labels
from closedloop.errors import InputError
from closedloop.protocol.tables.signal import Signal
from tests.kit import text_files as files
from tests.kit.text_files import MAKERS, assert_right, events, notes, read


def understood(recording, **keys):
    signal = Signal(**keys)
    return read_content(read_labels(recording.header, signal), signal, recording.preview())


@pytest.mark.parametrize("maker", MAKERS)
def test_a_makers_file_gives_its_eeg_rate_and_markers(tmp_path, maker):
    made = maker()
    recording = read(made.save(tmp_path))
    assert_right(recording, made)
    assert all(note.endswith(".") for note in recording.header.notes)
    if len(made.labels) > 1:
        layout = understood(recording)
        assert list(layout.eeg_names) == made.labels
        assert layout.scales[layout.columns("eeg")[0]] == (1e-3 if made.unit == "nV" else 1)


def test_what_is_no_sample_is_left_out_with_a_note(tmp_path):
    recording = read(files.mind_monitor().save(tmp_path))
    assert recording.header.labels == (*files.MUSE, "AUX_RIGHT", "Gyro_X")
    assert "left out: Alpha_TP9" in notes(recording)
    assert "CQ.AF3, EQ.AF3, MOT.AccX" in notes(read(files.emotiv_pro().save(tmp_path)))


@pytest.mark.parametrize("signal", [{}, {"rate_hz": 256}])
def test_mind_monitor_at_its_default_interval_is_refused(tmp_path, signal):
    path = files.mind_monitor(1.01 * np.arange(files.SAMPLES)).save(tmp_path)
    with pytest.raises(InputError, match=r"a row every 1 s.*Recording Interval is Constant"):
        read(path, **signal)


def test_sites_for_the_eeg_alone_are_enough(tmp_path):
    sites = ["C3", "C4", "O1", "O2"]
    recording = read(files.openbci_6_ganglion().save(tmp_path), labels=sites)
    assert list(understood(recording, labels=sites).names) == sites
    recording = read(files.unicorn_untitled().save(tmp_path), labels=files.ENOBIO)
    assert events(recording, "marker") == [(100, "1"), (300, "7")]


def test_a_unicorns_status_is_a_trigger_channel(tmp_path):
    recording = read(files.unicorn_untitled().save(tmp_path))
    assert recording.header.types[-1] == "trigger"
    assert recording.read(300, 301)[0, -1] == 7


def test_openbci_without_its_titles_or_its_top_is_the_same(tmp_path):
    made = files.openbci_5_daisy()
    titles, made.titles = made.titles, []
    assert_right(read(made.save(tmp_path)), made)
    made.titles, made.above = titles, []
    assert_right(read(made.save(tmp_path)), made)


def test_openbcis_first_row_of_zeros_is_no_sample(tmp_path):
    made = files.openbci_3()
    made.rows[0][1:9], made.eeg = ["0.00"] * 8, made.eeg[1:]
    recording = read(made.save(tmp_path))
    assert_right(recording, made)
    assert "only zeros" in notes(recording)


def test_an_easy_file_without_its_info_says_what_it_assumes(tmp_path):
    made = files.neuroelectrics()
    made.info, made.labels = "", files.numbered(8)
    recording = read(made.save(tmp_path))
    assert_right(recording, made)
    assert "no enobio.info" in notes(recording)


def test_an_info_of_another_recording_is_refused(tmp_path):
    made = files.neuroelectrics()
    made.info = "Number of EEG channels: 32\n"
    with pytest.raises(InputError, match=r"13 columns.*32 channels.*own \.info"):
        read(made.save(tmp_path))


@pytest.mark.parametrize("name", ["CYTON", "CYTON_DAISY", "GANGLION", "UNICORN", "MUSE_S", "CROWN"])
def test_brainflows_own_file_is_read_as_brainflow_describes_it(tmp_path, name):
    shim = pytest.importorskip("brainflow.board_shim")
    board = shim.BoardShim.get_board_descr(shim.BoardIds[f"{name}_BOARD"].value)
    data = np.zeros((board["num_rows"], files.SAMPLES))
    eeg = np.round(files.noise_uv(len(board["eeg_channels"])) * 2) * 125 / 256
    data[board["eeg_channels"]] = eeg.T
    data[board["package_num_channel"]] = np.arange(files.SAMPLES) % 256
    data[board["timestamp_channel"]] = files.START_S + files.arrivals_s(board["sampling_rate"], 2)
    data[board["marker_channel"], 50] = 3
    data[board.get("other_channels", [])] = 1
    path = tmp_path / "a.csv"
    pytest.importorskip("brainflow.data_filter").DataFilter.write_file(data, str(path), "w")
    if name == "CROWN":
        with pytest.raises(InputError, match=r"don't tell the board.*a\.csv@"):
            read(path)
    fixed = name in ("UNICORN", "MUSE_S", "CROWN")
    labels = board["eeg_names"].split(",") if fixed else files.numbered(eeg.shape[1])
    made = files.Made("", [], [], [], eeg, labels, board["sampling_rate"], ((50, "3"),))
    assert_right(read(f"{path}@{name}_BOARD" if name == "CROWN" else path), made)


def test_a_board_that_is_named_must_fit(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "brainflow.board_shim", None)
    made = files.brainflow_cyton()
    path = made.save(tmp_path)
    assert_right(read(f"{path}@cyton"), made)
    with pytest.raises(InputError, match="not those of BrainFlow's board ganglion"):
        read(f"{path}@ganglion")
    with pytest.raises(InputError, match="pip install brainflow"):
        read(f"{path}@crown")


def test_a_plain_tables_columns_are_told_by_their_titles(tmp_path):
    eeg = files.noise_uv(4)
    rows = (
        f"{n},p1,{a},{b},{c},{d},0,{'go' * (n == 9)},{n % 2}" for n, (a, b, c, d) in enumerate(eeg)
    )
    path = tmp_path / "a.csv"
    path.write_text("\n".join([",subject,Fz,Cz_mV,C3-A2,VEOG,Trigger,Event,class", *rows]))
    recording = read(path, rate_hz=100)
    assert recording.header.labels == ("Fz", "Cz", "C3-A2", "VEOG", "Trigger", "class")
    assert recording.header.types == ("eeg", "eeg", "eeg", "misc", "trigger", "misc")
    assert recording.header.units[:2] == ("", "mV")
    assert events(recording, "marker") == [(9, "go")]


def test_other_sensors_rows_between_the_eegs_are_no_samples(tmp_path):
    eeg, lines = files.noise_uv(2, 800), ["timestamps,eeg_1,eeg_2,eeg_3,acc_1,drlref_1"]
    for n, (a, b) in enumerate(eeg):
        time = files.START_S + n / 256
        lines += [f"{time},{a},{b},nan,,", *[f"{time + 0.001},,,,0.98,1635091.6"] * (n % 3 == 0)]
    made = files.Made("a.csv", [], [], [], eeg, ["eeg_1", "eeg_2"], 256, unit="")
    assert_right(read(made.save(tmp_path, "\n".join(lines))), made)


@pytest.mark.parametrize("labelled", [False, True])
@pytest.mark.parametrize("samples", [400, 4500])
def test_channels_in_rows_are_turned(tmp_path, labelled, samples):
    eeg, sites = files.noise_uv(3, samples=samples), ["C3", "Cz", "C4"]
    lines = (
        [site] * labelled + list(map(str, row)) for site, row in zip(sites, eeg.T, strict=True)
    )
    path = tmp_path / "a.csv"
    path.write_text("\n".join(map(",".join, lines)))
    made = files.Made("", [], [], [], eeg, sites if labelled else files.numbered(3), 100, unit="")
    assert_right(read(path, rate_hz=100), made)
