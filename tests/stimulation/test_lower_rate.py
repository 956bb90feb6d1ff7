"""Current and its guards, in sessions that run at a lower rate than their amplifier."""

import numpy as np
import pytest
from scipy.signal import hilbert

import closedloop
from closedloop.simulation.delivery import SampledCurrent
from closedloop.store.reader import read_signals
from testbench.rigs.processes import write_toml
from testbench.truths.phase import analytic, average_referenced, locking
from tests.kit.experiments import PULSES, SMALL_HEAD, TABLES, dry_run, pulses_of

FAST = {"rate_hz": 1024}
SLOWER = {"signal": {"chunk_ms": 20, "process_hz": 160}}  # 28 ms of delay are 100° of alpha
STEADY = {"kind": "stimulation", "strategy": "open-loop", "frequency_hz": 10, "ramp_s": 1}


@pytest.fixture(scope="module")
def calibration(tmp_path_factory):
    return dry_run(tmp_path_factory.mktemp("calibration"), [], FAST, SLOWER).folder


def run(folder, block, scenario, calibration=None, **tables):
    source = f"sim:{write_toml(folder / 'head.toml', SMALL_HEAD | FAST | scenario)}"
    protocol = (TABLES if calibration else {}) | SLOWER | {"blocks": [block]} | tables
    return closedloop.run(protocol, source, folder / "out", calibration=calibration, report=False)


def true_phase(session, times_s):
    truth = read_signals(session.folder / "truth.vhdr")
    scalp = average_referenced(truth.get_data(session.summary["eeg_channels"]))
    rhythm = analytic(scalp[truth.ch_names.index("O1")], (8, 13), 160)
    return np.interp(times_s, truth.times, np.unwrap(np.angle(rhythm)))


def test_the_current_meets_its_target_in_spite_of_the_filters_delay(tmp_path, calibration):
    block = {"kind": "stimulation", "duration_s": 20, "ramp_s": 1, "settle_s": 5}
    session = run(tmp_path, block, {"artifact_ratio": 100}, calibration)
    current, times_s = hilbert(session.amplifier.get_data("tACS")[0]), session.amplifier.times
    flowing = (np.abs(current) > 0.25) & (times_s > 6)
    plv, offset_deg = locking((np.angle(current) - true_phase(session, times_s))[flowing])
    assert flowing.mean() > 0.4
    assert plv > 0.7
    assert abs(offset_deg) < 15


def test_pulses_are_blanked_and_their_responses_are_read_at_the_full_rate(tmp_path, calibration):
    block = PULSES | {"stimulus": "trigger", "count": 6, "interval_s": [1.2, 1.3]}
    scenario = {"artifact_ratio": 0, "tms": {}}
    session = run(tmp_path, block, scenario, calibration, responses={"mep": {"channel": "EMG"}})
    assert np.abs(session.amplifier.get_data("eeg")).max() > 20e-3
    assert np.abs(session.clean.get_data()).max() < 150e-6
    assert (session.events.kind == "blank").sum() == len(pulses_of(session)) == 6
    closedloop.report(session.folder)
    sizes_uv = [
        1e6 * np.ptp(session.amplifier.get_data("EMG", tmin=at + 0.015, tmax=at + 0.06))
        for at in pulses_of(session).onset
    ]
    found = np.genfromtxt(session.folder / "trials.tsv", delimiter="\t", names=True)["mep"]
    np.testing.assert_allclose(found, sizes_uv, rtol=0.02)


@pytest.mark.parametrize("calibrated", [True, False])
def test_saturation_is_a_fault_though_the_filter_hides_it(tmp_path, calibration, calibrated):
    block = STEADY | {"duration_s": 3}
    session = run(tmp_path, block, {"clip_mv": 5}, calibration if calibrated else None)
    assert "saturated" in session.summary["faults"][0]
    clipped = (np.abs(session.amplifier.get_data("eeg")) > 4.9999e-3).mean(axis=0) > 0.1
    flowing = session.amplifier.get_data("tACS")[0] != 0
    assert session.amplifier.times[flowing][-1] - session.amplifier.times[clipped][0] < 0.5
    closedloop.replay(session.folder, tmp_path / "again", report=False)
    assert (tmp_path / "again/clean.eeg").read_bytes() == (tmp_path / "out/clean.eeg").read_bytes()


@pytest.mark.parametrize("share", [1, 0.3])
def test_a_carrier_is_measured_though_the_filter_takes_it_out(tmp_path, monkeypatch, share):
    monkeypatch.setattr(SampledCurrent, "recorded", lambda self, current_ma: share * current_ma)
    session = run(tmp_path, STEADY | {"duration_s": 4, "carrier_hz": 170}, {})
    assert ["has only" in fault for fault in session.summary["faults"]] == [True] * (share < 1)
    assert session.raw.get_data("tACS").std() < 0.01 * session.amplifier.get_data("tACS").std()
