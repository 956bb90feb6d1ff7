"""No sequence of requests, faults and state changes gets a command past a limit."""

import math
from itertools import pairwise

import pytest
from hypothesis import settings
from hypothesis import strategies as some
from hypothesis.stateful import RuleBasedStateMachine, initialize, invariant, rule

from closedloop.stimulation.command import DeviceFault, Request
from closedloop.stimulation.gate import Limits, SafetyGate

ROUNDING = 1e-9


class Bench:
    """A stimulator that records what it is told, with its clock."""

    lead_s = 0.005

    def __init__(self, caps, delivers="waveforms"):
        self.delivers, self.time_s, self.broken = delivers, 0.0, False
        self.armed, self.commands = False, []
        self.gate = SafetyGate(self, lambda: self.time_s, caps)

    def open(self):
        self.poll()

    def arm(self, cap_ma_pp):
        self.poll()
        self.armed = True

    def send(self, command):
        self.poll()
        assert self.armed
        self.commands.append(command)

    def poll(self):
        if self.broken:
            raise DeviceFault("broken")
        return []

    def stop(self):
        self.armed = False

    def close(self):
        return []

    def run(self, request, duration_s, remaining_s=1000, **conditions):
        for chunk in range(round(duration_s / 0.01)):
            self.time_s += 0.01
            self.gate.watch(self.time_s)
            self.gate.step(
                request, self.time_s + self.lead_s, remaining_s - chunk / 100, **conditions
            )
            self.gate.poll()
        return self.commands[-1].current_ma_pp


wild = some.floats() | some.floats(-1, 200)
sane_bursts = some.builds(
    lambda current, hz, cycles, wait_s: Request(current, hz, None, wait_s, cycles / hz),
    *(some.floats(0, 9), some.floats(4, 45), some.integers(1, 3), some.floats(0, 0.2)),
)
sane_flow = some.builds(Request, some.floats(0, 9), some.floats(1, 45), some.floats(-720, 720))
requests = some.one_of(
    sane_flow,
    sane_bursts,
    some.none(),
    some.builds(Request, wild, wild, some.none() | wild, wild, some.none() | wild),
)


class Gate(RuleBasedStateMachine):
    @initialize(
        current=some.floats(0.1, 9),
        time_s=some.floats(1, 20),
        slew=some.floats(0.1, 9),
        delivers=some.sampled_from(["waveforms", "waveforms", "bursts", "triggers"]),
        armed=some.sampled_from([True, True, True, False]),
    )
    def build(self, current, time_s, slew, delivers, armed):
        self.caps = Limits(current, time_s, slew, max_frequency_hz=40)
        self.bench = Bench(self.caps, delivers)
        self.gate, self.allowed = self.bench.gate, False
        self.flowed_s = 0.0
        if armed:
            self.arm()
        self.begin(3, 0.5)

    @rule()
    def arm(self):
        self.gate.arm()
        self.allowed = True

    @rule(current=some.floats(0, 9), ramp_s=some.floats(0.01, 5))
    def begin(self, current, ramp_s):
        latched = self.gate.fault
        self.gate.begin(current, ramp_s)
        assert not (latched and self.bench.armed)
        self.cap = min(current, self.caps.current_ma_pp, 4)
        self.slew = min(self.cap / ramp_s, self.caps.slew_ma_pp_per_s, 2)
        self.began_s, self.reached, self.free_s = self.bench.time_s, 0.0, -math.inf

    @rule(
        request=requests,
        chunks=some.integers(1, 120),
        chunk_s=some.sampled_from([0.001, 0.01, 0.01, 0.05, 0.4]),
        age_s=some.sampled_from([0, 0, 0, 0.1, 0.3]),
        remaining_s=some.floats(0, 30),
        held=some.sampled_from([False, False, True]),
        muted=some.sampled_from([False, False, True]),
    )
    def step(self, request, chunks, chunk_s, age_s, remaining_s, held, muted):
        bench = self.bench
        for _ in range(chunks):
            bench.time_s += chunk_s
            latched = self.gate.fault
            self.gate.watch(bench.time_s - age_s)
            self.gate.step(request, bench.time_s + bench.lead_s, remaining_s, held, muted)
            self.gate.poll()
            while bench.commands:
                assert self.allowed
                assert not latched
                assert age_s < 0.25
                self.judge(bench.commands.pop(), held or muted)

    def judge(self, command, waiting):
        assert 0.5 <= command.frequency_hz <= 40
        assert math.isfinite(command.phase_rad)
        assert self.free_s - ROUNDING <= command.at_s <= self.bench.time_s + 0.25
        self.free_s = command.at_s + (command.burst_s or 0)
        self.flowed_s += command.burst_s or command.fade_s * bool(command.current_ma_pp)
        assert self.flowed_s <= self.caps.time_s + ROUNDING
        assert not (command.burst_s and waiting)
        assert command.burst_s or self.bench.delivers == "waveforms"
        if self.bench.delivers == "triggers":
            return
        ramped = self.slew * (command.at_s - self.began_s)
        assert 0 <= command.current_ma_pp <= min(self.cap, ramped) + ROUNDING
        if command.burst_s:
            cycles = command.burst_s * command.frequency_hz
            assert command.burst_s < 1
            assert cycles == pytest.approx(max(1, round(cycles)), abs=0.011)
        else:  # only after a pause may it come back faster, and only to where it was
            assert command.current_ma_pp <= self.reached + self.slew * 2.2 + ROUNDING
            self.reached = max(self.reached, command.current_ma_pp)

    @rule(broken=some.sampled_from([False, False, True]))
    def device(self, broken):
        self.bench.broken = broken

    @rule(action=some.sampled_from(["end", "trip", "resume", "close"]))
    def change_state(self, action):
        getattr(self.gate, action)(*["a fault"] * (action == "trip"))
        self.allowed &= action != "close"
        assert not self.bench.armed

    @rule()
    def start_over(self):
        self.gate.resume()
        self.begin(3, 0.5)

    @invariant()
    def a_fault_leaves_the_device_stopped(self):
        assert not (self.gate.fault and self.bench.armed)


TestGate = Gate.TestCase
TestGate.settings = settings(max_examples=250, stateful_step_count=30)


@pytest.fixture
def bench():
    bench = Bench(Limits())
    bench.gate.arm()
    bench.gate.begin(1.0, ramp_s=5)
    return bench


def test_current_ramps_up_and_is_down_before_its_block_ends(bench):
    assert bench.run(Request(3, 10), 2.5) == pytest.approx(0.5, abs=0.01)
    assert bench.run(Request(3, 10), 5) == 1
    assert bench.run(Request(3, 10), 6, remaining_s=6) == 0
    currents = [command.current_ma_pp for command in bench.commands]
    assert max(abs(b - a) for a, b in pairwise(currents)) < 0.0021


def test_a_hold_coasts_and_then_ramps_down(bench):
    bench.run(Request(1, 10), 6)
    assert bench.run(None, 2.9, held=True) == 1
    assert bench.run(None, 2.6, held=True) == pytest.approx(0.5, abs=0.01)
    assert bench.run(Request(1, 10), 3) == 1
    assert bench.gate.fault is None


def test_a_process_frozen_after_its_check_sends_nothing(bench):
    bench.run(Request(1, 10), 1)
    bench.gate.watch(bench.time_s)
    bench.time_s, sent = bench.time_s + 0.3, len(bench.commands)
    bench.gate.step(Request(1, 10), bench.time_s, 100)
    assert len(bench.commands) == sent
    assert "stalled" in bench.gate.fault


def test_resuming_starts_from_zero(bench):
    bench.run(Request(1, 10), 6)
    bench.gate.trip("stop")
    bench.gate.resume()
    bench.gate.begin(1.0, 5)
    assert bench.run(Request(1, 10), 0.5) == pytest.approx(0.1, abs=0.01)
