"""BrainFlow's synthetic and playback boards. No other board is ever opened."""

import gc
import sys
from contextlib import closing

import numpy as np
import pytest

import closedloop
from closedloop.drivers.brainflow.address import COMMON_BOARDS, find_board, require_own_port
from closedloop.drivers.brainflow.counter import PackageCounter
from closedloop.drivers.brainflow.source import BoardSource
from closedloop.errors import InputError
from testbench.rigs.processes import wait_for
from tests.kit.streams import CAP_8, markers_of, microvolts

board_shim = pytest.importorskip("brainflow.board_shim")
IDS = {board.name: int(board) for board in board_shim.BoardIds}


def test_the_synthetic_board_gives_its_sines_under_its_names(tmp_path):
    protocol = {"blocks": [{"kind": "rest", "duration_s": 2}]}
    session = closedloop.run(protocol, "brainflow:synthetic", tmp_path, report=False)
    assert (session.summary["ended"], session.summary["source"]["live"]) == ("completed", True)
    assert session.clean.ch_names[:3] == ["Fz", "C3", "Cz"]
    # Its nth channel is a sine of 5n Hz and 10n µV RMS.
    uv = session.raw.get_data(["Fz", "C3"]) * 1e6
    assert uv.std(axis=1) == pytest.approx([10, 20], rel=0.05)
    assert (np.abs(np.fft.rfft(uv))[:, 1:].argmax(axis=1) + 1).tolist() == [10, 20]
    assert "samples come in pushes of" in " ".join(session.summary["notes"])


def test_a_played_cyton_has_its_microvolts_markers_and_lost_samples(tmp_path):
    eeg, rows = microvolts(1.6), np.zeros((400, 24))
    rows[:, 0], rows[:, 1:9], rows[:, 22] = np.arange(400) % 256, eeg, 1.7e9 + np.arange(400) / 250
    rows[[100, 300], 23] = 7, 2.5
    kept = np.r_[:200, 202:400]
    np.savetxt(file := tmp_path / "cyton.csv", rows[kept], "%.6f", "\t")
    protocol = {"signal": {"labels": CAP_8, "marker_streams": []}, "blocks": [{"kind": "rest"}]}
    source = f"brainflow:playback-file?file={file}&master_board=cyton"
    session = closedloop.run(protocol, source, tmp_path / "out", report=False)
    np.testing.assert_allclose(session.raw.get_data()[:8].T * 1e6, eeg[kept], atol=1e-4)
    assert session.clean.ch_names == CAP_8
    assert markers_of(session) == [(100, "7"), (298, "2.5")]
    gaps = session.events[session.events.kind == "gap"]
    assert (200, "2 samples lost") in zip(gaps["sample"], gaps.value, strict=True)


def test_a_board_is_released_by_closing_it_alone_and_passes_on_its_markers():
    first = BoardSource("synthetic", ())
    with pytest.raises(InputError, match="close other programs"):
        BoardSource("synthetic", ())
    first.close()
    with closing(BoardSource("-1", ())) as second:
        del first
        gc.collect()
        second.start()
        second._feed._board.insert_marker(4)
        wait_for(lambda: (chunk := second.read(100)) and 4 in chunk.data[:, -1])


def test_a_made_up_board_is_no_brain(tmp_path):
    block = {"kind": "stimulation", "strategy": "open-loop", "frequency_hz": 10, "duration_s": 30}
    device = {"stimulator": "generator", "port": str(tmp_path / "port"), "yes": True}
    with pytest.raises(InputError, match="follow no brain"):
        closedloop.run({"blocks": [block]}, "brainflow:synthetic", tmp_path / "out", **device)


def test_a_board_may_not_have_the_stimulators_port():
    require_own_port("brainflow:synthetic?serial_port=COM3", "COM4")
    with pytest.raises(InputError, match="both given the port"):
        require_own_port("brainflow:synthetic?serial_port=com3", "COM3")


def test_a_board_is_found_in_any_spelling():
    spellings = ["cyton-daisy", "CYTON_DAISY_BOARD", "CytonDaisy", "OpenBCI Cyton+Daisy", "2"]
    assert {find_board(each, IDS) for each in spellings} == {("cyton-daisy", 2)}
    assert [find_board(each, IDS)[1] for each in ("Muse 2", "ganglion", "unicorn")] == [38, 1, 8]
    assert all(find_board(each.partition("?")[0], IDS) for each in COMMON_BOARDS)


@pytest.mark.parametrize(
    ("address", "words"),
    [
        ("", "needs a board's name"),
        ("synthetik", "Did you mean 'synthetic'"),
        ("synthetic?serialport=x", "Did you mean 'serial_port'"),
        ("synthetic?timeout=soon", "whole number"),
        ("synthetic?timeout", "has no value"),
        ("playback-file?file=x", "master_board=cyton"),
        ("playback-file?file=nowhere.csv&master_board=cyton", "can't read the file"),
        ("playback-file?file=x&master_board=callibri-emg", "no EEG channel"),
    ],
)
def test_a_mistake_is_named(address, words):
    with pytest.raises(InputError, match=words):
        BoardSource(address)


def test_the_missing_extra_is_named(monkeypatch):
    monkeypatch.delitem(sys.modules, "closedloop.drivers.brainflow.feed", raising=False)
    monkeypatch.setitem(sys.modules, "brainflow.board_shim", None)
    with pytest.raises(InputError, match=r"\.\[brainflow\]"):
        BoardSource("synthetic")


SAMPLES = np.arange(1500)


@pytest.mark.parametrize(
    ("numbers", "expected"),
    [
        (SAMPLES % 256, [(504, 12)]),  # across a wrap
        (2 * SAMPLES % 256, [(504, 12)]),
        (SAMPLES % 100 + 1, [(504, 12)]),
        (SAMPLES // 12 + 65500, [(504, 12)]),
        (0 * SAMPLES, []),
    ],
)
def test_package_numbers_tell_of_lost_samples_however_a_board_counts(numbers, expected):
    numbers, counter = np.delete(numbers, np.s_[504:516]).astype(float), PackageCounter()
    starts = range(0, len(numbers), 7)
    lost = [(at + row, n) for at in starts for row, n in counter.losses(numbers[at : at + 7])]
    assert lost == expected
