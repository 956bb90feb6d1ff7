"""How a protocol reads its EEG, and how it cleans it."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from closedloop.protocol import limits
from closedloop.protocol.base import BandHz, Positive, Table, Text
from closedloop.protocol.tables.biomarkers import Labels

Mode = Literal["anchored", "published", "off"]
Decomposition = Literal[
    "picard", "fastica-deflation", "fastica-symmetric", "infomax", "jade", "pca", "cca"
]


class Signal(Table):
    """What the source's channels are, and how they are filtered and cut into chunks."""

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
    rate_hz: Annotated[Positive, Field(le=limits.MAX_RATE_HZ)] | None = None  # if a file has none
    marker_streams: Annotated[tuple[Text, ...], Field(max_length=100)] | None = None  # None for all

    @model_validator(mode="after")
    def _one_unit(self) -> Self:
        if self.unit and self.uv_per_count:
            raise ValueError("give unit or uv_per_count, not both")
        return self


class Cleaning(Table):
    """Which artifacts are removed, and how: those of the body by BSS-REG, and of tACS by AC-REG."""

    bss_reg: Mode = "anchored"
    ac_reg: Mode = "anchored"
    decomposition: Decomposition = "picard"
    components: Literal["criteria", "iclabel"] | tuple[Annotated[int, Field(ge=0)], ...] = (
        "criteria"
    )
    bad_channels: Labels | None = None  # a list takes the place of the automatic finding
