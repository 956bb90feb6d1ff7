"""What a protocol holds, and the questions that need more than one of its tables."""

from typing import Annotated, Any

from pydantic import Field, field_validator, model_validator

from closedloop.plugins import Plugins
from closedloop.protocol import limits
from closedloop.protocol.base import Document, Text
from closedloop.protocol.tables.biomarkers import A_LEVEL, A_PHASE, AnyBiomarker, Biomarker, Need
from closedloop.protocol.tables.blocks import Block
from closedloop.protocol.tables.feedback import Control, FeedbackBlock, Screen
from closedloop.protocol.tables.maps import Inverse, Map
from closedloop.protocol.tables.pads import MAX_PADS, Pad, check_pads
from closedloop.protocol.tables.rois import NAMED, Roi
from closedloop.protocol.tables.safety import Safety
from closedloop.protocol.tables.signal import Cleaning, Signal
from closedloop.protocol.tables.stimulation import StimulationBlock


class ProtocolContents(Document):
    """The tables of a protocol, each valid by itself. `Protocol` checks that they fit together."""

    description: Text | None = None
    signal: Signal = Signal()
    cleaning: Cleaning = Cleaning()
    safety: Safety = Safety()
    screen: Screen = Screen()
    control: Control | None = None
    rois: dict[str, Roi] = Field(default_factory=dict, max_length=limits.MAX_ROIS)
    biomarkers: dict[str, AnyBiomarker] = Field(
        default_factory=dict, max_length=limits.MAX_BIOMARKERS
    )
    inverse: Inverse = Inverse()
    maps: dict[str, Map] = Field(default_factory=dict, max_length=limits.MAX_MAPS)
    pads: Annotated[tuple[Pad, ...], Field(max_length=MAX_PADS)] | None = None
    blocks: Annotated[tuple[Block, ...], Field(min_length=1, max_length=limits.MAX_BLOCKS)]

    @property
    def stimulation_blocks(self) -> list[StimulationBlock]:
        return [block for block in self.blocks if isinstance(block, StimulationBlock)]

    @property
    def feedback_blocks(self) -> list[FeedbackBlock]:
        """The feedback blocks, once for each of their conditions."""
        blocks = (block for block in self.blocks if isinstance(block, FeedbackBlock))
        return [variant for block in blocks for variant in block.variants().values()]

    @property
    def channel_labels(self) -> list[str]:
        """Every channel that a biomarker or the reference names."""
        reference = self.signal.reference if isinstance(self.signal.reference, tuple) else ()
        return [*reference, *(label for each in self.biomarkers.values() for label in each.labels)]

    @property
    def needs_sources(self) -> bool:
        return bool(self.rois or self.maps)

    @property
    def blinded(self) -> bool:
        return bool(self.control and self.control.key)

    def biomarker_of(self, block: FeedbackBlock | StimulationBlock) -> str | None:
        """Return the biomarker that a block names, or else the first that suits it."""
        if isinstance(block, StimulationBlock) and block.needs is None:
            return block.biomarker
        suitable = (name for name, each in self.biomarkers.items() if suits(each, block))
        return block.biomarker or next(suitable, None)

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
        return [each is block for each in self.stimulation_blocks].index(True)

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
    return biomarker.gives in need_of(block).accepts and (fixed or isinstance(block, FeedbackBlock))
