"""Whether a stimulation block may act on its biomarker, and afterwards whether its lock was real.

The checks follow from what the strategy reads and asks for, so a lab's own gets the same as ours.
"""

import cmath
from typing import Any

from closedloop.arrays import Array
from closedloop.biomarkers.phase import Phase
from closedloop.protocol.schema import Protocol
from closedloop.protocol.tables.blocks import StimulationBlock
from closedloop.session.pipeline import Pipeline
from closedloop.stimulation.strategies.base import Request
from closedloop.stimulation.verification.band_spectrum import NO_RHYTHM, SHORTEST_S, BandSpectrum
from closedloop.stimulation.verification.evidence import Evidence
from closedloop.stimulation.verification.pauses import Pauses

# Continuous current can coast through a trough of the envelope, but a pulse is given or not.
_MIN_CONFIDENCE = 0.3
_MIN_CONFIDENCE_FOR_A_PULSE = 0.7
_MIN_OWN_PLV = 0.5
_MIN_TRUSTED_SHARE = 0.8


class Trust:
    """Gathers the evidence of one part of a block. A change of settings begins a new part."""

    def __init__(self, block: StimulationBlock, protocol: Protocol, pipeline: Pipeline) -> None:
        self._pipeline = pipeline
        self._settle_s = block.settle_s
        self._evidence: Evidence | None = None
        self._pauses: Pauses | None = None
        self._phase: Phase | None = None
        self._rhythm = None
        # Of our strategies these are known. A lab's own shows them by what it asks for.
        self.pulsed = block.strategy == "phase-trigger"
        self._continuous = not self.pulsed and block.needs != "any"
        self.locking = block.strategy == "phase-lock"
        self.settled = 0  # chunks
        self._trusted = 0
        self._flowing = 0
        self._own_lock = 0j

        name = protocol.biomarker_of(block)
        if not (pipeline.filters and name and block.needs):
            return
        readout = pipeline.filters.readouts.measured[name]
        biomarker = protocol.biomarkers[name]
        band_hz = biomarker.band_hz if biomarker.has_band else protocol.signal.band_hz
        spectrum = BandSpectrum(band_hz, protocol.signal.band_hz, pipeline.rate_hz)
        if isinstance(readout.estimator, Phase):
            self._phase = readout.estimator
            self._rhythm = pipeline.rhythms[name]
            self._rhythm.judge()
        self._evidence = Evidence(readout, spectrum, pipeline.rate_hz, self._phase is not None)
        if protocol.pauses_to_verify(block):
            self._pauses = Pauses(readout.frequency_hz, pipeline.rate_hz, readout.rows.shape[1])

    def note(self, request: Request) -> None:
        """Learn what kind of current the strategy gives."""
        self.pulsed = request.burst_s is not None
        self._continuous = not self.pulsed
        self.locking |= bool(self._phase and self._continuous and request.phase_deg is not None)

    def hold(self, of_the_eeg: str | None, settling: bool) -> str | None:
        """Return why the biomarker must not be acted on now, given the EEG's own hold."""
        if not self._evidence:
            return of_the_eeg
        if settling and not self.pulsed:
            return None  # the current is open loop, and the artifact is expected
        if reason := self._doubt or of_the_eeg:
            return reason
        if self.pulsed and self._rhythm and not self._rhythm.present:
            return NO_RHYTHM
        least = _MIN_CONFIDENCE_FOR_A_PULSE if self.pulsed else _MIN_CONFIDENCE
        return "weak rhythm" if self._phase and not self._phase.confidence >= least else None

    def pausing(self, at_s: float, flowing: bool) -> bool:
        """Whether the current should pause to test the biomarker. Ask for every settled chunk."""
        return bool(self._pauses and self._continuous and self._pauses.muted(at_s, flowing))

    def observe(self, signals: Array, newest_s: float, since_ramp_s: float) -> None:
        if not (self._evidence and (filters := self._pipeline.filters)):
            return
        if since_ramp_s > self._settle_s - SHORTEST_S:  # so that it is in when settling ends
            self._evidence.update(signals, filters.ac_reg)
        if self._pauses:
            self._pauses.update(signals, newest_s, self._evidence.frequency_hz)
        if self._rhythm and not self._continuous:
            self._rhythm.judge()

    def tally(self, lag_rad: float | None) -> None:
        """Count a settled chunk. If current flowed, `lag_rad` is its phase minus the rhythm's."""
        self.settled += 1
        self._trusted += self._doubt is None
        if lag_rad is not None:
            self._flowing += 1
            self._own_lock += cmath.rect(1, lag_rad)

    def verdict(self) -> dict[str, Any]:
        if not self._evidence:
            return {}
        trusted_share = self._trusted / max(self.settled, 1)
        evidence = self._evidence.summary() | {"trusted_share": trusted_share}
        if self._pauses and not self.pulsed:
            evidence |= self._pauses.summary()
        if not self.locking:
            return {"evidence": evidence}
        evidence["own_plv"] = abs(self._own_lock) / max(self._flowing, 1)
        verified = (
            evidence.get("continuous", False)
            and trusted_share >= _MIN_TRUSTED_SHARE
            and evidence["own_plv"] >= _MIN_OWN_PLV
        )
        return {"evidence": evidence, "lock_verified": verified}

    @property
    def _doubt(self) -> str | None:
        return next(
            (each.doubt for each in (self._evidence, self._pauses) if each and each.doubt), None
        )
