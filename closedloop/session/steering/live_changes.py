"""The changes that a session's protocol undergoes while it runs."""

from dataclasses import replace

from closedloop.calibration.refit import Change, basis
from closedloop.eeg.stream import Event
from closedloop.errors import InputError
from closedloop.protocol.live_changes import changeable, changed, needs_fitting, refitted, spell
from closedloop.protocol.schedule import Step
from closedloop.protocol.schema import Protocol
from closedloop.protocol.tables.feedback import FeedbackBlock
from closedloop.protocol.tables.stimulation import StimulationBlock
from closedloop.session.blocks.base import Revision
from closedloop.session.loop import Loop
from closedloop.store.summary import ChangeSummary

UNCALIBRATED = "the session has no calibration yet. Change it once that is fitted."


class LiveChanges:
    """Checks and applies each change, and keeps the protocol as it now is."""

    def __init__(self, first: Protocol, loop: Loop) -> None:
        self.protocol = self._first = first
        self._loop = loop
        self.made: list[ChangeSummary] = []

    def apply(self, change: Change) -> Revision | None:
        """Apply a change between two chunks. A refusal is logged, and returns None."""
        loop = self._loop
        before = self.protocol
        key = change.key
        try:
            after = self._checked(change)
        except InputError as error:
            loop.log(Event(loop.samples, "refused", f"{spell(key, change.value)}: {error}"))
            return None
        self.protocol = after
        value = changeable(after)[key]
        names = refitted(before, after)
        loop.log(Event(loop.samples, "change", spell(key, value)))
        loop.revise(after, change.refit)
        self.made.append(
            {
                "onset_s": loop.samples / loop.rate_hz,
                "sample": loop.samples,
                "key": key,
                "from": changeable(before)[key],
                "value": value,
                "biomarkers": names,
            }
        )
        return Revision(after, names, bool(change.refit and change.refit.ac_reg))

    def present(self, step: Step) -> Step:
        """Return the step with its block as it is now."""
        block = self.protocol.blocks[step.number - 1]
        if self.made and isinstance(block, FeedbackBlock) and step.block.kind == "feedback":
            return replace(step, block=block.variants()[step.condition])
        stimulating = isinstance(block, StimulationBlock) and step.block.kind == "stimulation"
        return replace(step, block=block) if stimulating and not step.condition else step

    def _checked(self, change: Change) -> Protocol:
        key, refit = change.key, change.refit
        after = changed(self.protocol, key, change.value, self._first)
        if changeable(after)[key] == changeable(self.protocol)[key]:
            raise InputError("it has that value already.")
        if not (self._loop.pipeline.filters or key.startswith("blocks.")):
            raise InputError(UNCALIBRATED)
        if (refit and refit.basis) != (basis(self.protocol, after) if needs_fitting(key) else None):
            raise InputError("its filters were fitted for other settings than these. Ask again.")
        return after
