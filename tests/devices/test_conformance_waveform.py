"""The output of firmware and emulator alike, against closed forms."""

from math import tau

import numpy as np
import pytest

from closedloop.drivers.stimulators.frames import DeviceState, FrameKind, ReplyStatus
from testbench.rigs.generator_bench import SAMPLE_S, measure
from tests.devices.generators import REACTION_S, cosine


@pytest.mark.parametrize("hz", [0.5, 4, 10.123, 40, 77.7, 100])
def test_a_sine_is_within_2_degrees_and_2_percent_with_no_dc(armed, hz):
    for mv, deg in [(50, 0), (500, 133), (2000, -90)]:
        phase_deg, amplitude_percent, mean_mv = measure(armed, mv, hz, deg)
        assert abs(phase_deg) < 2
        assert abs(amplitude_percent) < 2
        assert abs(mean_mv) < 0.5  # half of the DAC's step


def test_the_phase_does_not_drift_when_left_alone(armed):
    armed.set(0.02, mv=2000, hz=0.501)
    armed.hold(6)
    assert armed.error_mv(cosine(0.02, 2000, 0.501), 0.021) < 1


@pytest.mark.parametrize("ahead_s", [0.0035, 0.05003, 0.49])
def test_a_command_acts_at_its_time(armed, ahead_s):
    at_s = armed.now + ahead_s
    armed.set(at_s)
    armed.hold(at_s + 0.05)
    times, volts = armed.device.output()
    assert times[np.flatnonzero(volts)[0]] == pytest.approx(at_s, abs=SAMPLE_S / 2 + 20e-6)
    assert armed.error_mv(cosine(at_s), at_s + SAMPLE_S) < 1.5


@pytest.mark.parametrize("late_s", [0, 0.0123, 0.49])
def test_a_late_command_starts_at_once_at_the_phase_it_would_have_reached(armed, late_s):
    at_s = armed.now - late_s
    armed.set(at_s, hz=37.3, deg=45)
    arrived_s = armed.arrived_s
    armed.wait(0.05)
    assert armed.peak_mv(0, arrived_s - SAMPLE_S) == 0
    assert armed.error_mv(cosine(at_s, 1000, 37.3, 45), arrived_s + REACTION_S) < 3


@pytest.mark.parametrize(("hz", "burst_ms"), [(100, 10), (10, 300), (1, 1000)])
def test_a_burst_starts_at_full_size_and_ends_by_itself(armed, hz, burst_ms):
    end_s = 0.02 + burst_ms / 1000
    armed.set(0.02, hz=hz, deg=-90, burst_ms=burst_ms)
    armed.hold(end_s + 0.05)
    sine = cosine(0.02, hz=hz, deg=-90)
    assert armed.error_mv(lambda t: sine(t) * (t >= 0.02) * (t < end_s)) < 1 + hz / 20
    assert armed.peak_mv(end_s + SAMPLE_S) == 0
    reply = armed.ask(FrameKind.PING)
    assert (reply.state, reply.amplitude_mv) == (DeviceState.ARMED, 0)


def test_a_late_burst_keeps_its_length_and_so_its_balance(armed):
    armed.set(armed.now - 0.025, deg=-90, burst_ms=100)
    armed.hold(0.2)
    times, millivolts = armed.millivolts()
    assert np.ptp(times[millivolts != 0]) == pytest.approx(0.1, abs=2 * SAMPLE_S)
    assert abs(millivolts.sum()) <= 500  # one sample's worth


def test_a_burst_after_a_burst_starts_at_its_own_phase(armed):
    armed.set(0.02, deg=-90, burst_ms=50)
    armed.set(0.071, deg=-90, burst_ms=100)
    armed.hold(0.2)
    assert armed.error_mv(cosine(0.071, deg=-90), 0.0715, 0.1705) < 1.5


@pytest.mark.parametrize("fade_ms", [7, 11, 13, 49])
def test_of_two_commands_for_one_time_the_second_counts(armed, fade_ms):
    armed.set(0.05, mv=1999, deg=170, fade_ms=fade_ms)
    armed.set(0.05)
    armed.hold(0.1)
    assert armed.error_mv(cosine(0.05), 0.051) < 1.5


def test_fades_are_linear_from_wherever_the_amplitude_is(armed):
    armed.set(0.05, mv=2000, fade_ms=400)
    armed.set(0.25, mv=200, fade_ms=100)
    armed.set(0.45, mv=0, fade_ms=50)
    armed.hold(0.55)

    def expected(times):
        envelope = np.interp(times, [0.05, 0.25, 0.35, 0.45, 0.5], [0, 1000, 200, 200, 0])
        return cosine(0.05, envelope)(times)

    assert armed.error_mv(expected) < 1.5
    assert armed.peak_mv(0.5 + SAMPLE_S) == 0


def test_the_longest_fade_keeps_its_slope_and_replies_report_it(armed):
    armed.set(0.02, mv=2000, fade_ms=65535)
    armed.hold(2)
    reported_mv = armed.ask(FrameKind.PING).amplitude_mv
    assert reported_mv == pytest.approx(2000 * (armed.arrived_s - 0.02) / 65.535, abs=0.6)
    assert armed.error_mv(lambda t: cosine(0.02, 2000 * (t - 0.02) / 65.535)(t), 0.02) < 0.6


@pytest.mark.parametrize("deg", [170, -170, 30])
def test_a_new_phase_is_reached_the_short_way_at_half_the_frequency(armed, deg):
    armed.set(0.02)
    armed.set(0.12, deg=deg)
    armed.hold(0.3)

    def expected(times):
        made_up = np.sign(deg) * np.clip(360 * 5 * (times - 0.12), 0, abs(deg))
        return cosine(0.02, deg=made_up)(times)

    assert armed.error_mv(expected, 0.021) < 1.5


def test_a_new_frequency_carries_on_from_the_phase_reached(armed):
    armed.set(0.02)
    armed.set(0.045, hz=25, deg=90)
    armed.hold(0.15)
    expected = cosine(0.02), cosine(0.045, hz=25, deg=90)
    assert armed.error_mv(lambda t: np.where(t < 0.045, *(f(t) for f in expected)), 0.021) < 2


def test_the_waveform_never_jumps_whatever_phases_are_asked_for(armed):
    random = np.random.default_rng(1)
    for _ in range(150):
        mv, hz, deg = random.integers(0, 2001), random.uniform(8, 12), random.uniform(0, 360)
        armed.set(armed.now + random.uniform(-0.005, 0.012), mv=mv, hz=hz, deg=deg, fade_ms=50)
    steepest_mv_s = 1000 * tau * 1.5 * 12 + 1000 / 0.05
    assert armed.peak_mv() > 400
    assert np.abs(np.diff(armed.millivolts()[1])).max() <= steepest_mv_s * SAMPLE_S + 1


def test_200_frames_a_second_are_all_obeyed_on_time(armed):
    first_s = armed.now + 0.005
    for index in range(600):
        at_s = first_s + 0.005 * index
        mv, deg = 3 * (index + 1), 360 * 97 * (at_s - first_s)
        armed.write(armed.encode_set(at_s, mv=mv, hz=97, deg=deg, fade_ms=5))
        armed.wait(0.005)
    armed.wait(0.005)
    assert [reply.status for reply in armed.replies()] == [ReplyStatus.OK] * 600
    assert armed.device.overruns == 0
    error_mv = armed.error_mv(lambda t: cosine(first_s, 600 * (t - first_s), 97)(t), first_s)
    assert error_mv < 900 * np.radians(1)
