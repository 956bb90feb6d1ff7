"""The clock of a live stream, against the true times of made-up samples."""

import numpy as np
import pytest

from closedloop.eeg.live_clock import LiveClock

RATE_HZ, CHUNK = 500, 5
TRUE = 1000 + np.arange(20 * RATE_HZ) / RATE_HZ
LATER = np.arange(len(TRUE)) >= 8 * RATE_HZ


def follow(stamps, true, arrivals=None):
    """The clock, its error after each chunk, whether each was timely, and its events."""
    arrivals = true + 0.004 if arrivals is None else arrivals
    clock = LiveClock(RATE_HZ, stamps[0], stamps[249], arrivals[249])
    errors, timely, events = [], [], []
    for stop in range(CHUNK, len(stamps) + 1, CHUNK):
        events += clock.observe(stamps[stop - CHUNK : stop], arrivals[stop - 1])
        errors.append(clock.time_s - true[stop - 1])
        timely.append(clock.timely)
    return clock, np.array(errors), np.array(timely), events


def in_bunches(times, size):
    return np.repeat(times[size - 1 :: size], size)


def test_jitter_is_taken_out():
    stamps = TRUE + np.random.default_rng(0).exponential(0.003, len(TRUE))
    _, errors, timely, events = follow(stamps, TRUE, stamps)
    assert np.abs(errors[100:]).max() < 0.0005
    assert timely.mean() > 0.99
    assert not events


@pytest.mark.parametrize("size", [10, 50, 100])
def test_bunched_timestamps_are_spread_over_their_samples(size):
    stamps = in_bunches(TRUE, size)
    _, errors, timely, events = follow(stamps, TRUE, stamps)
    assert np.abs(errors[200:]).max() < 0.0005
    assert timely[200:].all()
    assert not events


@pytest.mark.parametrize(("true_hz", "told"), [(500.1, False), (499, False), (512, True)])
def test_time_follows_the_true_rate(true_hz, told):
    true = 1000 + np.arange(len(TRUE)) / true_hz
    _, errors, timely, events = follow(true, true)
    assert np.abs(errors[300:]).max() < 0.0005
    assert timely[300:].all()
    assert [event.value for event in events] == ["samples come at 512.0 Hz, not 500"] * told


@pytest.mark.parametrize("jump_s", [-0.02, -0.5, -5, -900, 0.5, 5])
def test_a_jump_of_the_timestamps_is_logged_and_moves_no_sample(jump_s):
    _, errors, timely, events = follow(TRUE + jump_s * LATER, TRUE)
    assert np.abs(errors).max() < 0.0005
    assert [(event.sample, event.kind) for event in events] == [(8 * RATE_HZ, "clock")]
    assert f"{abs(jump_s):.3f} s" in events[0].value
    assert timely[900:].all()


@pytest.mark.parametrize("lost", [1, 10, 1000])
def test_lost_samples_are_a_gap_of_their_length_and_never_timely_at_the_wrong_time(lost):
    true = TRUE + lost / RATE_HZ * LATER
    clock, errors, timely, events = follow(true, true)
    assert [(e.sample, e.kind, e.value) for e in events] == [(4000, "gap", f"{lost} samples lost")]
    assert events[0].duration_s == pytest.approx(lost / RATE_HZ)
    assert np.abs(errors[timely]).max() < 0.0005
    assert timely[900:].all()
    assert [clock.sample_at(true[sample]) for sample in (3990, 4010)] == [3990, 4010]


def test_a_backlog_that_is_stamped_as_it_is_sent_is_never_taken_for_fresh():
    stamps = np.where(LATER, np.maximum(TRUE, TRUE[0] + 13), TRUE)
    _, errors, timely, events = follow(stamps, TRUE, stamps)
    assert np.abs(errors).max() < 0.0005
    assert not timely[800:1290].any()
    assert timely[1400:].all()
    assert not events


@pytest.mark.parametrize("offset_s", [-990, 5, 1.7e9])
def test_a_stream_on_a_clock_of_its_own_is_timed_by_arrival(offset_s):
    _, errors, _, events = follow(TRUE + offset_s, TRUE)
    np.testing.assert_allclose(errors, 0.004, atol=0.0005)
    assert "not on LSL's clock" in events[0].value


def test_timestamps_that_run_ahead_cannot_hide_a_stall():
    _, errors, _, _ = follow(TRUE + 0.2, TRUE)
    assert errors.max() < 0.005


def test_a_stream_that_is_always_late_keeps_its_age_and_says_so():
    _, errors, _, events = follow(TRUE, TRUE, TRUE + 0.6)
    assert np.abs(errors).max() < 0.0005
    assert events[0].value == "samples arrive 0.60 s after their timestamps"
