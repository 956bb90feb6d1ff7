"""Current with no EEG to follow: for titration, and for checks on a resistor."""

import gc
import math
from dataclasses import dataclass, field

from closedloop.drivers.operator import Operator
from closedloop.drivers.source import Clock
from closedloop.protocol import limits
from closedloop.stimulation.command import DeviceFault, Receipt, Request
from closedloop.stimulation.gate import SafetyGate

_STEP_S = 0.01
# Between the bursts of a device that has no continuous output, so that it can be set anew.
_GAP_S = 0.15


@dataclass
class Delivery:
    """Tells whether `deliver` was cut short, and what became of the commands that it sent."""

    stopped: bool = False  # by a key or a signal
    receipts: list[Receipt] = field(default_factory=list)


def steady(gate: SafetyGate, current_ma_pp: float, frequency_hz: float) -> Request:
    """Return a request for continuous current, or the longest burst if only bursts can be had."""
    if gate.delivers == "waveforms":
        return Request(current_ma_pp, frequency_hz)
    cycles = max(1, math.floor(limits.MAX_BURST_S * frequency_hz))
    return Request(current_ma_pp, frequency_hz, burst_s=cycles / frequency_hz)


def deliver(
    gate: SafetyGate,
    clock: Clock,
    operator: Operator,
    request: Request,
    hold_s: float,
    ramp_s: float,
    gap_s: float = _GAP_S,
) -> Delivery:
    """Ramp the current up, hold it, and ramp it down, with `gap_s` between any bursts.

    However it ends, the current is zero. A fault raises `DeviceFault`.
    """
    delivery = Delivery()
    gc.collect()  # now, so that no long sweep falls due under current
    gate.begin(request.current_ma_pp, ramp_s)
    end_s = clock.now() + hold_s + 2 * ramp_s
    next_s = -math.inf
    try:
        while gate.running and (at_s := clock.now() + gate.lead_s) < end_s:
            if operator.interrupted or operator.orders:
                delivery.stopped = True
                break
            gate.watch(clock.now())
            delivery.receipts += gate.poll()
            if at_s >= next_s:
                gate.step(request, at_s, end_s - at_s)
                next_s = at_s + request.burst_s + gap_s if request.burst_s else at_s
            clock.sleep(_STEP_S)
    finally:
        gate.end()
    if gate.fault:
        raise DeviceFault(gate.fault)
    return delivery
