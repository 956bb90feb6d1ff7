import mne
import numpy as np
import pandas as pd
import pytest

import closedloop
from closedloop.calibration.calibration import load_calibration
from closedloop.maps.movements import OnsetDetector
from closedloop.protocol.base import load
from closedloop.protocol.schema import Protocol
from closedloop.protocol.tables.signal import Signal
from testbench.truths.movements import forearm, score
from tests.kit.eeg import resting

MARKER = "movement: EMG arm"
PROTOCOL = {
    "signal": {"chunk_ms": 100, "movement_emg": ["EMG arm"]},
    "cleaning": {"bss_reg": "off"},
    "maps": {"moving": {"kind": "erd", "band_hz": [8, 13], "markers": [MARKER], "reject_uv": 300}},
    "blocks": [{"kind": "rest"}],
}


def onsets_s(emg, rate_hz, chunk=None, **keys):
    detector, chunk = OnsetDetector(rate_hz, Signal(**keys)), chunk or len(emg)
    cuts = range(0, len(emg), chunk)
    return [onset / rate_hz for at in cuts for onset in detector(emg[at : at + chunk])]


@pytest.mark.parametrize(("seed", "snr_db", "rate_hz"), [(11, 30, 2048), (12, 14, 500)])
def test_every_movement_is_dated_within_its_rise_and_nothing_else_is_one(seed, snr_db, rate_hz):
    emg, true_s = forearm(60, rate_hz, snr_db, seed, rise_s=0.05)
    errors_s, missed, false = score(onsets_s(emg, rate_hz), true_s)
    assert (missed, false) == (0, 0)
    assert np.abs(errors_s).max() < 0.05


def test_onsets_depend_neither_on_the_chunks_nor_on_the_unit_nor_on_later_samples():
    emg, _ = forearm(20, 500, 20, seed=13)
    whole = onsets_s(emg, 500)
    assert len(whole) > 1
    assert onsets_s(emg, 500, chunk=3) == onsets_s(emg * 1e-6, 500, chunk=77) == whole
    assert onsets_s(emg[: round(500 * (whole[-1] + 0.3))], 500) == whole


@pytest.mark.parametrize("lost", [0.0, np.nan])
@pytest.mark.parametrize("from_s", [0, 5])
def test_a_channel_that_comes_back_is_no_movement_and_works_again(lost, from_s):
    emg = np.random.default_rng(0).normal(size=30 * 500)
    emg[25 * 500 :] *= 10
    emg[from_s * 500 : 20 * 500 + 37] = lost
    assert onsets_s(emg + 5000 * (emg != 0), 500, 50) == pytest.approx([25], abs=0.02)


def test_the_keys_decide_what_counts_as_a_movement():
    times = np.arange(12 * 500) / 500
    moving = ((times >= 4) & (times < 6)) | (times >= 6.6)
    emg = np.random.default_rng(0).normal(size=len(times)) * np.where(moving, 8, 1)
    assert onsets_s(emg, 500) == pytest.approx([4], abs=0.02)
    assert onsets_s(emg, 500, movement_rest_s=0.3) == pytest.approx([4, 6.6], abs=0.02)
    assert onsets_s(emg, 500, movement_threshold=15) == []


def with_emg(raw, seed):
    """Beside the forearm, there is a jaw at rest."""
    emg, true_s = forearm(raw.duration, 250, 20, seed)
    jaw = np.random.default_rng(seed).normal(size=len(emg))
    info = mne.create_info([*raw.ch_names, "EMG arm", "EMG jaw"], 250, "eeg")
    return mne.io.RawArray(np.vstack([raw.get_data(), emg * 1e-6, jaw * 1e-6]), info), true_s


@pytest.fixture(scope="module")
def moved(tmp_path_factory):
    source, true_s = with_emg(resting(30, seed=1), seed=14)
    out, calibration = tmp_path_factory.mktemp("moved"), with_emg(resting(30), seed=15)[0]
    return closedloop.run(PROTOCOL, source, out, calibration=calibration, report=False), true_s


def marked_s(session):
    events = session.events
    return events.onset[(events.kind == "marker") & (events.value == MARKER)].to_list()


def test_a_session_logs_the_onsets_and_locks_its_map_to_them(moved):
    session, true_s = moved
    assert marked_s(session) == pytest.approx(true_s, abs=0.05)
    trials = pd.read_csv(session.folder / "maps" / "moving-trials.tsv", sep="\t")
    assert trials.onset.to_list() == pytest.approx([at for at in marked_s(session) if at < 27])
    assert session.raw.get_channel_types(["EMG arm"]) == ["emg"]


def test_the_limbs_emg_is_no_witness_of_artifacts(moved):
    calibrated = load_calibration(moved[0].folder).resting
    assert calibrated.emg.std(axis=0) == pytest.approx([1], rel=0.1)  # the jaw's, alone
    assert MARKER in dict(calibrated.markers).values()


def test_a_replay_has_the_same_onsets_once(moved, tmp_path):
    again = closedloop.replay(moved[0].folder, tmp_path / "again", report=False)
    assert marked_s(again) == marked_s(moved[0])


def test_a_missing_channel_and_blinded_stimulation_are_refused(tmp_path):
    with pytest.raises(closedloop.InputError, match=r"signal\.movement_emg: .* no such channel"):
        closedloop.run(PROTOCOL, resting(), tmp_path / "out", calibration=resting())
    conditions = [{"label": "real"}, {"label": "sham", "current_ma_pp": 0}]
    block = {"kind": "stimulation", "strategy": "open-loop", "frequency_hz": 10, "duration_s": 20}
    block |= {"current_ma_pp": 1, "conditions": conditions}
    blinded = {"control": {"stimulation": "shuffled", "key": "key.json"}, "blocks": [block]}
    with pytest.raises(closedloop.InputError, match="not supported with blinded stimulation"):
        load(Protocol, blinded | {"signal": {"movement_emg": ["EMG arm"]}})
