"""Framing: the specification's own bytes, damage and noise, on every parser that we have."""

import re

import pytest
from hypothesis import HealthCheck, example, given, settings
from hypothesis import strategies as st

from closedloop.drivers.stimulators.frames import (
    PAYLOADS,
    DeviceState,
    Frame,
    FrameKind,
    FrameReader,
    ReplyStatus,
    frame,
)
from tests.kit.machine import ROOT

# Random bytes alone are seldom zeros or plausible COBS codes.
NOISE = st.lists(
    st.binary(max_size=60) | st.sampled_from([b"\0", b"\1", b"\1\0", b"\xff" * 300]), max_size=8
).map(b"".join)


def documented(label):
    text = (ROOT / "docs" / "serial-protocol.md").read_text(encoding="utf-8")
    return bytes.fromhex(re.search(rf"^{label} +((?:[0-9A-F]{{2}} *)+)$", text, re.M)[1])


def crc_by_the_bit(data):
    value = 0xFFFF
    for byte in data:
        value ^= byte << 8
        for _ in range(8):
            value = (value << 1 ^ (0x1021 if value & 0x8000 else 0)) & 0xFFFF
    return value


def test_the_worked_example_is_what_we_send_and_read():
    request = frame(FrameKind.SET, 7, 1_000_000, 10_000, 0xC000, 500, 10, 0)
    reply = frame(FrameKind.REPLY, 7, ReplyStatus.OK, DeviceState.ARMED, 1, 997_000, 480, 4000)
    assert crc_by_the_bit(b"123456789") == 0x29B1
    for name, each in {"SET": request, "REPLY": reply}.items():
        body = bytes([each.kind, each.sequence]) + each.payload
        assert documented(f"{name} body") == body + crc_by_the_bit(body).to_bytes(2, "little")
        assert documented(f"{name} wire") == each.encode()
        assert FrameReader().feed(documented(f"{name} wire")) == [each]


def test_the_documented_bytes_arm_set_and_stop_a_device(bench):
    bench.wait(2)
    replies = [
        bench.exchange(documented(f"{name} wire"))[0] for name in ("PING", "ARM", "SET", "STOP")
    ]
    assert [(each.sequence, each.status, each.state) for each in replies] == [
        (5, ReplyStatus.OK, DeviceState.FRESH),
        (6, ReplyStatus.OK, DeviceState.ARMED),
        (7, ReplyStatus.OK, DeviceState.ARMED),
        (8, ReplyStatus.OK, DeviceState.STOPPED),
    ]


def test_no_flipped_bit_or_lost_byte_is_obeyed(armed):
    data = armed.encode_set(0.3)
    flipped = [
        data[:at] + bytes([data[at] ^ 1 << bit]) + data[at + 1 :]
        for at in range(len(data) - 1)
        for bit in range(8)
    ]
    shortened = [data[:at] + data[at + 1 :] for at in range(len(data) - 1)]
    for damaged in flipped + shortened:
        replies = armed.exchange(damaged, wait_s=0.004)
        assert {(each.sequence, each.status) for each in replies} == {(0, ReplyStatus.DAMAGED)}
        assert armed.ask(FrameKind.PING).state == DeviceState.ARMED
    assert armed.peak_mv() == 0


def test_a_frame_may_come_in_pieces_and_spare_zeros_get_no_reply(bench):
    *first, last = b"\0\0" + bench.encode(FrameKind.ARM, 100)
    assert not any(bench.exchange(bytes([byte])) for byte in first)
    assert [each.state for each in bench.exchange(bytes([last, 0]))] == [DeviceState.ARMED]


@pytest.mark.parametrize(("size", "status"), [(35, ReplyStatus.UNKNOWN), (36, ReplyStatus.DAMAGED)])
def test_a_frame_of_more_than_40_bytes_is_damaged(bench, size, status):
    assert [each.status for each in bench.exchange(Frame(9, 1, b"x" * size).encode())] == [status]


def test_a_device_finds_the_next_frame_after_any_bytes(armed):
    armed.set(armed.now, mv=700, hz=100)

    @settings(suppress_health_check=[HealthCheck.too_slow])
    @given(NOISE)
    @example(b"\1\0" * 500)
    @example(bytes(1000))
    def check(noise):
        *others, reply = armed.exchange(noise + b"\0" + armed.encode(FrameKind.PING), wait_s=0.015)
        assert all(each.status == ReplyStatus.DAMAGED for each in others)
        assert (reply.status, reply.state, reply.amplitude_mv) == (
            ReplyStatus.OK,
            DeviceState.ARMED,
            700,
        )

    check()
    assert armed.device.overruns == 0


def test_no_whole_frame_of_any_content_gets_past_the_cap(bench):
    sizes = st.sampled_from([0, PAYLOADS[FrameKind.SET].size]) | st.integers(3, 35)
    anything = st.builds(
        Frame,
        st.sampled_from([1, 3, 4]) | st.integers(5, 255),
        st.integers(0, 255),
        sizes.flatmap(lambda size: st.binary(min_size=size, max_size=size)),
    )
    word = st.integers(0, 1100) | st.integers(0, 65535)
    plausible = st.tuples(st.integers(0, 110_000), word, word, word, word)

    @given(anything, plausible, st.floats(-0.02, 0.02))
    def check(request, values, ahead_s):
        bench.arm(600)
        bench.ask(FrameKind.SET, bench.stamp(bench.now + ahead_s), *values)
        (reply,) = bench.exchange(request.encode(), wait_s=0.01)
        assert reply.sequence == request.sequence

    check()
    assert 0 < bench.peak_mv() <= 300


def test_a_stop_is_obeyed_behind_more_requests_than_can_be_answered(armed):
    armed.set(armed.now)
    flood = b"".join(armed.encode(FrameKind.PING) for _ in range(300))
    armed.exchange(flood + armed.encode(FrameKind.STOP), wait_s=0.11)
    assert armed.ask(FrameKind.PING).state == DeviceState.STOPPED
    assert armed.peak_mv(armed.now - 0.01) == 0
    assert armed.device.overruns == 0


@given(NOISE, st.binary(max_size=35), st.integers(1, 50))
def test_the_hosts_reader_finds_the_next_frame_however_the_bytes_are_cut(noise, payload, size):
    sent, reader = Frame(FrameKind.REPLY, 9, payload), FrameReader()
    data = noise + b"\0" + sent.encode()
    found = [each for at in range(0, len(data), size) for each in reader.feed(data[at : at + size])]
    assert found[-1] == sent
    assert found == FrameReader().feed(data)
