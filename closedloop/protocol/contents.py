"""What a protocol holds, and the questions that need more than one of its tables."""

from collections.abc import Iterable
from typing import Annotated, Any

from pydantic import Field, field_validator, model_validator

from closedloop.plugins import Plugins
from closedloop.protocol import limits
from closedloop.protocol.base import Document, Text
from closedloop.protocol.tables.biomarkers import A_LEVEL, A_PHASE, AnyBiomarker, Biomarker, Need
from closedloop.protocol.tables.blocks import AnyBlock, Block, feedback_in
from closedloop.protocol.tables.feedback import Control, FeedbackBlock, Screen
from closedloop.protocol.tables.maps import Inverse, Map
from closedloop.protocol.tables.pads import MAX_PADS, Pad, check_pads
from closedloop.protocol.tables.questions import RatingBlock, RatingQuestion
from closedloop.protocol.tables.responses import Response
from closedloop.protocol.tables.rois import NAMED, Roi
from closedloop.protocol.tables.safety import Safety
from closedloop.protocol.tables.signal import Cleaning, Signal
from closedloop.protocol.tables.stimulation import StimulationBlock
from closedloop.protocol.tables.trials import InTrials


class ProtocolContents(Document):
    """The tables of a protocol, each valid by itself. `Protocol` checks that they fit together."""

    description: Text | None = None
    """One line that says what the protocol is for."""

    signal: Signal = Signal()
    """What the source's channels are, and how they are filtered and referenced."""

    cleaning: Cleaning = Cleaning()
    """Which artifacts are removed from the EEG, and how."""

    safety: Safety = Safety()
    """The protocol's own limits on stimulation."""

    screen: Screen = Screen()
    """Where the participant's window opens, and what else it shows."""

    control: Control | None = None
    """The control condition of a trial, and its blinding. Without it, there is no control group.
    """

    rois: dict[str, Roi] = Field(default_factory=dict, max_length=limits.MAX_ROIS)
    """The regions of interest (ROIs) in the brain, each under a name of your choice. A named region
    such as `left-m1` needs no table here.
    """

    biomarkers: dict[str, AnyBiomarker] = Field(
        default_factory=dict, max_length=limits.MAX_BIOMARKERS
    )
    """What is measured from the EEG, each under a name of your choice. A name heads a column of
    `biomarkers.tsv`, so it can't be `onset`.
    """

    inverse: Inverse = Inverse()
    """How sources are estimated, for every ROI and map that has no inverse of its own."""

    maps: dict[str, Map] = Field(default_factory=dict, max_length=limits.MAX_MAPS)
    """Whole-brain maps that are computed during the session. Each has a name of letters, digits and
    `_`, which also names its files.
    """

    pads: Annotated[tuple[Pad, ...], Field(max_length=MAX_PADS)] | None = None
    """The stimulation electrodes, two or more. With them, `closedloop check` and the report
    estimate the electric field, which needs the extra `anatomy`. That estimate is never a safety
    limit.
    """

    responses: dict[str, Response] = Field(default_factory=dict, max_length=limits.MAX_MAPS)
    """What is measured after each pulse or trial of stimulation. Each has a name of letters, digits
    and `_`, which heads its column in `trials.tsv`.
    """

    blocks: Annotated[tuple[Block, ...], Field(min_length=1, max_length=limits.MAX_BLOCKS)]
    """The parts of the session, in the order in which they run. Cleaning and biomarkers run in
    every block after the calibration.
    """

    @property
    def whole_stimulation_blocks(self) -> list[StimulationBlock]:
        """The stimulation blocks as they are written, each with all its conditions."""
        return [block for block in self.blocks if isinstance(block, StimulationBlock)]

    @property
    def stimulation_blocks(self) -> list[StimulationBlock]:
        """The stimulation blocks, once for each of their conditions."""
        blocks = self.whole_stimulation_blocks
        return [variant for block in blocks for variant in block.variants().values()]

    @property
    def feedback_blocks(self) -> list[FeedbackBlock]:
        """All feedback, also that beside stimulation, once for each of its conditions."""
        blocks = filter(None, map(feedback_in, self.blocks))
        return [variant for block in blocks for variant in block.variants().values()]

    @property
    def questions(self) -> list[RatingQuestion]:
        """Every question that is asked, in a block of its own or after trials."""
        own = (each.asked for each in self.blocks if isinstance(each, RatingBlock))
        after_trials = (each.questions for each in self.blocks if isinstance(each, InTrials))
        return [question for group in (*own, *after_trials) for question in group]

    @property
    def stimulus(self) -> str | None:
        """What its pulses are, if it says: "trigger" or "sound"."""
        return next((each.stimulus for each in self.stimulation_blocks), None)

    @property
    def channel_labels(self) -> list[str]:
        """Every channel that a biomarker or the reference names."""
        reference = self.signal.reference if isinstance(self.signal.reference, tuple) else ()
        return [*reference, *(label for each in self.biomarkers.values() for label in each.labels)]

    @property
    def reward_names(self) -> set[str]:
        """The biomarkers that decide anyone's feedback."""
        names = {self.control.biomarker if self.control else None}
        for block in self.feedback_blocks:
            names |= {self.biomarker_of(block), *block.further_names}
        return set(filter(None, names))

    @property
    def acted_on(self) -> set[str]:
        """The biomarkers that earn a reward or drive stimulation, with all that they are made of.

        An inhibit is neither. If there are none, a lab's own program may act on any biomarker.
        """
        names = {self.control.biomarker if self.control else None}
        names |= {self.biomarker_of(each) for each in self.stimulation_blocks if each.needs}
        for block in self.feedback_blocks:
            names |= {self.biomarker_of(block), *block.also}
        return self.with_inputs(names) or set(self.biomarkers)

    @property
    def under_current(self) -> set[str]:
        """The biomarkers that are acted on during stimulation, and so must be doubted there."""
        blocks = self.stimulation_blocks
        fed_back = (self.biomarker_of(each.feedback) for each in blocks if each.feedback)
        return {*filter(None, map(self.biomarker_of, blocks)), *self.with_inputs(fed_back)}

    @property
    def first_after_calibrating(self) -> int:
        """The number of the block to go on from, once a calibration has been recorded apart."""
        kinds = [block.kind for block in self.blocks]
        if "calibration" not in kinds:
            return 1
        return 1 + next(at for at, kind in enumerate(kinds) if kind in ("rating", "calibration"))

    @property
    def guided(self) -> bool:
        """Whether its calibration asks for artifacts."""
        return any(block.kind == "calibration" and block.guided for block in self.blocks)

    @property
    def needs_sources(self) -> bool:
        return bool(self.rois or self.maps)

    @property
    def blinded(self) -> bool:
        return bool(self.control and self.control.key) or self.seals_stimulation

    @property
    def seals_stimulation(self) -> bool:
        return bool(self.control and self.control.stimulation)

    @property
    def osc_biomarkers(self) -> list[str]:
        """The biomarkers that may go out over OSC.

        With sham feedback none may. A game could give real feedback from one, and beside the
        reward it would tell the group.
        """
        return [] if self.control and not self.seals_stimulation else list(self.biomarkers)

    def is_allocated(self, block: AnyBlock) -> bool:
        """Whether a session runs only that condition of the block which the study's key gives."""
        allocating = self.control and self.control.stimulation == "allocated"
        return bool(allocating and isinstance(block, StimulationBlock) and block.conditions)

    @property
    def carriers_hz(self) -> set[float]:
        """The carriers of its amplitude-modulated blocks."""
        return {block.carrier_hz for block in self.stimulation_blocks if block.carrier_hz}

    def stimulation_s(self, block: StimulationBlock) -> float:
        """Return for how long one of its blocks stimulates in a session, over all trials."""
        return block.duration_s * (block.repeats if self.is_allocated(block) else block.trials)

    def biomarker_of(self, block: FeedbackBlock | StimulationBlock) -> str | None:
        """Return the biomarker that a block names, or else the first that suits it."""
        if isinstance(block, StimulationBlock) and not (block.needs or block.lacks_a_frequency):
            return block.biomarker
        suitable = (name for name, each in self.biomarkers.items() if suits(each, block))
        return block.biomarker or next(suitable, None)

    def with_inputs(self, names: Iterable[str | None]) -> set[str]:
        """Return these biomarkers, and all on which they depend."""
        found = set(filter(None, names))
        for name, each in reversed(self.biomarkers.items()):  # each uses only those above it
            if name in found:
                found |= each.inputs
        return found

    def follows_phase(self, block: StimulationBlock) -> bool:
        """Whether the block's strategy is given a phase to act on."""
        biomarker = self.biomarkers.get(self.biomarker_of(block) or "")
        return bool(block.needs and biomarker and biomarker.gives_phase)

    def pauses_to_verify(self, block: StimulationBlock) -> bool:
        """Whether the block's continuous current is paused now and then, to test its biomarker."""
        tested = "verify" in block.reads and (not block.may_pulse or self.follows_phase(block))
        return tested and block.verify and not block.on_s

    def stimulation_number(self, block: StimulationBlock) -> int:
        """Return its place among the stimulation blocks, from 0. Two blocks may be equal."""
        return [each is block for each in self.whole_stimulation_blocks].index(True)

    def stimulation_band_hz(self, block: StimulationBlock) -> tuple[float, float] | None:
        """Return the frequencies that the block's current may have, if the protocol tells."""
        if block.frequency_hz:
            return block.frequency_hz, block.frequency_hz
        biomarker = self.biomarkers.get(self.biomarker_of(block) or "")
        return biomarker.band_hz if biomarker and biomarker.has_band else None

    def plugins(self) -> Plugins:
        """Return the lab's own code that it runs, or raise `InputError` if any is missing."""
        users: tuple[Biomarker | StimulationBlock, ...] = (
            *self.biomarkers.values(),
            *self.stimulation_blocks,
        )
        return {key: factory for each in users for key, factory in each.plugins().items()}

    @model_validator(mode="before")
    @classmethod
    def _add_named_rois(cls, values: Any) -> Any:
        """Add a table for each named region that a biomarker uses without one."""
        try:
            places = (
                [each.get("roi"), *each.get("rois", ())] for each in values["biomarkers"].values()
            )
            named = {name: {"name": name} for each in places for name in each if name in NAMED}
            return {**values, "rois": named | values.get("rois", {})}
        except (AttributeError, KeyError, TypeError):
            return values  # whatever is amiss, its own field tells

    @field_validator("pads")
    @classmethod
    def _close_a_circuit(cls, pads: tuple[Pad, ...] | None) -> tuple[Pad, ...] | None:
        if pads is not None:
            check_pads(pads)
        return pads


def need_of(block: FeedbackBlock | StimulationBlock) -> Need:
    """Return what a block needs of a biomarker. Open-loop current may take a phase's frequency."""
    if isinstance(block, FeedbackBlock):
        return A_LEVEL
    return block.needs or A_PHASE._replace(optional=True)


def suits(biomarker: Biomarker, block: FeedbackBlock | StimulationBlock) -> bool:
    """Whether a block can act on a biomarker."""
    # Under current, a biomarker must have one fixed band in which it can be doubted.
    fixed = not biomarker.around_peak_hz and (biomarker.has_band or biomarker.hears_markers)
    if isinstance(block, StimulationBlock) and not (
        fixed and (block.may_pulse or not biomarker.wave)
    ):
        return False
    return biomarker.gives in need_of(block).accepts
