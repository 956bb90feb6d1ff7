"""Feedback while current flows, which must not reward the artifact."""

from dataclasses import replace

from closedloop.arrays import Array
from closedloop.dsp.band_spectrum import BandSpectrum
from closedloop.eeg.stream import Chunk
from closedloop.protocol.schedule import Step
from closedloop.protocol.tables.blocks import AnyBlock, feedback_in
from closedloop.protocol.tables.feedback import FeedbackBlock
from closedloop.session.blocks.base import SETTLING, Revision
from closedloop.session.blocks.feedback import Feedback
from closedloop.session.blocks.feedback_state import FeedbackState
from closedloop.session.blocks.stimulation.activity import Stimulation
from closedloop.session.loop import Loop
from closedloop.session.reading import Reading
from closedloop.stimulation.verification.evidence import Evidence
from closedloop.store.summary import BlockResults


class FeedbackUnderCurrent(Feedback):
    """Feedback that is held while AC-REG settles, and while its own biomarker is in doubt."""

    def __init__(
        self,
        block: FeedbackBlock,
        step: Step,
        place: int,
        state: FeedbackState,
        loop: Loop,
        stimulation: Stimulation,
    ) -> None:
        super().__init__(block, step, place, state, loop)
        self._stimulation = stimulation
        self._evidence = self._new_evidence()

    def step(self, chunk: Chunk, stored: Array, reading: Reading, remaining_s: float) -> str | None:
        doubt = None
        if self._loop.pipeline.stimulated:
            doubts = (each.doubt for each in self._evidence.values())
            doubt = SETTLING if self._stimulation.settling else next(filter(None, doubts), None)
        if doubt and not reading.hold:
            reading = replace(reading, hold=doubt)
        return super().step(chunk, stored, reading, remaining_s) or doubt

    def catch_up(self, chunk: Chunk, reading: Reading) -> None:
        filters = self._loop.pipeline.filters
        for name, evidence in self._evidence.items():
            if filters and not self._stimulation.settling:
                evidence.update(reading.signals[name], filters.ac_reg)

    def revise(self, block: AnyBlock, revision: Revision) -> None:
        super().revise(feedback_in(block) or self._block, revision)
        if revision.refitted:
            self._evidence = self._new_evidence()

    def results(self) -> BlockResults:
        return {"feedback": super().results()}

    def _new_evidence(self) -> dict[str, Evidence]:
        protocol, pipeline = self._state.protocol, self._loop.pipeline
        measured = pipeline.filters.readouts.measured if pipeline.filters else {}
        found, passed_hz = {}, protocol.signal.band_hz
        for name in sorted(protocol.with_inputs([self._name]) & measured.keys()):
            biomarker = protocol.biomarkers[name]
            band_hz = biomarker.band_hz if biomarker.has_band else passed_hz
            spectrum = BandSpectrum(band_hz, passed_hz, pipeline.rate_hz)
            found[name] = Evidence(measured[name], spectrum, pipeline.rate_hz, 0.0)
        return found
