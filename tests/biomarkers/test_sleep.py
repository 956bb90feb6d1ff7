"""Slow waves and spindles are detected one by one, and sounds land on them."""

import numpy as np
import pytest

from testbench.measures.pulses import one_channel, sleep_trace, sounds_on_slow_waves
from testbench.sessions import session
from tests.kit.eeg import resting
from tests.kit.machine import public_data

RATE_HZ = 200
AWAKE = resting(30, RATE_HZ, ["Fz"])


def with_waves(wave, onsets_s, duration_s=30):
    volts = resting(duration_s, RATE_HZ, ["Fz"], seed=1).get_data()[0]
    for onset_s in onsets_s:
        volts[onset_s * RATE_HZ :][: len(wave)] += 1e-6 * wave
    return one_channel(volts, "Fz", RATE_HZ)


def detected_s(raw, kind, calibration=AWAKE):
    protocol = {"signal": {"band_hz": [0.25, 30]}, "blocks": [{"kind": "rest"}]}
    protocol["biomarkers"] = {"wave": {"kind": kind, "channels": ["Fz"]}}
    with session(protocol, raw, calibration=calibration) as ran:
        return ran.events.onset[ran.events.kind == "wave"].to_numpy()


def test_each_large_slow_wave_gets_one_sound_on_its_up_state_after_a_waking_calibration():
    onsets_s = np.array([6, 12, 17, 25])
    wave = -np.sin(2 * np.pi * np.arange(250) / 250) * np.repeat([150, 80], 125)
    times_s, phases = sounds_on_slow_waves(with_waves(wave, onsets_s), AWAKE)
    assert times_s - onsets_s == pytest.approx([0.94] * 4, abs=0.2)
    assert np.abs(np.angle(np.exp(1j * phases), deg=True)).mean() < 45


def test_a_spindle_is_detected_while_it_lasts_and_a_blip_or_alpha_is_not():
    def burst(frequency_hz, length_s):
        times_s = np.arange(length_s * RATE_HZ) / RATE_HZ
        return 20 * np.sin(2 * np.pi * frequency_hz * times_s) * np.hanning(len(times_s))

    wave = np.concatenate(
        [burst(13.5, 1), np.zeros(600), burst(13.5, 0.12), np.zeros(400), burst(8.5, 1)]
    )
    found_s = detected_s(with_waves(wave, [5, 18]), "spindle")
    assert found_s - [5, 18] == pytest.approx([0.65, 0.65], abs=0.2)


def test_the_spindles_of_real_sleep_are_found():
    """They are at 3.3–4.1 s and 13.0–13.8 s, by the trace's own envelope."""
    volts = 1e-6 * np.loadtxt(public_data("sleep/yasa_N2_15s_200Hz.txt"))
    raw, twice = (one_channel(each, "Fz", RATE_HZ) for each in (volts, np.tile(volts, 2)))
    assert detected_s(raw, "spindle", twice) == pytest.approx([3.75, 13.4], abs=0.35)


def test_sounds_land_on_the_up_states_of_real_sleep():
    public_data("sleep/swaFile_5min_example.mat")
    raw, _ = sleep_trace()
    times_s, phases = sounds_on_slow_waves(raw.crop(110, 180), AWAKE)
    assert len(times_s) >= 5
    assert np.abs(np.angle(np.exp(1j * phases), deg=True)).mean() < 45
