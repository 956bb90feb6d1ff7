"""The protocol file. docs/protocols.md explains every key."""

import re
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from closedloop.errors import suggest
from closedloop.protocol import limits
from closedloop.protocol.blocks import Block, FeedbackBlock, Frequency, StimulationBlock
from closedloop.protocol.settings import (
    BandHz,
    Document,
    NonNegative,
    Number,
    Positive,
    Table,
    Text,
    path_from,
)

Mode = Literal["anchored", "published", "off"]
Decomposition = Literal[
    "picard", "fastica-deflation", "fastica-symmetric", "infomax", "jade", "pca", "cca"
]
Labels = Annotated[tuple[Text, ...], Field(max_length=limits.MAX_CHANNELS)]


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


class Roi(Table):
    mni_mm: tuple[Number, Number, Number]
    radius_mm: Annotated[Positive, Field(le=100)] = 10


class Biomarker(Table):
    kind: Text = "amplitude"
    roi: Text | None = None
    channels: Labels = ()
    band_hz: BandHz = (8, 13)
    estimator: Literal["fitted", "echt", "autoregressive"] = "fitted"
    markers: Annotated[tuple[Text, ...], Field(max_length=2)] = ()
    window_s: tuple[NonNegative, Annotated[Positive, Field(le=5)]] = (0, 0.6)
    options: dict[str, Any] = Field(default_factory=dict)

    @property
    def unit(self) -> str:
        units = {
            "amplitude": "nAm" if self.roi else "µV",
            "phase": "degrees",
            "evoked": "probability",
        }
        return units.get(self.kind, "")

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if (self.kind == "evoked") != bool(self.markers):
            raise ValueError('markers go with kind = "evoked", which needs one or two of them')
        if self.window_s[1] - self.window_s[0] < 0.05:
            raise ValueError("window_s must span at least 0.05 s, as in [0, 0.6]")
        if bool(self.roi) == bool(self.channels):
            raise ValueError("give either roi or channels")
        return self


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


class Protocol(Document):
    description: Text | None = None
    signal: Signal = Signal()
    cleaning: Cleaning = Cleaning()
    safety: Safety = Safety()
    rois: dict[str, Roi] = Field(default_factory=dict, max_length=limits.MAX_ROIS)
    biomarkers: dict[str, Biomarker] = Field(default_factory=dict, max_length=limits.MAX_BIOMARKERS)
    blocks: Annotated[tuple[Block, ...], Field(min_length=1, max_length=limits.MAX_BLOCKS)]

    @property
    def stimulation_blocks(self) -> list[StimulationBlock]:
        return [block for block in self.blocks if isinstance(block, StimulationBlock)]

    def biomarker_of(self, block: FeedbackBlock | StimulationBlock) -> str | None:
        """The biomarker that a block names, or else the first that suits it."""
        if isinstance(block, StimulationBlock) and block.needs is None:
            return block.biomarker
        suitable = (name for name in self.biomarkers if self._suits(name, block))
        return block.biomarker or next(suitable, None)

    def stimulation_number(self, block: StimulationBlock) -> int:
        """Its place among the stimulation blocks, from 0. Two blocks may be equal."""
        return [each is block for each in self.stimulation_blocks].index(True)

    def stimulation_band_hz(self, block: StimulationBlock) -> tuple[float, float] | None:
        """The frequencies that the block's current may have, if the protocol tells."""
        if block.frequency_hz:
            return block.frequency_hz, block.frequency_hz
        biomarker = self.biomarkers.get(self.biomarker_of(block) or "")
        return biomarker.band_hz if biomarker and biomarker.kind != "evoked" else None

    def relative_to(self, folder: Path) -> Self:
        blocks = tuple(
            block.model_copy(update={"session": path_from(folder, block.session)})
            if isinstance(block, StimulationBlock) and block.session
            else block
            for block in self.blocks
        )
        return self.model_copy(update={"blocks": blocks})

    def _suits(self, name: str, block: FeedbackBlock | StimulationBlock) -> bool:
        kind = self.biomarkers[name].kind
        if isinstance(block, FeedbackBlock) or block.needs == "amplitude":
            return kind != "phase"
        return block.needs in (kind, "any") or (block.needs is None and kind == "phase")

    @model_validator(mode="after")
    def _biomarkers_fit(self) -> Self:
        for name in (*self.rois, *self.biomarkers):
            if name == "onset" or not re.fullmatch(r'[^\x00-\x1f"]{1,100}', name):
                raise ValueError(
                    f"{name!r} can't head a table's column. Choose a name other than 'onset', of "
                    "at most 100 characters, with no tab, line break or double quote"
                )
        low, high = self.signal.band_hz
        for name, biomarker in self.biomarkers.items():
            if biomarker.roi and biomarker.roi not in self.rois:
                raise ValueError(
                    f"biomarkers.{name}: there is no ROI '{biomarker.roi}'. "
                    + suggest(biomarker.roi, self.rois)
                )
            outside = biomarker.band_hz[0] < low or biomarker.band_hz[1] > high
            if outside and biomarker.kind != "evoked":
                raise ValueError(
                    f"biomarkers.{name}: band_hz reaches outside the {low:g}–{high:g} Hz that "
                    "signal.band_hz lets through. Move it inside, or widen signal.band_hz (which "
                    "must stay below the Nyquist frequency, half the sampling rate)"
                )
        return self

    @model_validator(mode="after")
    def _blocks_fit(self) -> Self:
        for number, block in enumerate(self.blocks, start=1):
            if block.duration_s is None and number < len(self.blocks):
                raise ValueError(f"blocks #{number}: only the last block may omit duration_s")
            if block.kind == "calibration" and any(
                earlier.kind != "rest" for earlier in self.blocks[: number - 1]
            ):
                raise ValueError(
                    f"blocks #{number}: calibrate once, before any feedback or stimulation"
                )
            if isinstance(block, FeedbackBlock | StimulationBlock):
                self._check_biomarker(number, block)
        return self

    def _check_biomarker(self, number: int, block: FeedbackBlock | StimulationBlock) -> None:
        name = self.biomarker_of(block)
        needs = "amplitude" if isinstance(block, FeedbackBlock) else block.needs
        if name is None:
            if needs not in (None, "any"):
                raise ValueError(f'blocks #{number} needs a biomarker of kind "{needs}". Add one')
        elif name not in self.biomarkers:
            raise ValueError(
                f"blocks #{number}: there is no biomarker '{name}'. "
                + suggest(name, self.biomarkers)
            )
        elif not self._suits(name, block):
            kind = needs or "phase"
            raise ValueError(f"blocks #{number} can't use '{name}'. Name one of kind \"{kind}\"")

    @model_validator(mode="after")
    def _stimulation_fits(self) -> Self:
        blocks, safety = self.stimulation_blocks, self.safety
        minutes = sum(block.duration_s for block in blocks) / 60
        if minutes > safety.max_minutes:
            raise ValueError(
                f"stimulation adds up to {minutes:.1f} minutes, over the limit of "
                f"{safety.max_minutes:g}. Shorten it"
            )
        if blocks and self.signal.chunk_ms > limits.MAX_STIMULATION_CHUNK_MS:
            raise ValueError(
                f"with stimulation, set chunk_ms to {limits.MAX_STIMULATION_CHUNK_MS:g} or less"
            )
        for block in blocks:
            if block.current_ma_pp > safety.max_current_ma_pp:
                raise ValueError(
                    f"current_ma_pp = {block.current_ma_pp:g} is over safety.max_current_ma_pp. "
                    "Lower it"
                )
            band_hz = self.stimulation_band_hz(block)
            if band_hz is None and block.strategy != "replay" and block.needs != "any":
                raise ValueError(f'the "{block.strategy}" block needs frequency_hz. Add it')
            if (
                band_hz
                and not limits.MIN_FREQUENCY_HZ
                <= band_hz[0]
                <= band_hz[1]
                <= safety.max_frequency_hz
            ):
                raise ValueError(
                    f"stimulation must stay within {limits.MIN_FREQUENCY_HZ:g}–"
                    f"{safety.max_frequency_hz:g} Hz. Change frequency_hz or the biomarker's band"
                )
        return self
