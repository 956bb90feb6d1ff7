"""A stimulation block: biomarker → strategy → safety gate, with the loop's doubts in between."""

import math
from typing import Any

import numpy as np

from closedloop.arrays import Array
from closedloop.drivers.display import View
from closedloop.eeg.stream import Chunk, Event
from closedloop.protocol.schema import Protocol
from closedloop.protocol.tables.blocks import AnyBlock, StimulationBlock
from closedloop.session.blocks.base import Activity, Revision
from closedloop.session.blocks.stimulation.current_checks import CurrentChecks
from closedloop.session.blocks.stimulation.hold import Trust
from closedloop.session.loop import Equipment, Loop
from closedloop.session.pipeline import Reading
from closedloop.stimulation.gate import STALE_S, SafetyGate
from closedloop.stimulation.interleave import Interleave
from closedloop.stimulation.strategies.base import Moment, Request, Setup
from closedloop.stimulation.strategies.registry import strategy_factory
from closedloop.stimulation.strategies.replay import Replay

_PATIENCE_WITH_BACKLOG_S = 3.0
_VERDICT = ("frequency_hz", "evidence", "lock_verified")
_PULSES_SPENT = "the limit on pulses is reached"


class Stimulating(Activity):
    """Asks the block's strategy for current at every chunk, unless a hold or a fault forbids."""

    def __init__(
        self,
        block: StimulationBlock,
        protocol: Protocol,
        rig: Equipment,
        gate: SafetyGate,
        loop: Loop,
        seed: tuple[int, int],
    ) -> None:
        super().__init__()
        self._block, self._gate, self._loop, self._now = block, gate, loop, rig.source.now
        self._rate_hz, self._name = rig.layout.rate_hz, protocol.biomarker_of(block)
        self._seed = seed
        ceiling_ma = block.current_ma_pp / 2 if rig.recorded else None
        self._checks = CurrentChecks(loop.pipeline, rig.layout, ceiling_ma)
        self._first_sample, self._samples = loop.samples, 0
        self._ramp_began_s = self._waiting_since_s = math.inf
        self._notice: str | None = None
        self._interleave = (
            Interleave(block.on_s, block.off_s) if block.on_s and block.off_s else None
        )
        self._pauses_s: list[list[float]] = []
        self._muted = False
        self._unjudged: tuple[float, bool] | None = None  # a command's time; whether it counts
        self._lag_rad = math.nan  # the current's phase minus the biomarker's, in this chunk
        self._parts: list[dict[str, Any]] = []  # those that a change has ended
        self._tune(protocol)

    def _tune(self, protocol: Protocol) -> None:
        """Begin a part: a strategy on the present filters, with no evidence yet."""
        block, filters = self._block, self._loop.pipeline.filters
        readout = filters.readouts.measured[self._name] if filters and self._name else None
        self._frequency_hz = block.frequency_hz or (readout.frequency_hz if readout else math.nan)
        self._asked_hz = self._frequency_hz
        setup = Setup(
            block,
            self._frequency_hz,
            filters.readouts.baselines[self._name] if filters and self._name else np.empty(0),
            readout.estimator if readout else None,
            self._gate.burst_phase_deg,
            np.random.default_rng(self._seed),
        )
        self._strategy = strategy_factory(protocol, block)(setup)
        self._replay = self._strategy if isinstance(self._strategy, Replay) else None
        self._trust = Trust(block, protocol, self._loop.pipeline)
        self._part_began = self._loop.samples

    def step(self, chunk: Chunk, stored: Array, reading: Reading, remaining_s: float) -> None:
        gate, block, chunk_s = self._gate, self._block, len(stored) / self._rate_hz
        self._samples, self._lag_rad = self._samples + len(stored), math.nan
        if not (gate.running or self._begin(chunk)):
            return
        if fault := self._checks(gate, chunk, stored):
            gate.trip(fault)
            return

        at_s = self._now() + gate.lead_s
        ahead_s = at_s - chunk.time_s
        elapsed_s = (self._samples - 1) / self._rate_hz + ahead_s
        settling = not block.on_s and at_s - self._ramp_began_s < block.settle_s
        value = reading.values[self._name] if self._name else math.nan
        moment = Moment(elapsed_s, ahead_s, chunk_s, value, settling)
        if self._replay and self._replay.stops(moment):
            gate.end()
            return
        muted = self._mute(at_s, moment)
        # Interleaved, the EEG is read only while the current is off.
        deaf = bool(block.on_s and block.needs and not muted)
        request, reading.hold = self._ask(moment, reading.hold, deaf)
        held = bool(reading.hold and block.needs and not deaf)
        gate.step(request, at_s, remaining_s - chunk_s - ahead_s, held, muted)

        if self._trust.pulsed and gate.pulses.spent:
            reading.hold = _PULSES_SPENT
        self._notice = f"hold: {reading.hold}" if reading.hold else None
        if settling and not (reading.hold and self._trust.pulsed):
            self._notice = "settling"
            reading.hold = reading.hold or "settling"
        self._unjudged = (at_s, not settling and remaining_s > block.ramp_s)

    def catch_up(self, chunk: Chunk, reading: Reading) -> None:
        """A doubt that this chunk raises holds the next one's command."""
        if fault := self._checks.catch_up(self._gate, chunk):
            self._gate.trip(fault)
        if self._unjudged is None:
            return
        (at_s, settled), self._unjudged = self._unjudged, None
        if (signals := reading.signals.get(self._name or "")) is not None:
            self._trust.observe(signals, chunk.time_s, at_s - self._ramp_began_s)
        if settled:
            self._tally(chunk, reading.values.get(self._name or "", math.nan))

    def pause(self) -> None:
        self._gate.end()
        self._ramp_began_s = self._waiting_since_s = math.inf

    def revise(self, block: AnyBlock, revision: Revision) -> None:
        """Current never runs on under settings that it didn't settle with."""
        assert isinstance(block, StimulationBlock)
        own = block != self._block or self._name in revision.refitted
        self._block = block
        if not (own or revision.relearning):
            return
        self.pause()
        if self._name or block.needs:
            self._parts.append(self._part())
            self._tune(revision.protocol)

    def view(self, state: str, remaining_s: float | None) -> View:
        level = None if self._gate.delivers == "triggers" else self._gate.level_ma_pp
        return View(state, remaining_s, current_ma_pp=level, notice=self._notice)

    def gauges(self) -> dict[str, Any]:
        level = self._gate.level_ma_pp
        return {"biomarker": self._name, "current_ma_pp": level, "lag_rad": self._lag_rad}

    def results(self) -> dict[str, Any]:
        """Of several parts, the one that speaks for the block is the first that isn't verified."""
        parts = [*self._parts, self._part()]
        judged = [part for part in parts if part["settled"]] or parts
        shown = next((part for part in judged if not part.get("lock_verified", True)), judged[-1])
        results: dict[str, Any] = {"strategy": self._block.strategy, "biomarker": self._name}
        results |= {key: shown[key] for key in _VERDICT if key in shown}
        return results | {"pauses_s": self._pauses_s} | ({"parts": parts} if self._parts else {})

    def _part(self) -> dict[str, Any]:
        results: dict[str, Any] = {
            "onset_s": self._part_began / self._rate_hz,
            "settled": self._trust.settled > 0,
        }
        if math.isfinite(self._frequency_hz):
            results["frequency_hz"] = self._frequency_hz
        return results | self._trust.verdict()

    def _begin(self, chunk: Chunk) -> bool:
        """Start the ramp, once any backlog of samples has been worked off."""
        block, now_s = self._block, self._now()
        self._waiting_since_s = min(self._waiting_since_s, now_s)
        if now_s - chunk.time_s < 0.75 * STALE_S:
            self._gate.begin(block.current_ma_pp, block.ramp_s, block.pulse_interval_s)
            self._checks.restart()
            self._ramp_began_s = min(self._ramp_began_s, now_s)  # a donor's stop unsettles nothing
            self._waiting_since_s = math.inf
        elif now_s - self._waiting_since_s > _PATIENCE_WITH_BACKLOG_S:
            self._gate.trip(
                f"the EEG arrives {now_s - chunk.time_s:.2f} s late, too late to act on"
            )
        return self._gate.running

    def _ask(
        self, moment: Moment, of_the_eeg: str | None, deaf: bool
    ) -> tuple[Request | None, str | None]:
        """Return what the strategy asks for, and the hold that stands against it."""
        trust = self._trust
        hold = trust.hold(of_the_eeg, moment.settling)
        if deaf or (hold and self._block.needs) or (request := self._strategy(moment)) is None:
            return None, hold
        self._asked_hz = request.frequency_hz
        was_pulsed = trust.pulsed
        trust.note(request)
        if trust.pulsed and not was_pulsed:  # the first pulse meets the checks of all later ones
            hold = trust.hold(of_the_eeg, moment.settling)
        return request, hold

    def _mute(self, at_s: float, moment: Moment) -> bool:
        muted = bool(self._replay and self._replay.paused(moment.elapsed_s))
        if self._interleave:
            muted |= self._interleave.muted(moment.elapsed_s, moment.chunk_s, self._asked_hz)
        if not moment.settling:
            flowing = self._gate.level_ma_pp > self._block.current_ma_pp / 2
            muted |= self._trust.pausing(at_s, flowing)
        if muted or self._muted:
            self._log_pause(muted and not self._muted, moment.ahead_s)
        self._muted = muted
        return muted

    def _log_pause(self, begins: bool, ahead_s: float) -> None:
        """Times are the recording's, as those of commands are, which run on in a paused session."""
        sample = self._loop.samples - 1 + ahead_s * self._rate_hz
        since_onset_s = round((sample - self._first_sample) / self._rate_hz - 1e-4, 4)
        if begins:
            self._pauses_s.append([since_onset_s, 0.0])
            self._loop.log(Event(round(sample), "pause", "current"))
        self._pauses_s[-1][1] = since_onset_s

    def _tally(self, chunk: Chunk, phase_deg: float) -> None:
        if self._trust.locking and self._gate.level_ma_pp and not self._muted:
            current, phase = self._gate.commanded.at(chunk.time_s)
            if current:
                self._lag_rad = phase - math.radians(phase_deg)
        self._trust.tally(self._lag_rad if math.isfinite(self._lag_rad) else None)
