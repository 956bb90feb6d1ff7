"""The simulated artifact has what its scenario's keys say."""

import numpy as np
import pytest

from closedloop.protocol.scenario import Scenario
from closedloop.simulation.artifact import Artifact
from closedloop.simulation.delivery import SampledCurrent, delay_s
from closedloop.simulation.electrode_drift import ElectrodeDrift

PLAIN = {"lag_deg": 0, "drift": 0, "sidebands": 0, "harmonics": 0}
POLES = np.random.default_rng(0).uniform(1, 2, (2, 40))


def sine(frequency_hz):
    return lambda times: 0.5 * np.exp(2j * np.pi * frequency_hz * times)


def test_each_electrode_drifts_on_its_own_by_the_stated_sd_and_at_a_forearms_pace():
    gains = ElectrodeDrift(Scenario(electrode_drift=0.01), 300, 0)(np.arange(0, 120, 0.25))
    assert gains.real.std() == pytest.approx(0.01, rel=0.1)
    assert gains.imag.std() == pytest.approx(0.003, rel=0.1)
    assert np.abs(gains.real.mean(axis=1)).max() < 0.002
    changes = [(gains[steps:] - gains[:-steps]).real.std() / 0.01 for steps in (1, 4, 20)]
    assert changes == pytest.approx([0.05, 0.15, 0.36], abs=0.02)


def test_drift_is_the_same_however_time_is_cut_or_skipped():
    scenario, times = Scenario(electrode_drift=0.01, movements_per_minute=60), np.arange(2000) / 250
    whole, cut = ElectrodeDrift(scenario, 3, 1)(times), ElectrodeDrift(scenario, 3, 1)
    for start, stop in ((0, 3), (3, 700), (1500, 2000)):
        np.testing.assert_array_equal(cut(times[start:stop]), whole[start:stop])


def test_a_movement_steps_every_electrode_at_once():
    scenario = Scenario(movements_per_minute=3, movement_step=0.02)
    sizes = np.diff(ElectrodeDrift(scenario, 200, 0)(np.arange(0, 400, 2.0)).real, axis=0).std(
        axis=1
    )
    assert 10 <= np.count_nonzero(sizes > 0.01) <= 32
    assert np.median(sizes[sizes > 0.01]) == pytest.approx(0.02, rel=0.15)


def test_the_artifact_is_multiplied_by_each_electrodes_gain():
    times = np.arange(0, 30, 0.1)  # at the peaks of 10 Hz
    steady, drifting = (
        Artifact(Scenario(**PLAIN, electrode_drift=size), POLES, 1e-5, 0)(sine(10)(times), times)
        for size in (0, 0.01)
    )
    assert (drifting / steady - 1).std() == pytest.approx(0.01, rel=0.3)


def test_higher_harmonics_have_the_stated_size():
    times = np.arange(1000) / 1000
    artifact = Artifact(Scenario(**PLAIN, higher_harmonics=0.001), POLES, 1e-5, 0)
    lines = np.linalg.norm(np.fft.rfft(artifact(sine(10)(times), times), axis=0), axis=1)[10:110:10]
    assert lines[1:] / lines[0] == pytest.approx([0, 0, *[0.0011] * 6, 0], abs=0.0004)


def delivery(frequency_hz, rate_hz=500, **keys):
    made = SampledCurrent(Scenario(**keys), rate_hz, 3, 0)
    made.connect(sine(frequency_hz), 0)
    return made


@pytest.mark.parametrize("rate_hz", [200, 1000])
def test_noise_has_its_stated_size_below_50_hz_at_any_rate(rate_hz):
    noisy = delivery(10, rate_hz, stimulator_noise=0.002, reference_noise=0.001)
    pure, flowing = (each.powers(20_000, 0)[:, 0].real for each in (delivery(10, rate_hz), noisy))
    in_band = np.sqrt(100 / rate_hz) / pure.std()
    assert (flowing - pure).std() * in_band == pytest.approx(0.002, rel=0.03)
    assert (noisy.recorded(flowing) - flowing).std() * in_band == pytest.approx(0.001, rel=0.03)


def test_the_anti_alias_filter_is_a_sinc_cubed_that_leaves_the_phase():
    plain, filtered = (delivery(70, 250, anti_alias=on).powers(50, 1.0) for on in (False, True))
    np.testing.assert_allclose(np.angle(filtered / plain)[:, 0], 0, atol=1e-9)
    gains = np.abs(filtered / plain).mean(axis=0)
    assert gains == pytest.approx(np.sinc(np.array([70, 140, 210]) / 250) ** 3, abs=0.04)
    assert delay_s(Scenario(anti_alias=True), 125) == pytest.approx(0.008)
