"""The recorded reference: what it makes AC-REG do, and what it says of our own current."""

import mne
import numpy as np
import pytest

import closedloop
from tests.kit.eeg import resting

RATE_HZ = 250
SIGNAL = {"signal": {"stimulation_reference": "Monitor", "chunk_ms": 20}}
OPEN_LOOP = {"kind": "stimulation", "strategy": "open-loop", "frequency_hz": 10, "ramp_s": 1}


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    folder, protocol = tmp_path_factory.mktemp("rest"), {"blocks": [{"kind": "calibration"}]}
    saved = closedloop.run(protocol, resting(), folder, report=False).folder

    def run(source, block, settings=SIGNAL):
        protocol, out = settings | {"blocks": [block]}, tmp_path_factory.mktemp("session")
        return closedloop.run(protocol, source, out, calibration=saved, report=False)

    return run


def recorded(duration_s, frequency_hz, ratio=0, start_s=0):
    raw = resting(duration_s, seed=1)
    random = np.random.default_rng(0)
    gains, lags = random.normal(size=(2, len(raw.ch_names), 1))
    ramp, turned = np.clip(raw.times - start_s, 0, 1), 2 * np.pi * frequency_hz * raw.times
    eeg = raw.get_data() + ratio * 15e-6 * gains * ramp * np.sin(turned + 0.03 * lags)
    info = mne.create_info([*raw.ch_names, "Monitor"], RATE_HZ, ["eeg"] * 19 + ["misc"])
    return mne.io.RawArray(np.vstack([eeg, ramp * np.sin(turned)]), info, verbose="error")


@pytest.mark.parametrize("start_s", [-5, 4])
def test_current_from_elsewhere_is_cleaned_too(run, start_s):
    cleaned, truth = (
        run(recorded(30, 10, ratio, start_s), {"kind": "rest"}).clean.get_data(tmin=22)
        for ratio in (1000, 0)
    )
    assert np.mean([np.corrcoef(*pair)[0, 1] for pair in zip(cleaned, truth, strict=True)]) > 0.9


@pytest.mark.parametrize(("frequency_hz", "named"), [(0, "is flat"), (23, "is at 23.0 Hz")])
def test_a_reference_that_disagrees_with_our_current_is_a_fault(run, frequency_hz, named):
    session = run(recorded(8, frequency_hz), OPEN_LOOP | {"duration_s": 8})
    assert f"'Monitor' {named}" in session.summary["faults"][0]
    assert session.stimulation.onset.max() < 3
    assert session.raw.n_times == 8 * RATE_HZ


@pytest.mark.parametrize(("frequency_hz", "block"), [(10, OPEN_LOOP), (0, {"kind": "rest"})])
def test_a_reference_that_agrees_or_rests_is_no_fault(run, frequency_hz, block):
    assert not run(recorded(8, frequency_hz), block | {"duration_s": 8}).summary["faults"]


def test_a_missing_reference_is_refused(run):
    with pytest.raises(closedloop.InputError, match="no such channel as 'Monitor'"):
        run(resting(5), OPEN_LOOP | {"duration_s": 4})


def test_with_no_recorded_reference_the_commanded_waveform_serves(run):
    dirty, clean = (recorded(30, 10, ratio).drop_channels("Monitor") for ratio in (1000, 0))
    cleaned = run(dirty, OPEN_LOOP | {"duration_s": 30}, {}).clean.get_data(tmin=20, tmax=28)
    truth = run(clean, {"kind": "rest"}, {}).clean.get_data(tmin=20, tmax=28)
    assert np.mean([np.corrcoef(*pair)[0, 1] for pair in zip(cleaned, truth, strict=True)]) > 0.9
