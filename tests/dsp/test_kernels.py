"""Each kernel against a plain NumPy version of its equations, on sizes that fit no vector."""

import numpy as np
import pytest
from scipy import signal

from closedloop.dsp import analytic, bss_reg, reference, repair, stuck
from closedloop.dsp.ac_reg import anchored, trackers, waveforms
from closedloop.dsp.filters import Filter, band_pass
from closedloop.dsp.projection import Projection
from closedloop.dsp.quality import flags, muscle
from closedloop.session.columns import _pick

SECTIONS = band_pass((1, 45), 500)
sizes = pytest.mark.parametrize(("count", "channels"), [(1, 1), (2, 3), (7, 37), (50, 66)])


@pytest.fixture
def draw():
    random = np.random.default_rng(0)
    return lambda *shape: random.standard_normal(shape)


def assert_close(found, expected, tolerance=1e-10):
    np.testing.assert_allclose(found, expected, rtol=0, atol=tolerance * np.abs(expected).max())


def from_steady(sections, samples):
    state = signal.sosfilt_zi(sections)[:, :, None] * samples[0]
    return signal.sosfilt(sections, samples, axis=0, zi=state)[0]


@sizes
def test_the_filter_is_scipys_whatever_the_samples_type_and_order(draw, count, channels):
    samples = np.asfortranarray(draw(3 * count + 20, channels), np.float32)
    samples.flags.writeable = False
    ours = Filter(SECTIONS)
    found = np.vstack([ours(samples[:count]), ours(samples[count:])])
    assert_close(found, from_steady(SECTIONS, samples.astype(float)))


@sizes
def test_a_projection_is_a_matrix_product(draw, count, channels):
    samples, weights = draw(count, channels), draw(channels, 3)
    assert_close(Projection(weights)(samples), samples @ weights)


@sizes
def test_picking_scales_columns_and_tells_of_any_that_is_no_number(draw, count, channels):
    stored, scales = draw(count, channels + 1).astype(np.float32), draw(channels)
    columns, picked = np.arange(channels, 0, -1), np.empty((count, channels))
    stored[:, 0] = np.nan  # which isn't picked
    assert _pick(stored, columns, scales, picked)
    assert_close(picked, stored[:, columns] * scales)
    for spoilt in (np.nan, np.inf):
        stored[-1, 1] = spoilt
        assert not _pick(stored, columns, scales, picked)


@pytest.mark.parametrize("averages", [True, False])
def test_repair_predicts_the_bad_channels_and_then_takes_the_average(draw, averages):
    eeg, mixing, bad = draw(7, 13), draw(13, 13), [2, 9]
    good = [channel for channel in range(13) if channel not in bad]
    expected = eeg.copy()
    expected[:, bad] = eeg @ repair.predictors(mixing @ mixing.T, bad, good)
    expected -= averages * expected.mean(axis=1, keepdims=True)
    assert_close(repair.Repair(mixing @ mixing.T, bad, averages=averages)(eeg), expected)


@sizes
def test_rails_are_the_extremes_with_their_counts(draw, count, channels):
    raw = draw(count, channels).clip(-0.5, 1)
    rails, counts = raw[[0, 0]], np.zeros((2, channels))
    stuck._find_rails(raw, rails, counts)
    assert np.array_equal(rails, [raw.min(axis=0), raw.max(axis=0)])
    assert np.array_equal(counts, (raw == rails[:, None]).sum(axis=1))


@sizes
def test_a_limit_is_exceeded_by_any_one_sample_of_either_sign(draw, count, channels):
    samples = draw(count, channels)
    limits = np.abs(samples).max(axis=0)
    assert not flags.exceeds(samples, limits)
    limits[-1] *= 0.999
    assert flags.exceeds(samples, limits)
    assert flags.exceeds(-samples, limits)


@sizes
def test_roughness_is_the_running_power_of_the_second_difference(draw, count, channels):
    samples, power, limits = draw(count + 2, channels), draw(channels) ** 2, draw(channels) ** 2
    expected = 0.7 * power + 0.3 * np.mean(np.diff(samples, 2, axis=0) ** 2, axis=0)
    before = samples[:2].copy()
    assert flags._count_rough(samples[2:], before, power, 0.7, limits) == sum(expected > limits)
    assert_close(power, np.minimum(expected, 4 * limits))
    assert np.array_equal(before, samples[-2:])


@sizes
def test_muscle_is_the_filtered_power_that_the_subtraction_leaves(draw, count, channels):
    eeg, shares = draw(count, channels), draw(count, 4)
    rows, unmixing, leaks = draw(channels, 3), draw(channels, 4), draw(4, 3)
    fast = from_steady(SECTIONS, eeg)
    left = fast @ rows - (shares * (fast @ unmixing)) @ leaks
    found = muscle.MuscleMeter(SECTIONS, rows, unmixing, leaks)(eeg, shares)
    np.testing.assert_allclose(found[:, 0], np.sum(left**2, axis=1), rtol=1e-8, atol=1e-12)


def test_muscle_passes_its_limit_by_its_running_mean(draw):
    power = draw(50, 1) ** 2
    running = signal.lfilter([0.1], [1, -0.9], power[:, 0])
    for limit, passed in ((0.999 * running.max(), True), (1.001 * running.max(), False)):
        assert muscle._passes(power, limit, 0.9, 1e3, level := np.zeros((1, 1))) == passed
        assert level[0, 0] == pytest.approx(running[-1] / limit)


def test_the_loud_span_is_from_the_first_to_the_last_sample_beyond_the_threshold(draw):
    samples = draw(40)
    loud = np.flatnonzero(np.abs(samples) > 1.2)
    assert reference._loud_span(samples, 1.2) == (loud[0], loud[-1])
    assert reference._loud_span(samples, np.inf) == (40, -1)


@sizes
def test_taps_weigh_every_strided_sample_up_to_the_newest(draw, count, channels):
    weights, samples = draw(count, 2) @ [1, 1j], draw(3 * count + 5, channels)
    running = analytic.RunningTaps(analytic.Taps(weights, 3, 0.0), channels)
    assert_close(running(samples), weights @ samples[::-3][:count][::-1])


@pytest.mark.parametrize("components", [1, 5])
def test_anchored_bss_reg_is_a_regression_on_each_samples_own_window(draw, components):
    rate_hz, length = 100, 50
    eeg, unmixing = draw(260, 11), draw(11, components)
    anchor = bss_reg.Anchor.learn(eeg, unmixing, rate_hz)
    eeg[100:130] += 30 * draw(11)
    s = eeg @ unmixing
    deafen, average = bss_reg._level_filters(rate_hz)
    power = from_steady(deafen, s) ** 2
    level, rest = np.maximum(power, from_steady(average, power)), 6 * anchor.resting_power
    excess = s * (1 - rest / np.maximum(level, rest))
    assert 0.1 < excess.any(axis=1).mean() < 0.9
    expected = eeg.copy()
    for t in range(len(eeg)):
        window = eeg[max(0, t + 1 - length) : t + 1]
        sx = unmixing.T @ (100 * length * anchor.covariance + window.T @ window)
        expected[t] -= np.linalg.solve(sx @ unmixing, excess[t]) @ sx
    assert_close(bss_reg.BssReg(unmixing, rate_hz, anchor)(eeg), expected, 1e-9)


def test_the_references_powers_are_clipped_and_filtered(draw):
    raw, powers, state = draw(30) + 5, np.empty((30, 7)), np.zeros((len(SECTIONS), 2, 7))
    largest = waveforms._filter_powers(raw, 5.0, 0.8, SECTIONS, state, powers)
    expected = (raw[:, None] - 5).clip(-0.8, 0.8) ** np.arange(1, 8)
    expected[:, 0] = raw - 5
    assert_close(powers, signal.sosfilt(SECTIONS, expected, axis=0))
    assert largest == np.abs(raw - 5).max()


@sizes
def test_an_artifact_far_above_the_eeg_is_removed_from_the_active_samples(draw, count, channels):
    eeg, keep = draw(count, channels), draw(channels, channels)
    u, gains, active = draw(count, 16), 1e4 * draw(16, channels), np.arange(count) % 3 != 1
    x = eeg + u @ gains
    untouched, room = x[~active], np.empty(x.shape, np.float32)
    anchored._remove(x, u, gains, np.ascontiguousarray(keep.T, np.float32), active, room)
    assert_close(x[active], (eeg @ keep)[active], 1e-6)
    assert np.array_equal(x[~active], untouched)


@pytest.mark.parametrize("unit", [1e-9, 1, 1e9])
def test_the_trackers_are_kalman_filters_in_any_unit_of_the_reference(draw, unit):
    ours, shape = trackers.Trackers(13, 0.04), np.array([[1, 0.3], [0.3, 0.5]])
    gains, doubt = np.zeros((7, 2, 13)), None
    for _ in range(30):
        h, y = unit * draw(5, 2), draw(5, 13)
        errors = ours.update(h, y, shape, 0.08)
        walks, gram = 1 / (trackers.MEMORIES_S**2 * ours.information), h.T @ h
        doubt = 1e8 * 0.04 / gram[0, 0] * np.eye(2) if doubt is None else doubt
        before = doubt + 0.08 * walks[:, None, None] * shape
        doubt = np.linalg.inv(np.linalg.inv(before) + gram)
        assert_close(errors, y - h @ gains, 1e-7)
        gains = gains + doubt @ h.T @ (y - h @ gains)
        assert_close(ours.gains, gains, 1e-7)
        assert_close(ours.exposures, np.einsum("kij,ij->k", before, gram) / walks / 2, 1e-7)
