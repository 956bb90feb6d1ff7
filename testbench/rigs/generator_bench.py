"""A generator on the bench, firmware or emulator, driven by bytes in simulated time."""

from collections import namedtuple
from math import tau

import numpy as np

from closedloop.drivers.stimulators.frames import (
    PAYLOADS,
    FrameKind,
    FrameReader,
    ReplyStatus,
    frame,
)

BYTE_S = 10 / 115200
SAMPLE_S = 256e-6

Reply = namedtuple("Reply", "sequence status state version stamp_us amplitude_mv largest_cap_mv")


class Bench:
    def __init__(self, device):
        self.device, self.now, self.arrived_s = device, 0.0, 0.0
        self._reader, self._sequence = FrameReader(), 0
        self.wait(0.005)
        # As a host would: so an error in the device's stamps counts against its phase.
        self._origin_us = self.ask(FrameKind.PING).stamp_us - self.arrived_s * 1e6

    def stamp(self, time_s):
        return round(self._origin_us + time_s * 1e6) % 2**32

    def wait(self, duration_s):
        self.now += duration_s
        self.device.run(self.now)

    def hold(self, until_s):
        """Wait, with a heartbeat."""
        while self.now < until_s - 0.05:
            self.ask(FrameKind.PING)
            self.wait(0.045)
        self.wait(max(0.0, until_s - self.now))

    def write(self, data):
        self.device.send(data, self.now)
        self.arrived_s = max(self.arrived_s, self.now) + len(data) * BYTE_S

    def replies(self):
        found = self._reader.feed(bytes(self.device.received))
        self.device.received.clear()
        assert all(each and each.kind == FrameKind.REPLY for each in found)
        return [
            Reply(each.sequence, *PAYLOADS[FrameKind.REPLY].unpack(each.payload)) for each in found
        ]

    def exchange(self, data, wait_s=0.0025):
        self.write(data)
        self.wait(self.arrived_s + wait_s - self.now)
        return self.replies()

    def encode(self, kind, *values):
        self._sequence = self._sequence % 255 + 1
        return frame(kind, self._sequence, *values).encode()

    def encode_set(self, at_s, mv=1000, hz=10, deg=0, fade_ms=0, burst_ms=0):
        turns = round(deg / 360 * 2**16) % 2**16
        return self.encode(
            FrameKind.SET, self.stamp(at_s), round(hz * 1000), turns, mv, fade_ms, burst_ms
        )

    def ask(self, kind, *values):
        (reply,) = self.exchange(self.encode(kind, *values))
        assert reply.sequence == self._sequence
        return reply

    def arm(self, cap_mv=2000):
        assert self.ask(FrameKind.ARM, cap_mv).status == ReplyStatus.OK

    def try_set(self, at_s, **setting):
        (reply,) = self.exchange(self.encode_set(at_s, **setting))
        return reply.status

    def set(self, at_s, **setting):
        assert self.try_set(at_s, **setting) == ReplyStatus.OK

    def millivolts(self, start_s=0.0, end_s=np.inf):
        """The middle of each hold between two times, and the output during it."""
        times, volts = self.device.output()
        middles = (times[:-1] + times[1:]) / 2
        # The output switch moves a moment after the DAC, which is no sample of its own.
        wanted = (np.diff(times) > SAMPLE_S / 2) & (middles >= start_s) & (middles <= end_s)
        assert wanted.any(), "nothing was sampled"
        return middles[wanted], 1000 * volts[:-1][wanted]

    def peak_mv(self, start_s=0.0, end_s=np.inf):
        return np.abs(self.millivolts(start_s, end_s)[1]).max()

    def error_mv(self, expected, start_s=0.0, end_s=np.inf):
        times, millivolts = self.millivolts(start_s, end_s)
        return np.abs(millivolts - expected(times)).max()


def fundamental(times, volts, hz, start_s, cycles):
    """The sine at `hz` as a complex number (mV pp, phase at `start_s`), and the mean in mV.

    The Fourier integral of the staircase itself, so the lag and droop of holding are counted.
    """
    edges = np.clip(times - start_s, 0, cycles / hz)
    assert edges[0] == 0
    assert edges[-1] == cycles / hz
    integral = volts[:-1] @ np.diff(np.exp(-1j * tau * hz * edges)) / (-1j * tau * hz)
    return 4000 * integral * hz / cycles, 1000 * volts[:-1] @ np.diff(edges) * hz / cycles


def measure(bench, mv, hz, deg):
    """Errors of a steady sine: phase in degrees, amplitude in percent, and DC in mV."""
    at_s, cycles = bench.now + 0.01, max(1, round(0.1 * hz))
    bench.set(bench.now, mv=0)
    bench.set(at_s, mv=mv, hz=hz, deg=deg)
    start_s = at_s + SAMPLE_S
    bench.hold(start_s + cycles / hz + 2 * SAMPLE_S)
    found, mean_mv = fundamental(*bench.device.output(), hz, start_s, cycles)
    ratio = found / (mv * np.exp(1j * (np.radians(deg) + tau * hz * SAMPLE_S)))
    return np.angle(ratio, deg=True), 100 * (abs(ratio) - 1), mean_mv
