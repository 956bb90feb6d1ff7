"""docs/serial-protocol.md, on firmware and emulator alike: states, limits and the watchdog."""

import numpy as np
import pytest

from closedloop.drivers.stimulators.frames import DeviceState, Frame, FrameKind, ReplyStatus
from tests.devices.generators import REACTION_S, WRAP_S, cosine


def test_a_fresh_device_is_silent_and_says_what_it_is(bench):
    reply = bench.ask(FrameKind.PING)
    assert (reply.status, reply.state, reply.version) == (ReplyStatus.OK, DeviceState.FRESH, 1)
    assert (reply.amplitude_mv, reply.largest_cap_mv) == (0, 4000)
    assert bench.ask(FrameKind.STOP).state == DeviceState.FRESH
    assert bench.peak_mv() == 0


def test_nothing_flows_before_arming(bench):
    assert bench.try_set(bench.now + 0.005) == ReplyStatus.NOT_ARMED
    bench.arm()
    bench.wait(0.05)
    assert bench.ask(FrameKind.PING).state == DeviceState.ARMED
    assert bench.peak_mv() == 0


@pytest.mark.parametrize("cap_mv", [4001, 65535])
def test_a_cap_above_the_largest_does_not_arm(bench, cap_mv):
    reply = bench.ask(FrameKind.ARM, cap_mv)
    assert (reply.status, reply.state) == (ReplyStatus.OUT_OF_RANGE, DeviceState.FRESH)


def test_the_cap_cannot_change_while_armed(armed):
    assert armed.ask(FrameKind.ARM, 2001).status == ReplyStatus.BUSY
    assert armed.try_set(armed.now, mv=2001) == ReplyStatus.NOT_ARMED


@pytest.mark.parametrize(
    ("cap_mv", "status", "state"),
    [
        (2000, ReplyStatus.OK, DeviceState.ARMED),
        (500, ReplyStatus.BUSY, DeviceState.STOPPED),
        (4001, ReplyStatus.OUT_OF_RANGE, DeviceState.STOPPED),
    ],
)
def test_arming_after_a_lost_stop_ends_the_old_run(armed, cap_mv, status, state):
    armed.set(armed.now, mv=2000)
    armed.set(0.2, mv=2000)
    reply = armed.ask(FrameKind.ARM, cap_mv)
    heard_s = armed.arrived_s
    armed.hold(0.3)
    assert (reply.status, reply.state) == (status, state)
    assert armed.peak_mv(heard_s + 0.1 + REACTION_S) == 0


@pytest.mark.parametrize("cap_mv", [0, 500, 4000])
def test_the_output_reaches_the_cap_and_no_more(bench, cap_mv):
    bench.arm(cap_mv)
    bench.set(0.02, mv=cap_mv)
    assert bench.try_set(0.03, mv=cap_mv + 1) == ReplyStatus.OUT_OF_RANGE
    bench.hold(0.2)
    assert cap_mv / 2 - 0.5 <= bench.peak_mv() <= cap_mv / 2
    assert bench.error_mv(cosine(0.02, cap_mv), 0.021) <= cap_mv / 1000 + 0.5


def test_a_slow_fade_cannot_carry_an_old_amplitude_past_a_lower_cap(armed):
    armed.set(armed.now, mv=2000, hz=100)
    armed.ask(FrameKind.STOP)
    stopped_s = armed.arrived_s
    armed.arm(100)
    while armed.now < 0.2:
        armed.set(armed.now + 0.005, mv=100, hz=100, fade_ms=60_000)
    assert armed.peak_mv(stopped_s + 0.1 + REACTION_S) <= 50


@pytest.mark.parametrize(
    ("setting", "ahead_s"),
    [
        ({"mv": 65535}, 0),
        ({"hz": 0}, 0),
        ({"hz": 0.499}, 0),
        ({"hz": 100.001}, 0),
        ({"hz": (2**31 + 10_000) / 1000}, 0),
        ({"burst_ms": 1001}, 0),
        ({}, 0.503),
        ({}, -0.499),
        ({}, 2**31 / 1e6),
    ],
)
def test_a_setting_out_of_range_is_refused_and_changes_nothing(armed, setting, ahead_s):
    armed.set(0.02, mv=300)
    armed.hold(0.03)
    assert armed.try_set(armed.now + ahead_s, **setting) == ReplyStatus.OUT_OF_RANGE
    armed.hold(0.6)
    assert armed.error_mv(cosine(0.02, 300), 0.021) < 1


def test_the_ends_of_each_range_are_allowed(armed):
    armed.set(armed.now, hz=0.5, fade_ms=65535)
    armed.set(armed.now - 0.497, hz=100, burst_ms=1000)
    armed.set(armed.now + 0.501)


@pytest.mark.parametrize(
    ("kind", "size"), [(0, 0), (5, 0), (0x80, 11), (1, 1), (2, 1), (2, 3), (3, 15), (3, 17), (4, 1)]
)
def test_an_unknown_kind_or_size_is_refused(armed, kind, size):
    (reply,) = armed.exchange(Frame(kind, 77, bytes(size)).encode())
    assert (reply.sequence, reply.status, reply.state) == (
        77,
        ReplyStatus.UNKNOWN,
        DeviceState.ARMED,
    )


def test_the_queue_holds_four_and_plays_each(armed):
    for index in range(4):
        armed.set(0.1 + 0.02 * index, mv=200 * (index + 1), hz=0.5, deg=3.6 * index)
    assert armed.try_set(0.18, mv=2000) == ReplyStatus.BUSY
    armed.hold(0.101)
    armed.set(0.2, mv=0)
    armed.hold(0.22)
    for index, mv in enumerate([200, 400, 600, 800, 800, 0]):
        start_s = 0.1 + 0.02 * index
        assert armed.error_mv(cosine(0.1, mv, 0.5), start_s + 0.001, start_s + 0.019) < 1


def test_a_command_drops_those_planned_for_later(armed):
    armed.set(0.1, mv=2000)
    armed.set(0.05, mv=400)
    armed.hold(0.2)
    assert armed.error_mv(cosine(0.05, 400), 0.051) < 1


def test_a_frame_sent_twice_acts_once(armed):
    data = armed.encode_set(0.02, hz=50, deg=-90, burst_ms=20)
    armed.exchange(data)
    armed.hold(0.05)
    (reply,) = armed.exchange(data)
    armed.hold(0.1)
    assert reply.status == ReplyStatus.OK
    assert armed.peak_mv(0.02, 0.04) > 499
    assert armed.peak_mv(0.041) == 0


def test_a_reused_sequence_number_with_another_payload_is_obeyed(armed):
    armed.set(armed.now, mv=1000)
    for _ in range(254):
        armed.encode(FrameKind.PING)
    armed.set(armed.now, mv=300)
    assert armed.ask(FrameKind.PING).amplitude_mv == 300


def test_a_refused_frame_is_not_taken_for_a_duplicate(armed):
    data = armed.encode_set(0.02, mv=2001)
    assert [armed.exchange(data)[0].status for _ in range(2)] == [ReplyStatus.OUT_OF_RANGE] * 2


def test_a_stop_fades_out_in_100_ms_drops_the_queue_and_disarms(armed):
    armed.set(0.02)
    armed.set(0.2, mv=2000)
    armed.hold(0.05)
    assert armed.ask(FrameKind.STOP).state == DeviceState.STOPPED
    stopped_s = armed.arrived_s
    assert armed.try_set(armed.now) == ReplyStatus.NOT_ARMED
    armed.ask(FrameKind.STOP)  # must not start the fade again
    armed.hold(0.3)

    def expected(times):
        return cosine(0.02)(times) * np.clip(1 - (times - stopped_s) / 0.1, 0, 1)

    assert armed.error_mv(expected, 0.021) < 1 + 500 * REACTION_S / 0.1
    assert armed.peak_mv(stopped_s + 0.1 + REACTION_S) == 0


def test_a_stop_does_not_lengthen_a_burst(armed):
    armed.set(0.02, hz=50, deg=-90, burst_ms=40)
    armed.hold(0.04)
    armed.ask(FrameKind.STOP)
    armed.hold(0.2)
    assert armed.peak_mv(0.0605) == 0


def test_a_silent_host_means_zero_within_350_ms_and_until_armed_again(armed):
    armed.set(0.02, hz=0.5)
    armed.set(0.4, mv=2000)
    heard_s = armed.arrived_s
    armed.wait(0.5)
    reply = armed.ask(FrameKind.PING)
    assert (reply.state, reply.amplitude_mv) == (DeviceState.TIMED_OUT, 0)
    assert armed.try_set(armed.now) == ReplyStatus.NOT_ARMED
    armed.arm()
    armed.wait(0.05)

    def expected(times):
        return cosine(0.02, hz=0.5)(times) * np.clip(1 - (times - heard_s - 0.25) / 0.1, 0, 1)

    assert armed.error_mv(expected, 0.021) < 1 + 500 * REACTION_S / 0.1
    assert armed.peak_mv(heard_s + 0.35 + REACTION_S) == 0
    armed.set(armed.now)
    assert armed.ask(FrameKind.PING).amplitude_mv == 1000


def test_a_heartbeat_just_in_time_keeps_the_device_armed(armed):
    for _ in range(3):
        armed.wait(0.245)
        assert armed.ask(FrameKind.PING).state == DeviceState.ARMED


@pytest.mark.parametrize("noise", ["damaged", "unknown", "refused"])
def test_only_accepted_frames_feed_the_watchdog(armed, noise):
    armed.set(armed.now)
    heard_s = armed.arrived_s
    data = {
        "damaged": b"noise\0",
        "unknown": Frame(9, 1).encode(),
        "refused": armed.encode_set(0.1, mv=2001),
    }[noise]
    while armed.now < heard_s + 0.24:
        armed.exchange(data)
    armed.wait(0.2)
    assert armed.peak_mv(heard_s + 0.35 + REACTION_S) == 0


def test_stamps_count_microseconds_through_the_wrap(bench):
    stamps = []
    while bench.now < WRAP_S + 0.05:
        bench.wait(0.00313)
        stamps.append(bench.ask(FrameKind.PING).stamp_us)
        assert abs((stamps[-1] - bench.stamp(bench.arrived_s) + 2**31) % 2**32 - 2**31) <= 20
    assert stamps[-1] < stamps[0]


def test_commands_keep_their_time_and_order_across_the_wrap(armed):
    armed.hold(WRAP_S - 0.05)
    armed.set(WRAP_S - 0.02, mv=500)
    armed.set(WRAP_S + 0.08, mv=1000)
    armed.hold(WRAP_S + 0.2)
    assert armed.peak_mv(0, WRAP_S - 0.021) == 0
    assert armed.error_mv(cosine(WRAP_S - 0.02, 500), WRAP_S - 0.019, WRAP_S + 0.079) < 1
    assert armed.error_mv(cosine(WRAP_S - 0.02, 1000), WRAP_S + 0.081) < 1.5


def test_the_watchdog_keeps_its_time_across_the_wrap(armed):
    armed.hold(WRAP_S - 0.1)
    armed.set(armed.now, hz=0.5)
    heard_s = armed.arrived_s
    armed.wait(0.4)
    assert armed.peak_mv(heard_s + 0.24, heard_s + 0.25) > 350
    assert armed.peak_mv(heard_s + 0.35 + REACTION_S) == 0
