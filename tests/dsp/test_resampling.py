"""The resampler, against sinusoids whose values are known at any time."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from closedloop.dsp.resampling.low_pass import LowPass
from closedloop.dsp.resampling.resampler import Resampler, resampled

RATES = [(2000, 250), (1024, 250), (160, 100), (256, 250), (499.97, 128), (5000, 1000)]
FILTER = LowPass(45, 205)


def sines(frequencies_hz, rate_hz, count):
    return np.cos(2 * np.pi * np.outer(np.arange(count) / rate_hz, frequencies_hz) + 1)


@pytest.mark.parametrize(("from_hz", "to_hz"), RATES)
def test_the_band_keeps_its_size_and_its_phase_on_a_large_offset(from_hz, to_hz):
    band_hz, low_pass = np.linspace(1, 45, 45), LowPass(45, to_hz - 45)
    lower = resampled(1e4 + sines(band_hz, from_hz, round(3 * from_hz)), low_pass, from_hz, to_hz)
    assert abs(len(lower) - 3 * to_hz) <= 1
    errors = lower - 1e4 - sines(band_hz, to_hz, len(lower))
    assert np.abs(errors[to_hz:-to_hz]).max() < 0.002


@pytest.mark.parametrize(("from_hz", "to_hz"), [each for each in RATES if each[0] > 1.5 * each[1]])
def test_what_would_alias_into_the_band_is_stopped(from_hz, to_hz):
    fast_hz, low_pass = np.linspace(to_hz - 45, from_hz / 2, 200), LowPass(45, to_hz - 45)
    lower = resampled(sines(fast_hz, from_hz, round(3 * from_hz)), low_pass, from_hz, to_hz)
    assert np.abs(lower[to_hz:-to_hz]).max() < 10 ** (-60 / 20)


def test_it_is_within_one_percent_as_far_as_it_says():
    lower = resampled(sines([FILTER.intact_hz], 2000, 4000), FILTER, 2000, 250)
    assert np.abs(lower - sines([FILTER.intact_hz], 250, 500))[50:-50].max() < 0.01


@settings(max_examples=25, deadline=None)
@given(st.lists(st.integers(1, 90), min_size=1, max_size=12))
def test_no_cut_changes_an_output_and_none_waits_longer_than_the_delay(lengths):
    samples = np.random.default_rng(0).normal(size=(sum(lengths), 3)).round(1)
    whole, cut = (Resampler(FILTER, 1024, 250, codes=[2]) for _ in range(2))
    whole.push(samples)
    whole.split(70)
    pieces = []
    for piece in np.split(samples, np.cumsum(lengths)[:-1]):
        cut.push(piece)
        if cut.pushed - len(piece) <= 70 < cut.pushed:
            cut.split(70)
        pieces.append(cut.take(cut.ready))
        assert cut.taken / 250 + FILTER.delay_s >= cut.pushed / 1024 - 1e-12
    np.testing.assert_array_equal(np.concatenate(pieces), whole.take(whole.ready))


def test_a_flat_channel_stays_flat_a_break_stays_a_step_and_nan_stays_near():
    samples = np.tile([0.1, 3e4, 1.0], (1024, 1))
    samples[500:, 1], samples[512, 2] = -7.3, np.nan
    resampler = Resampler(FILTER, 1024, 250)
    resampler.push(samples)
    resampler.split(500)
    lower = resampler.take(resampler.ready)
    times_s = np.arange(len(lower)) / 250
    assert (lower[:, 0] == 0.1).all()
    np.testing.assert_array_equal(lower[:, 1], np.where(times_s < 500 / 1024, 3e4, -7.3))
    lost_s = times_s[np.isnan(lower[:, 2])]
    assert 0.5 in lost_s
    assert np.abs(lost_s - 0.5).max() < FILTER.delay_s + 1 / 1024


def test_a_trigger_of_one_sample_keeps_its_code_and_its_time():
    samples = np.zeros((2000, 1))
    samples[[403, 805], 0], samples[1200:1400] = (9, 255), 3
    resampler = Resampler(FILTER, 2000, 250, codes=[0])
    resampler.push(samples)
    codes = resampler.take(resampler.ready)[:, 0]
    expected = {50: 9, 101: 255} | dict.fromkeys(range(150, 175), 3)
    assert {at: codes[at] for at in np.flatnonzero(codes)} == expected
