"""A stimulation block's commands: when current may start, what is asked for, and its pauses."""

import math
from collections.abc import Callable, Mapping
from typing import NamedTuple

from closedloop.arrays import Array
from closedloop.biomarkers.base import PhaseEstimator
from closedloop.eeg.stream import Chunk, Event
from closedloop.protocol.limits import MIN_TRIGGER_INTERVAL_S
from closedloop.protocol.tables.stimulation import StimulationBlock
from closedloop.session.blocks.stimulation.current_checks import CurrentChecks
from closedloop.session.loop import Loop
from closedloop.stimulation.command import Command, Intent, Receipt, Request
from closedloop.stimulation.gate import STALE_S, SafetyGate
from closedloop.stimulation.interleave import Interleave
from closedloop.stimulation.strategies.base import Moment, ScriptedCurrent, Setup, strategy_of

# A ramp starts only on EEG this fresh, or the gate would take the backlog for a stall.
FRESH_S = 0.75 * STALE_S
_PATIENCE_WITH_BACKLOG_S = 3.0


class Due(NamedTuple):
    """The next command's time on the source's clock, and what the strategy is told of it."""

    at_s: float
    since_ramp_s: float  # with the settling that earlier trials have done
    moment: Moment


class Commander:
    """Takes a strategy's requests to the safety gate. It makes no judgement of the biomarker."""

    def __init__(
        self,
        block: StimulationBlock,
        setups: Mapping[str, Setup],
        gate: SafetyGate,
        loop: Loop,
        learnt_s: Callable[[float], float],
    ) -> None:
        """`setups` are by condition. `learnt_s` tells how much settling is done by a time."""
        equipment = loop.equipment
        self._gate = gate
        self._loop = loop
        self._now = equipment.source.now
        self._learnt_s = learnt_s
        self._highest_ma_pp = block.highest_ma_pp
        self._carrier_hz = block.carrier_hz or 0.0
        loop.pipeline.use_carrier(self._carrier_hz)
        ceiling_ma = self._highest_ma_pp / 2 if equipment.recorded else None
        self._checks = CurrentChecks(loop.pipeline, equipment.layout, ceiling_ma)
        self._interleave = _interleave_of(block)
        self._first_sample = loop.samples
        self._samples = 0  # of this block, pauses of the session aside
        self._ramp_began_s = self._waiting_since_s = math.inf
        self.muted = False
        self.pauses_s: list[list[float]] = []  # start and stop, from the block's onset
        self.tune(block, setups)

    @property
    def flowing(self) -> bool:
        """Whether over half of the block's current is commanded."""
        return self._gate.level_ma_pp > self._highest_ma_pp / 2

    def tune(self, block: StimulationBlock, setups: Mapping[str, Setup]) -> None:
        """Start the strategies anew, as after a change of their settings or of the biomarker."""
        self._block = block
        self._setups = setups
        self._strategies = {
            label: strategy_of(setup.block).start(setup) for label, setup in setups.items()
        }
        self._aims = {
            (label, settling): _aim_of(setup, settling)
            for label, setup in setups.items()
            for settling in (False, True)
        }
        self._condition, first = next(iter(self._strategies.items()))
        self._script = first if isinstance(first, ScriptedCurrent) else None
        self._asked_hz = setups[self._condition].frequency_hz

    def prepare(self, chunk: Chunk, stored: Array, value: float) -> Due | None:
        """Return when the next command is due, or None if no current may flow with this chunk."""
        gate = self._gate
        rate_hz = self._loop.rate_hz
        self._samples += len(stored)
        if not (gate.running or self._begin(chunk)):
            return None
        if fault := self._checks(gate, stored if chunk.sampled is None else chunk.sampled):
            gate.trip(fault)
            return None
        at_s = self._now() + gate.lead_s
        ahead_s = at_s - chunk.time_s
        elapsed_s = (self._samples - 1) / rate_hz + ahead_s
        since_ramp_s = at_s - self._ramp_began_s
        settling = not self._block.on_s and since_ramp_s < self._block.settle_s
        moment = Moment(elapsed_s, ahead_s, len(stored) / rate_hz, value, settling)
        if self._script and self._script.stops(moment):
            gate.end()
            return None
        return Due(at_s, since_ramp_s, moment)

    def mute(self, moment: Moment, to_verify: bool) -> None:
        """Decide whether the current pauses now, and log that. `to_verify` asks for a pause."""
        muted = to_verify or bool(self._script and self._script.paused(moment.elapsed_s))
        if self._interleave:
            muted |= self._interleave.muted(moment.elapsed_s, moment.chunk_s, self._asked_hz)
        if muted or self.muted:
            self._log_pause(muted and not self.muted, moment.ahead_s)
        self.muted = muted

    def ask(self, moment: Moment, condition: str) -> Request | None:
        self._condition = condition
        if request := self._strategies[condition](moment):
            self._asked_hz = request.frequency_hz
        return request

    def send(
        self, request: Request | None, due: Due, remaining_s: float, held: bool
    ) -> Command | None:
        """Pass a request to the gate, and return the pulse that this gave or withheld, if any."""
        gate = self._gate
        intent = self._intent(due)
        if request and request.burst_s and self._is_sham() and not (held or self.muted):
            return self._withhold(request, due, intent)
        left_s = remaining_s - due.moment.chunk_s - due.moment.ahead_s
        given = gate.pulses.given
        gate.step(request, due.at_s, left_s, held, self.muted, intent)
        return gate.last_command if gate.pulses.given > given else None

    def catch_up(self, chunk: Chunk) -> None:
        if fault := self._checks.catch_up(self._gate, chunk):
            self._gate.trip(fault)

    def stop(self) -> None:
        """Zero the current. If the block goes on, it ramps up and settles again."""
        self._gate.end()
        self._ramp_began_s = self._waiting_since_s = math.inf

    def _is_sham(self) -> bool:
        currentless = not self._setups[self._condition].block.current_ma_pp
        return self._block.pulse_by_pulse and currentless and not self._gate.pulses.spent

    def _intent(self, due: Due) -> Intent:
        condition, moment = self._condition, due.moment
        phase, target_deg, drawn = self._aims[condition, moment.settling]
        if phase is None:
            return Intent(condition, math.nan, due.at_s, math.nan, math.nan)
        rhythm_deg = phase.predict(moment.ahead_s)
        return Intent(condition, target_deg, due.at_s, rhythm_deg, phase.frequency_hz, drawn)

    def _withhold(self, request: Request, due: Due, intent: Intent) -> Command:
        """Log a sham pulse as it would have been given. The device hears nothing of it."""
        gate = self._gate
        burst_s = MIN_TRIGGER_INTERVAL_S if gate.delivers == "triggers" else request.burst_s
        at_s, phase_rad = due.at_s + request.wait_s, math.radians(gate.burst_phase_deg)
        pulse = Command(at_s, 0.0, request.frequency_hz, phase_rad, 0.0, burst_s, intent)
        self._loop.record_receipts([Receipt(pulse, self._now(), "withheld")])
        return pulse

    def _begin(self, chunk: Chunk) -> bool:
        """Start the ramp, once any backlog of samples has been worked off."""
        block = self._block
        now_s = self._now()
        self._waiting_since_s = min(self._waiting_since_s, now_s)
        if now_s - chunk.time_s < FRESH_S:
            self._gate.begin(
                self._highest_ma_pp, block.ramp_s, block.pulse_interval_s, self._carrier_hz
            )
            self._checks.restart()
            as_if_s = now_s - min(self._learnt_s(now_s), block.settle_s)
            # A donor's stop unsettles nothing.
            self._ramp_began_s = min(self._ramp_began_s, as_if_s)
            self._waiting_since_s = math.inf
        elif now_s - self._waiting_since_s > _PATIENCE_WITH_BACKLOG_S:
            self._gate.trip(
                f"the EEG arrives {now_s - chunk.time_s:.2f} s late, too late to act on"
            )
        return self._gate.running

    def _log_pause(self, begins: bool, ahead_s: float) -> None:
        """Times are the recording's, as those of commands are, which run on in a paused session."""
        rate_hz = self._loop.rate_hz
        sample = self._loop.samples - 1 + ahead_s * rate_hz
        since_onset_s = round((sample - self._first_sample) / rate_hz - 1e-4, 4)
        if begins:
            self.pauses_s.append([since_onset_s, 0.0])
            self._loop.log(Event(round(sample), "pause", "current"))
        self.pauses_s[-1][1] = since_onset_s


def _aim_of(setup: Setup, settling: bool) -> tuple[PhaseEstimator | None, float, bool]:
    """Return the phase that is followed, the target or else NaN, and whether that is drawn."""
    block = setup.block
    phase = setup.estimator if isinstance(setup.estimator, PhaseEstimator) else None
    if not (block.aims and (block.may_pulse or not settling)):
        return phase, math.nan, False
    if block.target_deg == "random":
        return phase, math.nan, True
    return phase, block.target_deg, False


def _interleave_of(block: StimulationBlock) -> Interleave | None:
    return Interleave(block.on_s, block.off_s) if block.on_s and block.off_s else None
