"""What only the firmware has: resets, hangs, a real UART, and the host's driver on a pty."""

import time
from math import tau
from types import SimpleNamespace

import numpy as np
import pytest

from closedloop.drivers.stimulators.frames import DeviceState, FrameKind, ReplyStatus
from closedloop.drivers.stimulators.generator import Generator
from closedloop.drivers.stimulators.serial_line import SerialLine, open_port
from closedloop.protocol.profile import Profile
from closedloop.stimulation.command import Command
from testbench.rigs.firmware import firmware_on_pty, stepped_firmware
from testbench.rigs.generator_bench import fundamental
from tests.devices.generators import bench_of

PROFILE = Profile(format=1, driver="closedloop", gain_ma_per_v=2)


@pytest.fixture
def at_a_peak(tmp_path):
    with bench_of("firmware", tmp_path) as bench:
        bench.arm()
        bench.set(bench.now, mv=2000, hz=0.5)
        bench.wait(0.01)
        assert bench.device.output()[1][-1] > 0.99
        yield bench


def test_a_reset_cuts_the_output_at_once_though_the_dac_holds_its_value(at_a_peak):
    bench, reset_s = at_a_peak, at_a_peak.now
    bench.device.reset(boot_s=2)
    bench.wait(1.99)
    assert bench.device.dac()[1][-1] > 0.99
    bench.wait(0.012)
    assert bench.device.dac()[1][-1] == 0
    assert bench.ask(FrameKind.PING).state == DeviceState.FRESH
    times, volts = bench.device.output()
    assert times[np.flatnonzero(volts)[-1] + 1] < reset_s + 1e-5


@pytest.mark.parametrize(("interrupts", "within_s"), [(True, 0.002), (False, 0.02)])
def test_a_hung_firmware_leaves_no_dc_and_comes_back_disarmed(at_a_peak, interrupts, within_s):
    bench, hung_s = at_a_peak, at_a_peak.now
    bench.device.hang(interrupts)
    bench.wait(0.1)
    assert bench.ask(FrameKind.PING).state == DeviceState.FRESH
    times, volts = bench.device.output()
    assert times[np.flatnonzero(volts)[-1] + 1] < hung_s + within_s
    assert bench.device.dac()[1][-1] == 0


def test_settings_back_to_back_at_the_lines_full_rate_cost_no_byte_and_no_sample(at_a_peak):
    bench, start_s = at_a_peak, at_a_peak.now
    data = b"".join(
        bench.encode_set(start_s + 0.0019 * index, mv=500 + index, hz=100, deg=index, fade_ms=50)
        for index in range(500)
    )
    replies = bench.exchange(data, wait_s=0.01)
    assert [(each.status, each.state) for each in replies] == [
        (ReplyStatus.OK, DeviceState.ARMED)
    ] * 500
    assert bench.device.overruns == 0
    assert np.diff(bench.millivolts(start_s)[0]).max() < 280e-6


def poll_until(generator, clock, until_s):
    receipts = []
    while clock.now() < until_s:
        clock.sleep(0.005)
        receipts += generator.poll()
    return receipts


class SteppedPort:
    """A serial port and a clock, for a firmware in simulated time."""

    def __init__(self, firmware):
        self._firmware, self._now_s = firmware, 0.0

    def now(self):
        return self._now_s

    def sleep(self, duration_s):
        self._now_s += duration_s
        self._firmware.run(self._now_s)

    def write(self, data):
        self._firmware.send(data, self._now_s)

    def read(self, size):
        data, self._firmware.received = self._firmware.received, bytearray()
        return data


def test_the_hosts_driver_puts_the_phase_on_the_hosts_clock(tmp_path):
    with stepped_firmware(tmp_path) as firmware:
        port = SteppedPort(firmware)
        firmware.reset(boot_s=1.5)
        generator = Generator(SerialLine(lambda: port, 115200), PROFILE, port)
        generator.open()
        generator.arm(1.0)
        for _ in range(150):
            at_s = port.now() + generator.lead_s
            generator.send(Command(at_s, 1.0, 40.0, tau * 40 * at_s + 1, 0.01))
            poll_until(generator, port, port.now() + 0.009)
        start_s = port.now() - 1.1
        found_mv, _ = fundamental(*firmware.output(), 40, start_s, 40)
    assert abs(found_mv) == pytest.approx(500, rel=0.02)
    assert abs(np.angle(found_mv / np.exp(1j * (tau * 40 * start_s + 1)), deg=True)) < 2


def test_the_hosts_driver_runs_the_firmware_on_a_pty(tmp_path):
    clock = SimpleNamespace(now=time.monotonic, sleep=time.sleep)
    with firmware_on_pty(tmp_path) as firmware:
        line = SerialLine(lambda: open_port(firmware.port, 115200), 115200)
        generator = Generator(line, PROFILE, clock)
        generator.open()
        generator.arm(1.0)
        command = Command(clock.now() + 0.05, 1.0, 10.0, -tau / 4, 0.0)
        generator.send(command)
        receipts = poll_until(generator, clock, command.at_s + 0.45)
        generator.stop()
        receipts += poll_until(generator, clock, clock.now() + 0.4) + generator.close()
        times, volts = firmware.output()
    assert [each.outcome for each in receipts] == ["acknowledged"] * 2
    # The machine's load moves the start, so the sine is taken from the one that was sampled.
    start_s = times[np.flatnonzero(volts)[0]]
    assert start_s > command.at_s - 0.05
    found_mv, _ = fundamental(times, volts, 10, start_s, 2)
    assert abs(found_mv) == pytest.approx(500, rel=0.02)
    assert not volts[times > times[-1] - 0.1].any()
