"""Sessions that run at a lower rate than their amplifier."""

import mne
import numpy as np
import pytest

import closedloop
from closedloop import InputError
from tests.kit.steering import logged, steer
from tests.kit.streams import (
    CAP_8,
    alpha_protocol,
    as_raw,
    eeg_outlet,
    markers_of,
    microvolts,
    once_subscribed,
    push,
    unique_name,
)

FAST_HZ, SLOW_HZ = 1024, 250
LABELS = [*CAP_8, "TRIG"]
REST = as_raw(microvolts(22, FAST_HZ), rate_hz=FAST_HZ)
PULSES = {1001: 9, 1003: 4, 3001: 200}  # the first two are closer than the session's samples
PROTOCOL = alpha_protocol(process_hz=SLOW_HZ, unit="uV")
SAME = ("amplifier.eeg", "amplifier.vmrk", "raw.eeg", "clean.eeg", "biomarkers.tsv", "quality.tsv")


def task():
    data = np.column_stack([microvolts(6, FAST_HZ, seed=1), np.zeros(6 * FAST_HZ)])
    data[list(PULSES), -1] = list(PULSES.values())
    return data.astype(np.float32)


def recording():
    data = task().astype(float)
    data[:, -1] *= 1e6
    return as_raw(data, LABELS, FAST_HZ).set_annotations(mne.Annotations([2, 5.995], 0, ["a", "z"]))


def run(protocol, source, out, calibration=REST):
    return closedloop.run(protocol, source, out, calibration=calibration, report=False)


@pytest.fixture(scope="module")
def slow(tmp_path_factory):
    return run(PROTOCOL, recording(), tmp_path_factory.mktemp("slow"))


@pytest.fixture(scope="module")
def fast(tmp_path_factory):
    return run(alpha_protocol(unit="uV"), recording(), tmp_path_factory.mktemp("fast"))


def test_the_amplifiers_samples_and_markers_are_stored_whole(slow, fast):
    assert (slow.folder / "amplifier.eeg").read_bytes() == (fast.folder / "raw.eeg").read_bytes()
    assert slow.amplifier.annotations == fast.raw.annotations == fast.amplifier.annotations
    assert slow.amplifier.info["sfreq"] == FAST_HZ
    assert (slow.raw.info["sfreq"], slow.raw.n_times) == (SLOW_HZ, slow.clean.n_times)


def test_samples_and_markers_keep_their_times(slow):
    ours, theirs = (
        raw.copy().load_data().pick("O1").filter(2, 30, verbose="error").get_data()[0, 500:1000]
        for raw in (slow.raw, recording().resample(SLOW_HZ, verbose="error"))
    )
    assert np.abs(ours - theirs).max() < 0.03 * theirs.std()  # a millisecond would make 0.15
    expected = [(244, "9"), (245, "4"), (500, "a"), (733, "200"), (1499, "z")]
    assert markers_of(slow) == expected


def test_the_biomarker_is_that_of_the_full_rate(slow, fast):
    rows = fast.biomarkers[fast.biomarkers.onset.between(1, 3.9)]
    found = np.interp(rows.onset, slow.biomarkers.onset, slow.biomarkers.alpha)
    assert np.median(np.abs(found / rows.alpha - 1)) < 0.05


def test_a_replay_and_a_run_on_the_folder_repeat_it(slow, tmp_path):
    closedloop.replay(slow.folder, tmp_path / "replay", report=False)
    again = run(PROTOCOL, slow.folder, tmp_path / "run", slow.folder)
    for name in SAME:
        assert (tmp_path / "replay" / name).read_bytes() == (slow.folder / name).read_bytes(), name
    assert again.amplifier.n_times == slow.amplifier.n_times
    np.testing.assert_allclose(again.biomarkers, slow.biomarkers, rtol=1e-4)


@pytest.mark.parametrize("follow_pushes", [False, True])
def test_a_live_stream_gives_what_its_file_gives(slow, tmp_path, follow_pushes):
    name, stamps = unique_name(), []
    outlet = eeg_outlet(name, LABELS, FAST_HZ)
    protocol = alpha_protocol(5.6, process_hz=SLOW_HZ, follow_pushes=follow_pushes)
    with once_subscribed(outlet, lambda now_s: stamps.extend(push(outlet, task(), now_s, FAST_HZ))):
        live = run(protocol, f"lsl:{name}", tmp_path / "live", slow.folder)
    np.testing.assert_allclose(
        live.clean.get_data(stop=1000), slow.clean.get_data(stop=1000), atol=1e-9
    )
    assert markers_of(live) == [(244, "9"), (245, "4"), (733, "200")]
    closedloop.replay(live.folder, tmp_path / "replay", report=False)
    for file in SAME:
        assert (tmp_path / "replay" / file).read_bytes() == (live.folder / file).read_bytes(), file


def test_a_scripts_marker_is_put_where_the_amplifier_is(tmp_path):
    protocol = alpha_protocol(3, process_hz=100)
    acts = {2: [lambda host: host.keys.markers.append("now")]}
    session = steer(protocol, recording().set_annotations(None), tmp_path, acts, calibration=REST)
    assert (pytest.approx(2.2), "now") in logged(session, "marker")
    notes = session.amplifier.annotations
    assert notes.onset[notes.description == "now"] == pytest.approx(2.2, abs=0.001)
    assert session.quality.hold.isna().all()


def test_a_padded_break_in_a_calibration_block_does_not_spoil_it(tmp_path):
    eeg = microvolts(24, FAST_HZ) + np.linspace(-3e4, 3e4, 8)
    eeg[10 * FAST_HZ : 11 * FAST_HZ] = 0
    eeg[11 * FAST_HZ :] += np.linspace(5e3, 0, 8)
    raw = as_raw(eeg, rate_hz=FAST_HZ).set_annotations(mne.Annotations(10, 1, "BAD_ACQ_SKIP"))
    protocol = PROTOCOL | {"blocks": [{"kind": "calibration", "duration_s": 23}]}
    session = run(protocol, raw, tmp_path, None)
    with np.load(session.folder / "calibration.npz") as saved:
        assert np.ptp(saved["eeg"], axis=0).max() < 500
    assert logged(session, "gap") == [(10.0, "1024 samples lost")]
    assert list(session.amplifier.annotations.description) == ["boundary"]


def test_a_slower_source_keeps_its_rate(tmp_path):
    session = run(alpha_protocol(1, process_hz=2000), recording(), tmp_path)
    assert session.summary["rate_hz"] == FAST_HZ
    assert not (tmp_path / "amplifier.vhdr").exists()
    assert any("slower than process_hz" in note for note in session.summary["notes"])


def test_the_export_and_the_methods_give_the_amplifiers_rate(slow, tmp_path):
    recorded, clean = map(mne.io.read_raw, closedloop.export(slow.folder, fif=tmp_path))
    assert (recorded.info["sfreq"], clean.info["sfreq"]) == (FAST_HZ, SLOW_HZ)
    page = closedloop.report(slow.folder).read_text("utf-8")
    assert "at 1024 Hz from 8 channels" in page
    assert "resampled to 250 Hz" in page


def test_check_gives_the_delay():
    assert "up to 45 Hz, and delays it by 12 ms" in closedloop.check(stimulating(250, None))


def stimulating(process_hz, block):
    current = {"kind": "stimulation", "strategy": "open-loop", "duration_s": 20, "frequency_hz": 10}
    blocks = [{"kind": "rest", "duration_s": 1} if block is None else current | block]
    return {"signal": {"process_hz": process_hz}, "blocks": blocks}


@pytest.mark.parametrize(
    ("process_hz", "block", "message"),
    [
        (90, None, "band_hz reaches 45 Hz, which needs a rate of 100 Hz"),
        (100, {}, "delay the EEG by 199 ms, and stimulation allows 50 ms"),
        (160, {"frequency_hz": 80}, "frequency_hz reaches 80 Hz"),
        (250, {"carrier_hz": 100}, "carrier of 100 Hz lies too close.*Raise carrier_hz"),
    ],
)
def test_a_rate_too_low_for_the_protocol_is_refused(process_hz, block, message):
    with pytest.raises(InputError, match=f"process_hz = {process_hz} can't be used: .*{message}"):
        closedloop.check(stimulating(process_hz, block))
