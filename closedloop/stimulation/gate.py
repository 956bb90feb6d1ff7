"""The safety gate: the only path to a stimulator. docs/safety.md lists what it guarantees."""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace

from closedloop.protocol import limits
from closedloop.stimulation.charge import CarrierBalance, ChargeBalance, inverted
from closedloop.stimulation.command import (
    Command,
    Delivers,
    DeviceFault,
    Intent,
    Receipt,
    Request,
    Stimulator,
    highest_carrier_hz,
    longest_s,
)
from closedloop.stimulation.pulses import PulseCount
from closedloop.stimulation.waveform import Segment, Waveform

STALE_S = 0.2
LONG_HOLD_S = 3.0
MUTE_FADE_S = 0.05
_LONGEST_MUTE_S = 2.0
_LONGEST_WAIT_S = 0.2
_SHORTEST_INTERVAL_S = 0.005
_LONGEST_FADE_S = 0.1
# Our generator queues four. A burst that it refused would be in our count of charge, but not given.
_MOST_PLANNED = 3


@dataclass(frozen=True)
class Limits:
    """Sets what the gate may deliver in one session. A pulse is a trigger or a burst."""

    current_ma_pp: float = limits.MAX_CURRENT_MA_PP
    time_s: float = limits.MAX_STIMULATION_S
    slew_ma_pp_per_s: float = limits.MAX_SLEW_MA_PP_PER_S
    min_frequency_hz: float = limits.MIN_FREQUENCY_HZ
    max_frequency_hz: float = limits.MAX_FREQUENCY_HZ
    min_interval_s: float = 0.0
    max_pulses: int | None = None
    max_carrier_hz: float = limits.MAX_CARRIER_HZ


@dataclass
class _Stretch:
    """Holds the state of one stretch of stimulation, from the start of a ramp until a stop.

    `level` is in mA peak to peak, `slew` in the same per second, and `phase` in radians.
    """

    cap_ma_pp: float
    slew: float
    min_interval_s: float
    carrier_hz: float  # 0 for none
    started_s: float
    last_s: float  # when the last command acts; for a burst, when it ends
    level: float = 0.0  # of continuous current
    phase: float = 0.0  # of continuous current, at `last_s`
    gain: float = 1.0  # falls to 0 while muted
    request: Request | None = None  # the last continuous one
    command: Command | None = None
    delayed: Command | None = None  # a burst that waits half a cycle, to balance the charge
    intent: Intent | None = None  # of the newest step
    held_since_s: float = math.inf
    muted_since_s: float = math.inf


class SafetyGate:
    """Ramps, caps, balances and stops what a strategy asks for, and sends what is left."""

    def __init__(self, stimulator: Stimulator, now: Callable[[], float], caps: Limits) -> None:
        self._stimulator = stimulator
        self._now = now
        self._caps = caps
        self._armed = False
        self._run: _Stretch | None = None
        self.fault: str | None = None
        self._earlier_s = 0.0
        self._newest_sample_s = -math.inf
        self._lowest_hz = max(caps.min_frequency_hz, limits.MIN_FREQUENCY_HZ)
        self._highest_hz = min(caps.max_frequency_hz, limits.MAX_FREQUENCY_HZ)
        self._time_s = min(caps.time_s, longest_s(stimulator))
        self.commanded = Waveform()  # as the device plays it
        self._balance = ChargeBalance(self.commanded, self._lowest_hz, self._highest_hz)
        self._carrier_balance = CarrierBalance(self.commanded, self._lowest_hz, self._highest_hz)
        self.pulses = PulseCount(caps.min_interval_s, caps.max_pulses)

    @property
    def lead_s(self) -> float:
        return self._stimulator.lead_s

    @property
    def delivers(self) -> Delivers:
        return self._stimulator.delivers

    @property
    def max_carrier_hz(self) -> float:
        """This is the fastest carrier that the device plays and the limits allow, or 0."""
        of_the_device = highest_carrier_hz(self._stimulator)
        return min(of_the_device, self._caps.max_carrier_hz, limits.MAX_CARRIER_HZ)

    @property
    def burst_phase_deg(self) -> float:
        """This is the current's phase at a burst's start: a sine's, or 0 for a bare trigger."""
        return 0.0 if self.delivers == "triggers" else -90.0

    @property
    def used_s(self) -> float:
        """This is the stimulation time so far: each stretch from start to stop, with pauses."""
        run = self._run
        return self._earlier_s + (max(0.0, self._now() + self.lead_s - run.started_s) if run else 0)

    @property
    def running(self) -> bool:
        return self._run is not None

    @property
    def last_command(self) -> Command | None:
        return self._run.command if self._run else None

    @property
    def level_ma_pp(self) -> float:
        """This is the current that was last commanded, pauses aside; NaN during a trigger."""
        run = self._run
        if run is None or run.command is None or self._now() > run.last_s + _LONGEST_FADE_S:
            return 0.0
        return run.command.current_ma_pp if run.command.burst_s else run.level

    def playing(self) -> tuple[float, list[Segment]]:
        """Return the time, and the waveform as the device plays it. Any thread may call this."""
        return self._now(), self.commanded.segments()

    def arm(self) -> None:
        """Allow current, because a person has agreed to it or it goes to an emulator."""
        self._armed = True

    def limit_time(self, time_s: float) -> None:
        """Lower the session's stimulation time. Another thread may call this."""
        self._time_s = min(self._time_s, time_s)

    def begin(
        self,
        current_ma_pp: float,
        ramp_s: float,
        min_interval_s: float = 0.0,
        carrier_hz: float = 0.0,
    ) -> None:
        """Start a ramp from zero. Nothing happens unless the gate is armed and has no fault.

        `min_interval_s` is the block's own least time between pulses. With a carrier, all that is
        asked for until the next ramp becomes that carrier's envelope.
        """
        self.end()
        if not self._armed or self.fault:
            return
        # A driver that knows nothing of carriers would give the envelope as plain current.
        if carrier_hz and not limits.MIN_CARRIER_HZ <= carrier_hz <= self.max_carrier_hz:
            self.trip(f"a carrier of {carrier_hz:g} Hz is beyond this stimulator or its limits")
            return
        cap = min(current_ma_pp, self._caps.current_ma_pp, limits.MAX_CURRENT_MA_PP)
        slew = min(cap / ramp_s, self._caps.slew_ma_pp_per_s, limits.MAX_SLEW_MA_PP_PER_S)
        start_s = self._now() + self.lead_s
        self._run = _Stretch(cap, slew, min_interval_s, carrier_hz, start_s, start_s)
        try:
            self._stimulator.arm(cap)
        except DeviceFault as fault:
            self.trip(str(fault))

    def step(
        self,
        request: Request | None,
        at_s: float,
        remaining_s: float,
        held: bool = False,
        muted: bool = False,
        intent: Intent | None = None,
    ) -> None:
        """Pass on as much of a request as the limits allow. `at_s` is when it can first act."""
        if (run := self._run) is None:
            return
        if request and (problem := self._refusal(request, run.carrier_hz)):
            self.trip(f"the strategy asked for {problem}")
            return
        run.intent = intent
        run.held_since_s = min(run.held_since_s, at_s) if held else math.inf
        run.muted_since_s = min(run.muted_since_s, at_s) if muted else math.inf
        left_s = min(remaining_s, self._time_s - self._earlier_s - (at_s - run.started_s))
        if left_s <= 0 < remaining_s:
            self.trip("the limit on stimulation time is reached")
        elif delayed := run.delayed:
            if held or muted or delayed.at_s < at_s:
                run.delayed = None
            else:
                self._pulse(run, delayed, at_s)
        elif request and request.burst_s and not run.level:
            if not (held or muted):
                self._burst(run, request, at_s, left_s)
        elif at_s - run.last_s >= _SHORTEST_INTERVAL_S:
            self._flow(
                run, None if held or (request and request.burst_s) else request, at_s, left_s
            )

    def watch(self, newest_sample_s: float) -> None:
        """Note the newest sample's time, and trip if the EEG has stalled during stimulation.

        Call this before every step, and while waiting for samples.
        """
        self._newest_sample_s = newest_sample_s
        self._require_fresh_eeg()

    def poll(self) -> list[Receipt]:
        """Return the stimulator's receipts, and trip if it has failed during stimulation.

        Call this after every step, and while waiting for samples.
        """
        try:
            receipts = self._stimulator.poll()
        except DeviceFault as fault:
            if self._run:
                self.trip(str(fault))
            return []
        for receipt in receipts:
            if receipt.outcome == "late":  # the least interval counts from when it truly came
                self.pulses.postpone(receipt.command.at_s)
        return receipts

    def end(self) -> None:
        """Zero the output now."""
        if self._run:
            stop = self._stimulator.stop()
            self._earlier_s = self.used_s
            self._run = None
            if isinstance(stop, Command):
                self.commanded.stop(stop.at_s, stop.fade_s)
            else:
                self.commanded.stop(self._now() + self.lead_s, _LONGEST_FADE_S)

    def trip(self, reason: str) -> None:
        """Zero the output, and keep it there until `resume`."""
        self.fault = self.fault or reason
        self.end()

    def resume(self) -> None:
        """Clear a fault that a person has seen, and open the stimulator again.

        Current needs a new `begin`, and so a new ramp.
        """
        self.end()
        with suppress(DeviceFault):  # if the device is still gone, `begin` finds out
            self._stimulator.open()
        self.fault = None

    def close(self) -> list[Receipt]:
        self.end()
        self._armed = False
        return self._stimulator.close()

    def _require_fresh_eeg(self) -> None:
        if self._run and not self._now() - self._newest_sample_s <= STALE_S:
            self.trip(f"the EEG stalled: no fresh sample for {STALE_S * 1000:.0f} ms")

    def _refusal(self, request: Request, carrier_hz: float) -> str | None:
        """Return what is wrong with a request, or None if it may be played."""
        values = (request.current_ma_pp, request.frequency_hz, request.phase_deg, request.wait_s)
        if not all(map(math.isfinite, filter(None, (*values, request.burst_s)))):
            return "something that is not a number"
        low, high = self._lowest_hz, self._highest_hz
        if carrier_hz:
            high = min(high, carrier_hz / limits.MIN_CARRIER_CYCLES)
        if not low <= request.frequency_hz <= high:
            return f"{request.frequency_hz:g} Hz, outside {low:g}–{high:g} Hz"
        if request.current_ma_pp < 0 or (request.burst_s is not None and request.burst_s <= 0):
            return "a negative current or an empty burst"
        if not 0 <= request.wait_s <= _LONGEST_WAIT_S:
            return "a start that is too far off"
        if request.burst_s is not None and carrier_hz:
            return "a burst, which can't have a carrier"
        if request.burst_s is None and self.delivers != "waveforms":
            return "continuous current, which this stimulator can't give"
        if request.burst_s is not None and self.delivers != "triggers":
            cycles = request.burst_s * request.frequency_hz
            # Part of a cycle would leave net charge behind.
            if (
                request.burst_s > limits.MAX_BURST_S
                or cycles < 0.99
                or abs(cycles - round(cycles)) > 0.01
            ):
                return "a burst that is not whole cycles within a second"
        return None

    def _burst(self, run: _Stretch, request: Request, earliest_s: float, left_s: float) -> None:
        """Cap and balance a burst or trigger and pass it on, or drop it if the limits forbid it."""
        bare = self.delivers == "triggers"
        at_s = earliest_s + request.wait_s
        if at_s < run.last_s or not self.pulses.allows(at_s, run.min_interval_s):
            return
        burst_s = limits.MIN_TRIGGER_INTERVAL_S if bare else request.burst_s or 0.0
        current = min(request.current_ma_pp, run.cap_ma_pp, run.slew * (at_s - run.started_s))
        phase = math.radians(self.burst_phase_deg)
        burst = Command(at_s, current, request.frequency_hz, phase, 0.0, burst_s)
        if not bare and not self._balance.silent(at_s):
            return  # it would take over the phase of what still fades, and not be whole cycles
        if self.commanded.planned_after(earliest_s) >= _MOST_PLANNED:
            return
        if not bare and self._balance.must_invert(burst):
            burst = inverted(burst)
        current = min(current, run.slew * (left_s - (burst.at_s - earliest_s) - burst_s))
        if current > 0:
            self._pulse(
                run, replace(burst, current_ma_pp=math.nan if bare else current), earliest_s
            )

    def _pulse(self, run: _Stretch, burst: Command, earliest_s: float) -> None:
        """Send a burst and count it, or keep it for a later step if its start is too far off."""
        if burst.at_s > earliest_s + _LONGEST_WAIT_S:
            run.delayed = burst
            return
        run.request = None
        run.delayed = None
        run.last_s = burst.at_s + (burst.burst_s or 0)
        if (played := self._send(run, burst)) and played.current_ma_pp != 0:
            self.pulses.add(burst.at_s, run.min_interval_s)

    def _flow(self, run: _Stretch, request: Request | None, at_s: float, left_s: float) -> None:
        """Send the next command of continuous current. Without a request, the last one stands."""
        if (standing := request or run.request) is None:
            return
        if not (run.command or self._may_take_over(run, at_s)):
            run.last_s = at_s
            return
        elapsed_s = min(at_s - run.last_s, _LONGEST_FADE_S)
        gone_quiet = (
            at_s - run.held_since_s > LONG_HOLD_S or at_s - run.muted_since_s > _LONGEST_MUTE_S
        )
        wanted = 0.0 if gone_quiet else min(standing.current_ma_pp, run.cap_ma_pp)
        if at_s >= run.held_since_s:  # coasting: it may fall, but not rise
            wanted = min(wanted, run.level)
        step = run.slew * elapsed_s
        level = min(max(wanted, run.level - step), run.level + step)
        run.level = max(0.0, min(level, run.slew * (left_s - 2 * elapsed_s)))
        turn = elapsed_s / MUTE_FADE_S * (-1 if at_s >= run.muted_since_s else 1)
        # A stretch that begins in a pause has nothing to fade out.
        run.gain = min(max(run.gain + turn, 0.0), 1.0) if run.command or turn > 0 else 0.0
        if at_s - run.muted_since_s > _LONGEST_MUTE_S:
            run.level = 0.0  # after so long a silence, current comes back by its ramp

        if request and request.phase_deg is not None:
            run.phase = math.radians(request.phase_deg) % math.tau
        elif run.request:  # it runs on, also through a silence in which nothing is sent
            turned = math.tau * run.request.frequency_hz * (at_s - run.last_s)
            run.phase = (run.phase + turned) % math.tau
        run.request = standing
        run.last_s = at_s
        current = run.level * run.gain
        if not (current or (run.command and run.command.current_ma_pp)):
            return
        setting = (at_s, current, standing.frequency_hz, run.phase, elapsed_s)
        wish = Command(*setting, None, run.intent, run.carrier_hz)
        command = (self._carrier_balance if run.carrier_hz else self._balance).balanced(wish)
        if command.current_ma_pp < current:  # held back, so it comes back by its ramp
            run.level = command.current_ma_pp / run.gain
        if standing.phase_deg is None:  # any phase will do, so a turn for balance is kept
            run.phase = command.phase_rad
        self._send(run, command)

    def _may_take_over(self, run: _Stretch, at_s: float) -> bool:
        """To begin or end a carrier would be a jump in whatever still fades."""
        fading_hz = self.commanded.segment(at_s).carrier_hz
        return not (fading_hz or run.carrier_hz) or self._balance.silent(at_s)

    def _send(self, run: _Stretch, command: Command) -> Command | None:
        """Return the command as the device will play it, or None after a fault."""
        self._require_fresh_eeg()  # again, since the process may have been frozen meanwhile
        if self._run is None:
            return None
        if command.intent is not run.intent:
            command = replace(command, intent=run.intent)
        try:
            answer = self._stimulator.send(command)
        except DeviceFault as fault:
            self.trip(str(fault))
            return None
        run.command = command
        played = answer if isinstance(answer, Command) else command
        if self.delivers != "triggers":
            self.commanded.apply(played)
            self.commanded.forget_before(command.at_s - 2)
        return played
