"""A stimulation block: biomarker → strategy → safety gate, with the loop's doubts in between."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from closedloop.arrays import Array
from closedloop.drivers.display import View
from closedloop.eeg.stream import Chunk
from closedloop.protocol.schema import Protocol
from closedloop.protocol.tables.blocks import AnyBlock
from closedloop.protocol.tables.stimulation import StimulationBlock
from closedloop.session.blocks.base import Activity, Revision
from closedloop.session.blocks.stimulation.command import Commander, Due
from closedloop.session.blocks.stimulation.hold import HoldDecision
from closedloop.session.blocks.stimulation.verdict import LockVerdict, verdict_of
from closedloop.session.loop import Loop
from closedloop.session.reading import Reading
from closedloop.stimulation.strategies.base import Setup
from closedloop.store.summary import BlockResults, PartResults

_PULSES_SPENT = "the limit on pulses is reached"
_SETTLING = "settling"


class Stimulation(Activity):
    """Joins a block's three parts: its commands, its decision to hold, and its verdict."""

    def __init__(
        self, block: StimulationBlock, protocol: Protocol, loop: Loop, seed: tuple[int, int]
    ) -> None:
        assert loop.equipment.gate, "a session with stimulation is handed a gate"
        self._gate = loop.equipment.gate
        self._block = block
        self._loop = loop
        self._seed = seed
        self._name = protocol.biomarker_of(block)
        setup = self._setup(protocol)
        self._commander = Commander(setup, self._gate, loop)
        self._decision, self._verdict = self._new_part(setup, protocol)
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
        to_verify = not settling and decision.wants_a_pause(due.at_s, commander.flowing)
        commander.mute(due.moment, to_verify)
        # Interleaved, the EEG is read only while the current is off.
        deaf = bool(block.on_s and block.needs and not commander.muted)
        hold = decision.hold(reading.hold, settling)
        request = None if deaf or (hold and block.needs) else commander.ask(due.moment)
        if request:
            self._verdict.note(request)
            if decision.note(request):  # the first pulse meets the checks of all later ones
                hold = decision.hold(reading.hold, settling)
        commander.send(request, due, remaining_s, held=bool(hold and block.needs and not deaf))

        self._unjudged = (due, not settling and remaining_s > block.ramp_s)
        return self._explain(hold, settling)

    def catch_up(self, chunk: Chunk, reading: Reading) -> None:
        """Weigh the chunk's evidence. A doubt that it raises holds the next chunk's command."""
        self._commander.catch_up(chunk)
        if self._unjudged is None:
            return
        due, counts = self._unjudged
        self._unjudged = None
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

    def revise(self, block: AnyBlock, revision: Revision) -> None:
        """Current never runs on under settings that it didn't settle with."""
        assert isinstance(block, StimulationBlock)
        own = block != self._block or self._name in revision.refitted
        self._block = block
        if not (own or revision.relearning):
            return
        self.pause()
        if self._name or block.needs:
            self._ended_parts.append(self._part())
            setup = self._setup(revision.protocol)
            self._commander.tune(setup)
            self._decision, self._verdict = self._new_part(setup, revision.protocol)

    def add_to(self, view: View) -> View:
        level = None if self._gate.delivers == "triggers" else self._gate.level_ma_pp
        return replace(view, current_ma_pp=level, notice=self._notice or view.notice)

    def gauges(self) -> dict[str, Any]:
        level = self._gate.level_ma_pp
        return {"biomarker": self._name, "current_ma_pp": level, "lag_rad": self._lag_rad}

    def results(self) -> BlockResults:
        parts = [*self._ended_parts, self._part()]
        results: BlockResults = {
            "strategy": self._block.strategy,
            "biomarker": self._name,
            "pauses_s": self._commander.pauses_s,
        }
        results.update(verdict_of(parts))
        if self._ended_parts:
            results["parts"] = parts
        return results

    def _setup(self, protocol: Protocol) -> Setup:
        filters = self._loop.pipeline.filters
        readout = filters.readouts.measured[self._name] if filters and self._name else None
        return Setup(
            self._block,
            self._block.frequency_hz or (readout.frequency_hz if readout else math.nan),
            filters.readouts.baselines[self._name] if filters and self._name else np.empty(0),
            readout.estimator if readout else None,
            self._gate.burst_phase_deg,
            np.random.default_rng(self._seed),
            protocol.stimulation_number(self._block),
        )

    def _new_part(self, setup: Setup, protocol: Protocol) -> tuple[HoldDecision, LockVerdict]:
        onset_s = self._loop.samples / self._loop.rate_hz
        return (
            HoldDecision(self._block, protocol, self._loop.pipeline),
            LockVerdict(setup, protocol.follows_phase(self._block), onset_s),
        )

    def _part(self) -> PartResults:
        return self._verdict.results(self._decision.evidence())

    def _value(self, reading: Reading) -> float:
        return reading.values[self._name] if self._name else math.nan

    def _explain(self, hold: str | None, settling: bool) -> str | None:
        """Set the operator's notice, and return the hold that is recorded for this chunk."""
        pulsed = self._decision.pulsed
        if pulsed and self._gate.pulses.spent:
            hold = _PULSES_SPENT
        if settling and not (hold and pulsed):
            self._notice = _SETTLING
            return hold or _SETTLING
        self._notice = f"hold: {hold}" if hold else None
        return hold
