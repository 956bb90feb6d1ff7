"""A stimulation block: biomarker → strategy → safety gate, with the loop's doubts in between."""

import cmath
import math
from typing import Any

import numpy as np

from closedloop.arrays import Array
from closedloop.biomarkers.phase import Phase
from closedloop.control.control_strategies import Replay
from closedloop.control.evidence import Evidence
from closedloop.control.gate import STALE_S, SafetyGate
from closedloop.control.pauses import Pauses
from closedloop.control.strategies import strategy_factory
from closedloop.control.strategy import Moment, Setup
from closedloop.drivers.display import View
from closedloop.eeg.stream import Chunk, Event
from closedloop.protocol.blocks import AnyBlock, StimulationBlock
from closedloop.protocol.schema import Protocol
from closedloop.session.activity import Activity, Revision
from closedloop.session.current_checks import CurrentChecks
from closedloop.session.loop import Loop, Rig
from closedloop.session.pipeline import Reading

_MIN_CONFIDENCE = {"phase-lock": 0.3, "phase-trigger": 0.7}
_PATIENCE_WITH_BACKLOG_S = 3.0
_EVIDENCE_LEAD_S = 4.0
_MIN_OWN_PLV, _MIN_TRUSTED_SHARE = 0.5, 0.8
_LONGEST_NOTICE_S = 0.3  # from a burst's command to its start
_VERDICT = ("frequency_hz", "evidence", "lock_verified")


class Stimulating(Activity):
    def __init__(
        self,
        block: StimulationBlock,
        protocol: Protocol,
        rig: Rig,
        gate: SafetyGate,
        loop: Loop,
        seed: tuple[int, int],
    ) -> None:
        super().__init__()
        self._block, self._gate, self._loop, self._now = block, gate, loop, rig.source.now
        self._rate_hz, self._name = rig.layout.rate_hz, protocol.biomarker_of(block)
        self._seed, self._checks = seed, CurrentChecks(loop.pipeline, rig.layout)
        self._first_sample, self._samples = loop.samples, 0
        self._ramp_began_s = self._waiting_since_s = math.inf
        self._not_before_s = -math.inf
        self._notice: str | None = None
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
        self._phase = (
            readout.estimator if readout and isinstance(readout.estimator, Phase) else None
        )
        self._frequency_hz = block.frequency_hz or (readout.frequency_hz if readout else math.nan)
        setup = Setup(
            block,
            self._frequency_hz,
            filters.readouts.baselines[self._name] if filters and self._name else np.empty(0),
            readout.estimator if readout else None,
            self._gate.burst_phase_deg,
            np.random.default_rng(self._seed),
        )
        self._strategy = strategy_factory(block, protocol.stimulation_number(block))(setup)

        self._evidence = self._pauses = None
        if readout and self._name and block.needs:
            biomarker, rhythmic = protocol.biomarkers[self._name], block.needs == "phase"
            band_hz = biomarker.band_hz if biomarker.has_band else protocol.signal.band_hz
            self._evidence = Evidence(
                readout, band_hz, protocol.signal.band_hz, self._rate_hz, rhythmic
            )
        if readout and block.pauses_to_verify:
            self._pauses = Pauses(readout.frequency_hz, self._rate_hz, readout.rows.shape[1])
        self._part_began = self._loop.samples
        self._settled = self._trusted = self._flowing = 0
        self._own_lock = 0j

    def step(self, chunk: Chunk, stored: Array, reading: Reading, remaining_s: float) -> None:
        gate, block, chunk_s = self._gate, self._block, len(stored) / self._rate_hz
        self._samples, self._lag_rad = self._samples + len(stored), math.nan
        if not (gate.running or self._begin(chunk)):
            return
        if fault := self._checks(gate, chunk):
            gate.trip(fault)
            return

        at_s = self._now() + gate.lead_s
        ahead_s = at_s - chunk.time_s
        elapsed_s = (self._samples - 1) / self._rate_hz + ahead_s
        settling = not block.on_s and at_s - self._ramp_began_s < block.settle_s
        reading.hold = self._hold(reading, settling)
        muted = self._mute(at_s, elapsed_s, settling)
        # Interleaved, the EEG is read only while the current is off.
        deaf = bool(block.on_s and block.needs and not muted)
        held = bool(reading.hold and block.needs and not deaf)
        value = reading.values[self._name] if self._name else math.nan
        moment = Moment(elapsed_s, ahead_s, chunk_s, value, settling)
        request = None if held or deaf else self._strategy(moment)
        gate.step(request, at_s, remaining_s - chunk_s - ahead_s, held, muted)

        self._notice = "settling" if settling else reading.hold and f"hold: {reading.hold}"
        if settling:
            reading.hold = reading.hold or "settling"
        self._unjudged = (at_s, not settling and remaining_s > block.ramp_s)

    def catch_up(self, chunk: Chunk, reading: Reading) -> None:
        """A doubt that this chunk raises holds the next one's command."""
        if self._unjudged is None:
            return
        (at_s, settled), self._unjudged = self._unjudged, None
        filters, signals = self._loop.pipeline.filters, reading.signals.get(self._name or "")
        if self._evidence and filters and signals is not None:
            if at_s - self._ramp_began_s > self._block.settle_s - _EVIDENCE_LEAD_S:
                self._evidence.update(signals, filters.ac_reg)
            if self._pauses:
                self._pauses.update(signals, chunk.time_s, self._evidence.frequency_hz)
        if settled:
            self._tally(chunk, reading.values.get(self._name or "", math.nan))

    def pause(self) -> None:
        self._gate.end()
        self._waiting_since_s = math.inf

    def revise(self, block: AnyBlock, revision: Revision) -> None:
        """Current never runs on under settings that it didn't settle with."""
        assert isinstance(block, StimulationBlock)
        own = block != self._block or self._name in revision.refitted
        self._block = block
        if not (own or revision.relearning):
            return
        self.pause()
        if block.strategy == "phase-trigger":  # a new strategy knows nothing of the last burst
            self._not_before_s = self._now() + block.min_interval_s + _LONGEST_NOTICE_S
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
        block, settled = self._block, max(self._settled, 1)
        results: dict[str, Any] = {
            "onset_s": self._part_began / self._rate_hz,
            "settled": self._settled > 0,
        }
        if math.isfinite(self._frequency_hz):
            results["frequency_hz"] = self._frequency_hz
        if self._evidence:
            results["evidence"] = self._evidence.summary() | {
                "trusted_share": self._trusted / settled
            }
        if self._pauses:
            results["evidence"] |= self._pauses.summary()
        if block.strategy == "phase-lock":
            own_plv = abs(self._own_lock) / max(self._flowing, 1)
            continuous = results["evidence"].get("continuous", False)
            trusted = self._trusted / settled >= _MIN_TRUSTED_SHARE
            results["evidence"]["own_plv"] = own_plv
            results["lock_verified"] = continuous and trusted and own_plv >= _MIN_OWN_PLV
        return results

    def _begin(self, chunk: Chunk) -> bool:
        """Start the ramp, once any backlog of samples has been worked off."""
        if (now_s := self._now()) < self._not_before_s:
            return False
        self._waiting_since_s = min(self._waiting_since_s, now_s)
        if now_s - chunk.time_s < 0.75 * STALE_S:
            self._gate.begin(self._block.current_ma_pp, self._block.ramp_s)
            self._ramp_began_s = now_s
        elif now_s - self._waiting_since_s > _PATIENCE_WITH_BACKLOG_S:
            self._gate.trip(
                f"the EEG arrives {now_s - chunk.time_s:.2f} s late, too late to act on"
            )
        return self._gate.running

    def _hold(self, reading: Reading, settling: bool) -> str | None:
        if not self._evidence:
            return reading.hold
        if settling and self._block.strategy != "phase-trigger":
            return None  # the current is open loop, and the artifact is expected
        weak = self._phase and not self._phase.confidence >= _MIN_CONFIDENCE.get(
            self._block.strategy, 0
        )
        return self._doubt or reading.hold or ("weak rhythm" if weak else None)

    @property
    def _doubt(self) -> str | None:
        return (
            (self._evidence and self._evidence.doubt)
            or (self._pauses and self._pauses.doubt)
            or None
        )

    def _mute(self, at_s: float, elapsed_s: float, settling: bool) -> bool:
        block, muted = self._block, False
        if block.on_s and block.off_s:
            muted = elapsed_s % (block.on_s + block.off_s) < block.off_s
        elif isinstance(self._strategy, Replay):
            muted = self._strategy.paused(elapsed_s)
        elif self._pauses and not settling:
            muted = self._pauses.muted(at_s, self._gate.level_ma_pp > block.current_ma_pp / 2)
        if muted and not self._muted:
            self._pauses_s.append([round(elapsed_s - 1e-4, 4), 0.0])
            self._loop.log(
                Event(self._first_sample + round(elapsed_s * self._rate_hz), "pause", "current")
            )
        if muted or self._muted:
            self._pauses_s[-1][1] = round(elapsed_s - 1e-4, 4)
        self._muted = muted
        return muted

    def _tally(self, chunk: Chunk, phase_deg: float) -> None:
        self._settled += 1
        self._trusted += self._doubt is None
        if self._block.strategy == "phase-lock" and self._gate.level_ma_pp and not self._muted:
            current, phase = self._gate.commanded.at(chunk.time_s)
            if current and math.isfinite(phase_deg):
                self._flowing += 1
                self._lag_rad = phase - math.radians(phase_deg)
                self._own_lock += cmath.rect(1, self._lag_rad)
