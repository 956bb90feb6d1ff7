"""The protocol file. docs/protocols.md explains every key."""

from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any, Literal, Self, TypeVar

from pydantic import Field, field_validator, model_validator

from closedloop.protocol import limits
from closedloop.protocol.base import BandHz, Document, Positive, Table, Text, path_from
from closedloop.protocol.consistency import (
    check_biomarkers,
    check_blocks,
    check_feedback,
    check_maps,
    check_stimulation,
    suits,
)
from closedloop.protocol.tables.biomarkers import Biomarker, Labels
from closedloop.protocol.tables.blocks import (
    Block,
    Frequency,
    PulseInterval,
    PulseNumber,
    StimulationBlock,
)
from closedloop.protocol.tables.feedback import DISPLAYS, Control, FeedbackBlock, Screen
from closedloop.protocol.tables.maps import Inverse, Map
from closedloop.protocol.tables.pads import MAX_PADS, Pad, check_pads
from closedloop.protocol.tables.rois import NAMED, Roi

AnyTable = TypeVar("AnyTable", bound=Table)
Mode = Literal["anchored", "published", "off"]
Decomposition = Literal[
    "picard", "fastica-deflation", "fastica-symmetric", "infomax", "jade", "pca", "cca"
]


class Signal(Table):
    band_hz: BandHz = (1, 45)
    chunk_ms: Annotated[Positive, Field(le=1000)] = 10
    stimulation_reference: Text | None = None
    recording_reference: Text | None = None
    exclude: Labels = ()
    eog: Labels = ()
    emg: Labels = ()
    labels: Labels = ()
    montage: Text | None = None
    unit: Literal["V", "mV", "uV", "µV", "nV"] | None = None
    uv_per_count: Positive | None = None
    line_hz: Literal["auto", "off", 50, 60] = "auto"
    publish: bool | None = None

    @model_validator(mode="after")
    def _one_unit(self) -> Self:
        if self.unit and self.uv_per_count:
            raise ValueError("give unit or uv_per_count, not both")
        return self


class Cleaning(Table):
    bss_reg: Mode = "anchored"
    ac_reg: Mode = "anchored"
    decomposition: Decomposition = "picard"
    components: Literal["criteria", "iclabel"] | tuple[Annotated[int, Field(ge=0)], ...] = (
        "criteria"
    )
    bad_channels: Labels | None = None  # a list takes the place of the automatic finding


class Safety(Table):
    max_current_ma_pp: Annotated[Positive, Field(le=limits.MAX_CURRENT_MA_PP)] = (
        limits.MAX_CURRENT_MA_PP
    )
    max_slew_ma_pp_per_s: Annotated[Positive, Field(le=limits.MAX_SLEW_MA_PP_PER_S)] = (
        limits.MAX_SLEW_MA_PP_PER_S
    )
    max_frequency_hz: Frequency = limits.MAX_FREQUENCY_HZ
    max_minutes: Annotated[Positive, Field(le=limits.MAX_STIMULATION_S / 60)] = (
        limits.MAX_STIMULATION_S / 60
    )
    min_interval_s: PulseInterval | None = None
    max_pulses: PulseNumber | None = None
    require_titration: Annotated[bool, Field(strict=True)] | None = None


class Protocol(Document):
    description: Text | None = None
    signal: Signal = Signal()
    cleaning: Cleaning = Cleaning()
    safety: Safety = Safety()
    screen: Screen = Screen()
    control: Control | None = None
    rois: dict[str, Roi] = Field(default_factory=dict, max_length=limits.MAX_ROIS)
    biomarkers: dict[str, Biomarker] = Field(default_factory=dict, max_length=limits.MAX_BIOMARKERS)
    inverse: Inverse = Inverse()
    maps: dict[str, Map] = Field(default_factory=dict, max_length=limits.MAX_MAPS)
    pads: Annotated[tuple[Pad, ...], Field(max_length=MAX_PADS)] | None = None
    blocks: Annotated[tuple[Block, ...], Field(min_length=1, max_length=limits.MAX_BLOCKS)]

    @property
    def stimulation_blocks(self) -> list[StimulationBlock]:
        return [block for block in self.blocks if isinstance(block, StimulationBlock)]

    @property
    def feedback_blocks(self) -> list[FeedbackBlock]:
        """One for each condition."""
        blocks = (block for block in self.blocks if isinstance(block, FeedbackBlock))
        return [variant for block in blocks for variant in block.variants().values()]

    @property
    def needs_sources(self) -> bool:
        return bool(self.rois or self.maps)

    @property
    def blinded(self) -> bool:
        return bool(self.control and self.control.key)

    def biomarker_of(self, block: FeedbackBlock | StimulationBlock) -> str | None:
        """The biomarker that a block names, or else the first that suits it."""
        if isinstance(block, StimulationBlock) and block.needs is None:
            return block.biomarker
        suitable = (name for name, each in self.biomarkers.items() if suits(each, block))
        return block.biomarker or next(suitable, None)

    def follows_phase(self, block: StimulationBlock) -> bool:
        """Whether the block's strategy is given a phase to act on."""
        biomarker = self.biomarkers.get(self.biomarker_of(block) or "")
        return bool(block.needs and biomarker and biomarker.kind == "phase")

    def pauses_to_verify(self, block: StimulationBlock) -> bool:
        """Whether the block's continuous current is paused now and then, to test its biomarker."""
        own_on_a_phase = block.needs == "any" and self.follows_phase(block)
        tested = own_on_a_phase or block.strategy in ("phase-lock", "amplitude")
        return tested and block.verify and not block.on_s

    def stimulation_number(self, block: StimulationBlock) -> int:
        """Its place among the stimulation blocks, from 0. Two blocks may be equal."""
        return [each is block for each in self.stimulation_blocks].index(True)

    def stimulation_band_hz(self, block: StimulationBlock) -> tuple[float, float] | None:
        """The frequencies that the block's current may have, if the protocol tells."""
        if block.frequency_hz:
            return block.frequency_hz, block.frequency_hz
        biomarker = self.biomarkers.get(self.biomarker_of(block) or "")
        return biomarker.band_hz if biomarker and biomarker.has_band else None

    def relative_to(self, folder: Path) -> Self:
        def resolve(written: str) -> str:
            return path_from(folder, written)

        protocol = self.with_files(resolve)
        blocks = tuple(_moved(block, resolve, "session") for block in protocol.blocks)
        control = self.control and _moved(self.control, resolve, "key", "sessions")
        return protocol.model_copy(update={"blocks": blocks, "control": control})

    def with_files(self, move: Callable[[str], str]) -> Self:
        """With the paths of its masks, pictures and own displays passed through `move`."""

        def own(display: str) -> str:
            return display if display in DISPLAYS else move(display)

        blocks = []
        for block in self.blocks:
            if isinstance(block, FeedbackBlock):
                conditions = tuple(_moved(each, own, "display") for each in block.conditions)
                block = _moved(_moved(block, own, "display"), move, "picture")
                block = block.model_copy(update={"conditions": conditions})
            blocks.append(block)
        rois = {name: _moved(roi, move, "mask") for name, roi in self.rois.items()}
        return self.model_copy(update={"blocks": tuple(blocks), "rois": rois})

    @model_validator(mode="before")
    @classmethod
    def _add_named_rois(cls, values: Any) -> Any:
        """A biomarker may use a named region without a table for it."""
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

    @model_validator(mode="after")
    def _parts_fit(self) -> Self:
        check_biomarkers(self)
        check_maps(self)
        check_blocks(self)
        check_feedback(self)
        check_stimulation(self)
        return self


def _moved(table: AnyTable, move: Callable[[str], str], *keys: str) -> AnyTable:
    paths = {key: path for key in keys if (path := getattr(table, key, None))}
    return table.model_copy(
        update={
            key: move(path) if isinstance(path, str) else tuple(map(move, path))
            for key, path in paths.items()
        }
    )
