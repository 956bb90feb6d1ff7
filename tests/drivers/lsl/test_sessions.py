"""Whole sessions on live streams."""

import json
import re
from concurrent.futures import ThreadPoolExecutor

import mne
import numpy as np
import pylsl
import pytest

import closedloop
from closedloop.drivers.lsl.outlets import Outlets
from closedloop.drivers.lsl.streams import find_stream, network_watch
from closedloop.eeg.stream import Chunk, Event
from testbench.rigs.processes import closedloop as command
from testbench.rigs.processes import started, wait_for
from tests.kit.eeg import saved
from tests.kit.streams import (
    CAP_8,
    alpha_protocol,
    as_raw,
    eeg_outlet,
    inlet_for,
    marker_outlet,
    markers_of,
    microvolts,
    once_subscribed,
    push,
    unique_name,
)

REST, EEG = microvolts(), microvolts(12, seed=1)


def run(protocol, source, out, calibration=None):
    return closedloop.run(protocol, source, out, calibration=calibration, report=False)


def test_a_played_recording_gives_what_its_file_gives(tmp_path):
    pulses = np.zeros((len(EEG) - 3, 1))
    pulses[700:705] = 9e6
    raw = as_raw(np.hstack([EEG[:-3], pulses]), [*CAP_8, "TRIG"])
    raw.set_annotations(mne.Annotations([0, 5, 11.9], 0, ["first", "cue", "last"]))
    file, name = saved(raw, tmp_path / "task_raw.fif"), unique_name()
    protocol = alpha_protocol(unit="uV")
    from_file = run(protocol, file, tmp_path / "file", as_raw(REST))
    with started("play", file, "--name", name, "--speed", 20, log=tmp_path / "play.log") as play:
        wait_for(lambda: "waiting for a consumer" in (tmp_path / "play.log").read_text())
        live = run(protocol, f"lsl:{name}", tmp_path / "live", from_file.folder)
        assert play.wait(60) == 0
    assert (live.summary["states"][-1], live.summary["samples"]) == ("done", len(EEG) - 3)
    np.testing.assert_allclose(live.biomarkers, from_file.biomarkers, rtol=1e-6)
    expected = [(0, "first"), (700, "9"), (1250, "cue"), (2975, "last")]
    assert markers_of(from_file) == expected
    assert [marker for marker in markers_of(live) if marker in expected] == expected


def test_an_unlabelled_stream_is_understood_as_its_calibration_was(tmp_path):
    def with_extras(eeg, pulse_at):
        count = np.arange(len(eeg))
        return np.column_stack([eeg + 30_000, count % 256, 4 * (count == pulse_at)])

    name, data = unique_name(), with_extras(EEG, 1000)
    labels = [f"Ch{number}" for number in range(1, 11)]
    rest = as_raw(with_extras(REST, 50), labels, volts_per_unit=1)
    outlet, protocol = eeg_outlet(name, 10), alpha_protocol(12, "Ch7")
    with once_subscribed(outlet, lambda now_s: push(outlet, data, now_s)):
        live = run(protocol, f"lsl:{name}", tmp_path / "live", rest)
    plain = run(protocol, as_raw(EEG, labels[:8]), tmp_path / "plain", as_raw(REST, labels[:8]))
    assert list(live.summary["channels"].values()) == ["eeg"] * 8 + ["misc", "trigger"]
    assert "size is that of µV" in live.summary["notes"][0]
    assert (1000, "4") in markers_of(live)
    np.testing.assert_allclose(live.clean.get_data(), plain.clean.get_data(), atol=0.05e-6)


def test_a_live_calibration_is_fitted_while_every_sample_is_recorded_through_a_stall(tmp_path):
    name, out = unique_name(), tmp_path / "live"
    outlet, protocol = eeg_outlet(name), alpha_protocol(12)
    protocol["blocks"].insert(0, {"kind": "calibration", "duration_s": 22})

    def send(now_s):
        push(outlet, REST, now_s)
        events = out / "events.tsv"
        wait_for(lambda: events.exists() and "stall" in events.read_text("utf-8"))
        wait_for((out / "calibration.npz").exists)
        push(outlet, EEG, now_s + 22)

    with once_subscribed(outlet, send):
        live = run(protocol, f"lsl:{name}", out)
    assert live.summary["states"] == ["setup", "calibration", "rest", "done"]
    np.testing.assert_allclose(live.raw.get_data().T * 1e6, np.vstack([REST, EEG]), atol=1e-4)
    alpha = live.biomarkers.set_index("onset").alpha
    assert alpha.loc[:22].isna().all()
    assert alpha.loc[24:].notna().all()
    assert 22 * 250 in live.events["sample"][live.events.kind == "stall"].tolist()


def test_a_stream_that_ends_within_a_block_leaves_a_whole_session_that_says_so(tmp_path):
    name, out = unique_name(), tmp_path / "live"
    outlet, raw = eeg_outlet(name, source_id=""), out / "raw.eeg"
    with ThreadPoolExecutor(1) as pool:
        running = pool.submit(run, alpha_protocol(60), f"lsl:{name}", out, as_raw(REST))
        assert outlet.wait_for_consumers(60)
        push(outlet, EEG, pylsl.local_clock())
        wait_for(lambda: raw.exists() and raw.stat().st_size == 4 * EEG.size)
        del outlet
        assert running.result(60).raw.n_times == len(EEG)
    summary = json.loads((out / "summary.json").read_text("utf-8"))
    assert (summary["states"][-1], summary["ended"]) == ("aborted", "the source ended")


def test_published_streams_carry_labels_units_and_the_original_timestamps():
    name = unique_name()
    outlets = Outlets(
        [name, "O2"], [f"{name}_{axis}" for axis in "xyz"], {name: "µV", "phase": "degrees"}, 250, 2
    )
    label = "starts-with(desc/channels/channel/label, '{}') and name='closedloop-{}'"
    clean, rois, values = (
        inlet_for(label.format(name, x)) for x in ("clean", "rois", "biomarkers")
    )
    own = clean.info().source_id().removesuffix("clean")
    markers = inlet_for(f"source_id='{own}markers'")

    volts, rows = np.array([[1e-6, -1e-6], [3e-6, -3e-6]]), 1e6 * np.eye(2, 3)
    first, second = (Chunk(at, volts, 77.5 + np.array([at, at + 1]) / 250, 0) for at in (0, 2))
    outlets.push(first, volts, volts @ rows, {name: np.nan, "phase": np.nan})
    outlets.push(second, volts, volts @ rows, {name: 5.0, "phase": 90.0})
    outlets.mark(Event(1, "marker", "cue", stamp=77.5051), second)
    outlets.mark(Event(2, "state", "rest"), second)

    def described(inlet):
        info = inlet.info()
        return info.get_channel_labels(), info.get_channel_units(), info.nominal_srate()

    assert described(clean) == ([name, "O2"], ["microvolts"] * 2, 250)
    assert described(rois) == ([f"{name}_{axis}" for axis in "xyz"], ["nAm"] * 3, 250)
    assert described(values) == ([name, "phase"], ["microvolts", "degrees"], 125)
    assert clean.pull_chunk(60, 2) == ([[1, -1], [3, -3]], first.stamps.tolist())
    assert rois.pull_chunk(60, 2) == ([[1, -1, 0], [3, -3, 0]], first.stamps.tolist())
    assert values.pull_sample(60) == ([5, 90], second.stamps[1])
    assert markers.pull_chunk(60, 2) == (
        [["cue"], ["state: rest"]],
        pytest.approx([77.5051, 77.508]),
    )


def test_streams_lists_what_is_there_as_it_is_given_to_run():
    name = unique_name()
    outlets = eeg_outlet(name), marker_outlet(f"{name}-task", rate_hz=100)
    twins = [eeg_outlet(f"{name}-twin", count, source_id="") for count in (2, 3)]
    listed = command("streams").stdout
    resolver = network_watch()
    for count in (2, 3):
        (address,) = re.findall(rf"lsl:({name}-twin\S*)  EEG, {count} channels", listed)
        assert find_stream(address, resolver).channel_count() == count
    del outlets, twins
    assert f"lsl:{name}  EEG, 8 channels at 250 Hz" in listed
    assert f"lsl:{name}-task  Markers, markers" in listed
