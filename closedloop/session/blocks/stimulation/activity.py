"""A stimulation block: biomarker → strategy → safety gate, with the loop's doubts in between."""

import math
import random
from dataclasses import replace
from typing import Any

import numpy as np

from closedloop.arrays import Array
from closedloop.drivers.display import View
from closedloop.eeg.stream import Chunk, Event
from closedloop.protocol.schedule import Step
from closedloop.protocol.schema import Protocol
from closedloop.protocol.tables.blocks import AnyBlock
from closedloop.protocol.tables.stimulation import StimulationBlock
from closedloop.session.blocks.base import SETTLING, Activity, Revision
from closedloop.session.blocks.stimulation.command import Commander, Due
from closedloop.session.blocks.stimulation.hold import HoldDecision
from closedloop.session.blocks.stimulation.state import StimulationState
from closedloop.session.blocks.stimulation.verdict import LockVerdict, verdict_of
from closedloop.session.loop import Loop
from closedloop.session.reading import Reading
from closedloop.stimulation.pulse_schedule import PulseSchedule
from closedloop.stimulation.strategies.base import Setup
from closedloop.store.summary import BlockResults, PartResults

_PULSES_SPENT = "the limit on pulses is reached"
FINISHED = "finished"


class Stimulation(Activity):
    """Joins a trial's commands, their schedule, its decision to hold, and its verdict."""

    def __init__(
        self,
        block: StimulationBlock,
        step: Step,
        protocol: Protocol,
        state: StimulationState,
        loop: Loop,
    ) -> None:
        assert loop.equipment.gate, "a session with stimulation is handed a gate"
        self._gate = loop.equipment.gate
        self._block = block
        self._loop = loop
        self._step = step
        self._state = state
        self._name = protocol.biomarker_of(block)
        self.needs = frozenset(protocol.with_inputs([self._name, *(block.when or ())]))
        state.enter(step.number)
        setups = self._setups(protocol)
        self._commander = Commander(block, setups, self._gate, loop, state.learnt_s)
        self._pulses = PulseSchedule(block, random.Random(step.draw or 0), self._baselines)
        loop.on_receipt = self._pulses.hear
        if step.condition not in state.judges:
            self._begin_a_part(setups, protocol)
        elif state.judges[step.condition][0].doubt:
            # AC-REG learns only under current, so a doubt that was carried over could never clear.
            anew = HoldDecision(block, protocol, loop.pipeline)
            state.judges[step.condition] = anew, state.judges[step.condition][1]
            state.unsettle()
        self._decision, self._verdict = state.judges[step.condition]
        self._decision.restart()
        self._verdict.onset_s = loop.samples / loop.rate_hz
        self.settling = False
        self._settling_s = 0.0
        self._ended_parts: list[PartResults] = []
        self._notice: str | None = None
        self._unjudged: tuple[Due, bool] | None = None  # a command, and whether it counts
        self._lag_rad = math.nan  # the current's phase minus the biomarker's, in this chunk

    def step(self, chunk: Chunk, stored: Array, reading: Reading, remaining_s: float) -> str | None:
        block, commander, decision = self._block, self._commander, self._decision
        self._lag_rad = math.nan
        due = commander.prepare(chunk, stored, self._value(reading))
        if due is None:
            return None
        settling = due.moment.settling
        self.settling = settling and self._gate.delivers != "triggers"  # those leave AC-REG idle
        to_verify = not settling and decision.wants_a_pause(due.at_s, commander.flowing)
        commander.mute(due.moment, to_verify)
        # Interleaved, the EEG is read only while the current is off.
        deaf = bool(block.on_s and block.needs and not commander.muted)
        hold = decision.hold(reading.hold, settling)
        request = None
        if not (deaf or (hold and block.needs)) and self._pulses.allows(due.at_s, reading.values):
            request = commander.ask(due.moment, self._step.condition or self._pulses.condition)
        if request:
            self._verdict.note(request)
            if decision.note(request):  # the first pulse meets the checks of all later ones
                hold = decision.hold(reading.hold, settling)
        held = bool(hold and block.needs and not deaf)
        if pulse := commander.send(request, due, remaining_s, held):
            self._pulses.note(pulse, self._gate.pulses.interval_s(block.pulse_interval_s))

        self._unjudged = (due, not settling and remaining_s > block.ramp_s)
        return self._explain(hold)

    def catch_up(self, chunk: Chunk, reading: Reading) -> None:
        """Weigh the chunk's evidence. A doubt that it raises holds the next chunk's command."""
        self._commander.catch_up(chunk)
        if self._unjudged is None:
            return
        due, counts = self._unjudged
        self._unjudged = None
        self._settling_s += due.moment.chunk_s * (due.moment.settling and not self._ended_parts)
        if self._commander.flowing:
            self._state.note_flow(due.at_s, due.moment.chunk_s)
        if not reading.hold:
            self._pulses.observe(reading.values, due.moment.chunk_s)
        if (signals := reading.signals.get(self._name or "")) is not None:
            self._decision.observe(signals, chunk.time_s, due.since_ramp_s)
        if not counts:
            return
        if self._verdict.locking and self._gate.level_ma_pp and not self._commander.muted:
            current_ma_pp, phase_rad = self._gate.commanded.at(chunk.time_s)
            if current_ma_pp:
                self._lag_rad = phase_rad - math.radians(self._value(reading))
        self._verdict.tally(self._decision.doubt is None, self._lag_rad)

    def pause(self) -> None:
        self._commander.stop()

    def outcome(self) -> Event | None:
        over = self._pulses.spent and self._pulses.is_over(self._loop.equipment.source.now())
        return Event(self._loop.samples, FINISHED, "the count of pulses") if over else None

    def revise(self, block: AnyBlock, revision: Revision) -> None:
        """Current never runs on under settings that it didn't settle with."""
        assert isinstance(block, StimulationBlock)
        own = block != self._block or self._name in revision.refitted
        self._block = block
        self._pulses.rank_anew({name: self._baselines[name] for name in revision.refitted})
        if not (own or revision.relearning):
            return
        self.pause()
        self._state.unsettle()
        if self._name or block.needs:
            self._ended_parts.append(self._part())
            setups = self._setups(revision.protocol)
            self._commander.tune(block, setups)
            self._decision, self._verdict = self._begin_a_part(setups, revision.protocol)

    def add_to(self, view: View) -> View:
        level = None if self._gate.delivers == "triggers" else self._gate.level_ma_pp
        notice = self._notice or view.notice
        if count := self._block.count:
            notice = f"{self._pulses.given} of {count} pulses" + f"; {notice}" * bool(notice)
        return replace(view, current_ma_pp=level, notice=notice)

    def gauges(self) -> dict[str, Any]:
        return {"biomarker": self._name, "lag_rad": self._lag_rad}

    def results(self) -> BlockResults:
        parts = [*self._ended_parts, self._part()]
        results: BlockResults = {
            "strategy": self._block.strategy,
            "biomarker": self._name,
            "pauses_s": self._commander.pauses_s,
            "settling_s": round(self._settling_s, 3),
        }
        results.update(verdict_of(parts))
        if self._ended_parts:
            results["parts"] = parts
        return results

    @property
    def _baselines(self) -> dict[str, Array]:
        filters = self._loop.pipeline.filters
        return filters.readouts.baselines if filters else {}

    def _setups(self, protocol: Protocol) -> dict[str, Setup]:
        """Return a setup for the trial's own condition, or for each that its pulses take."""
        filters, step = self._loop.pipeline.filters, self._step
        readout = filters.readouts.measured[self._name] if filters and self._name else None
        drawn = () if step.draw is None else (step.draw,)
        chance = np.random.default_rng((self._state.seed, step.number, *drawn))
        earlier = sum(each.kind == "stimulation" for each in protocol.blocks[: step.number - 1])
        return {
            label or step.condition: Setup(
                block,
                block.frequency_hz or (readout.frequency_hz if readout else math.nan),
                self._baselines.get(self._name or "", np.empty(0)),
                readout.estimator if readout else None,
                self._gate.burst_phase_deg,
                chance,
                earlier,
            )
            for label, block in self._block.variants().items()
        }

    def _begin_a_part(
        self, setups: dict[str, Setup], protocol: Protocol
    ) -> tuple[HoldDecision, LockVerdict]:
        """Begin to gather evidence, which the later trials of this condition go on with."""
        onset_s = self._loop.samples / self._loop.rate_hz
        judges = self._state.judges[self._step.condition] = (
            HoldDecision(self._block, protocol, self._loop.pipeline),
            LockVerdict(next(iter(setups.values())), protocol.follows_phase(self._block), onset_s),
        )
        return judges

    def _part(self) -> PartResults:
        return self._verdict.results(self._decision.evidence())

    def _value(self, reading: Reading) -> float:
        return reading.values[self._name] if self._name else math.nan

    def _explain(self, hold: str | None) -> str | None:
        """Set the operator's notice, and return the hold that is recorded for this chunk."""
        pulsed = self._decision.pulsed
        if pulsed and self._gate.pulses.spent:
            hold = _PULSES_SPENT
        if self.settling and not (hold and pulsed):
            self._notice = SETTLING
            return hold or SETTLING
        self._notice = f"hold: {hold}" if hold else None
        return hold
