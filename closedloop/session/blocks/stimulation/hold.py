"""Whether a stimulation block may act on its biomarker.

The checks follow from what the strategy reads and asks for, so a lab's own gets the same as ours.
"""

from closedloop.arrays import Array
from closedloop.biomarkers.base import PhaseEstimator
from closedloop.biomarkers.estimators.waves import WavePhase
from closedloop.dsp.band_spectrum import MIN_PROMINENCE, NO_RHYTHM, SHORTEST_S, BandSpectrum
from closedloop.protocol.schema import Protocol
from closedloop.protocol.tables.stimulation import StimulationBlock
from closedloop.session.pipeline import Pipeline
from closedloop.stimulation.command import Request
from closedloop.stimulation.verification.evidence import Evidence
from closedloop.stimulation.verification.pauses import Pauses
from closedloop.stimulation.verification.rhythm_watch import RhythmWatch

# Continuous current can coast through a trough of the envelope, but a pulse is given or not.
_MIN_CONFIDENCE = 0.3
_MIN_CONFIDENCE_FOR_A_PULSE = 0.7
# What continuous current leaves of its artifact can pass for a peak of about 4. A rhythm that the
# calibration didn't show, as after closing the eyes, must be more than that.
_PROMINENCE_OF_A_NEW_RHYTHM = 5.0


class HoldDecision:
    """Gathers evidence on the biomarker under current, and says when it must not be acted on.

    It serves one part of a block: a change of settings begins a new part, with no evidence yet.
    """

    def __init__(self, block: StimulationBlock, protocol: Protocol, pipeline: Pipeline) -> None:
        self._pipeline = pipeline
        self._settle_s = block.settle_s
        self._evidence: Evidence | None = None
        self._pauses: Pauses | None = None
        self._phase: PhaseEstimator | None = None
        self._rhythm: RhythmWatch | None = None
        self._resting_prominence = 0.0
        self._absent = "weak rhythm"
        self._doubts = True
        # Where the description can't tell, the strategy shows these by what it asks for.
        self.pulsed = block.current == "pulses"
        self._continuous = block.current == "continuous"

        name = protocol.biomarker_of(block)
        if not (pipeline.filters and name and block.needs):
            return
        readout = pipeline.filters.readouts.measured[name]
        biomarker = protocol.biomarkers[name]
        band_hz = biomarker.band_hz if biomarker.has_band else protocol.signal.band_hz
        spectrum = BandSpectrum(band_hz, protocol.signal.band_hz, pipeline.rate_hz)
        least_prominence = 0.0
        if isinstance(readout.estimator, WavePhase):  # each wave is its own evidence of a rhythm
            self._phase = readout.estimator
            self._absent = f"no {biomarker.wave}"
        elif isinstance(readout.estimator, PhaseEstimator):
            forecast = pipeline.filters.forecasts[name]
            self._resting_prominence = forecast.prominence
            doubtful = not (forecast.has_rhythm or self.pulsed)
            least_prominence = _PROMINENCE_OF_A_NEW_RHYTHM if doubtful else MIN_PROMINENCE
            self._phase = readout.estimator
            self._rhythm = pipeline.rhythms[name]
            self._rhythm.judge()
        self._evidence = Evidence(readout, spectrum, pipeline.rate_hz, least_prominence)
        # Sleep's waves are many times a waking calibration's, and a sound leaves no artifact.
        self._doubts = not (biomarker.wave and block.stimulus)
        if protocol.pauses_to_verify(block):
            self._pauses = Pauses(readout.frequency_hz, pipeline.rate_hz, readout.rows.shape[1])

    @property
    def doubt(self) -> str | None:
        """Why the biomarker may be the artifact, or noise, by the evidence so far."""
        of_evidence = self._evidence.doubt if self._evidence and self._doubts else None
        return of_evidence or (self._pauses.doubt if self._pauses else None)

    def hold(self, of_the_eeg: str | None, settling: bool) -> str | None:
        """Return why the biomarker must not be acted on now, given the EEG's own hold."""
        if not self._evidence:
            return of_the_eeg
        if settling and not self.pulsed:
            return None  # the current is open loop, and the artifact is expected
        if reason := self.doubt or of_the_eeg:
            return reason
        if self.pulsed and self._rhythm and not self._rhythm.present:
            return NO_RHYTHM
        least = _MIN_CONFIDENCE_FOR_A_PULSE if self.pulsed else _MIN_CONFIDENCE
        return self._absent if self._phase and not self._phase.confidence >= least else None

    def restart(self) -> None:
        """Go on in a new trial, with the evidence of the earlier ones."""
        if self._pauses:
            self._pauses.restart()

    def note(self, request: Request) -> bool:
        """Learn what kind of current the strategy gives, and return whether it begins to pulse."""
        was_pulsed = self.pulsed
        self.pulsed = request.burst_s is not None
        self._continuous = not self.pulsed
        return self.pulsed and not was_pulsed

    def wants_a_pause(self, at_s: float, flowing: bool) -> bool:
        """Whether the current should pause to test the biomarker. Ask for every settled chunk."""
        return bool(self._pauses and self._continuous and self._pauses.muted(at_s, flowing))

    def observe(self, signals: Array, newest_s: float, since_ramp_s: float) -> None:
        """Add a chunk of the biomarker's signals (samples × signals) to the evidence."""
        if not (self._evidence and (filters := self._pipeline.filters)):
            return
        if since_ramp_s > self._settle_s - SHORTEST_S:  # so that it is in when settling ends
            self._evidence.update(signals, filters.ac_reg)
        if self._pauses:
            self._pauses.update(signals, newest_s, self._evidence.frequency_hz)
        if self._rhythm and not self._continuous:
            self._rhythm.judge()

    def evidence(self) -> dict[str, float] | None:
        """Return the evidence in figures, or None if the block acts on no biomarker."""
        if not self._evidence:
            return None
        figures = self._evidence.summary()
        if self._pauses and not self.pulsed:
            prominence = figures.get("prominence", 0.0)
            figures |= self._pauses.summary(prominence, self._resting_prominence)
        return figures
