"""A biomarker's table in a protocol."""

import math
from typing import Annotated, Any, Literal, Self

from pydantic import Field, field_validator, model_validator

from closedloop.protocol import limits
from closedloop.protocol.base import BandHz, NonNegative, Number, Positive, Table, Text
from closedloop.protocol.formula import Formula
from closedloop.protocol.tables.maps import Inverse
from closedloop.protocol.tables.rois import MOST_NODES

Labels = Annotated[tuple[Text, ...], Field(max_length=limits.MAX_CHANNELS)]
Measure = Literal["imaginary-coherence", "wpli", "plv", "envelope-correlation"]

_BAND = {"band_hz", "around_peak_hz", "peak_of"}
# The keys that each of our kinds reads, apart from where it looks.
_KEYS = {
    "amplitude": {*_BAND, "estimator"},
    "phase": {"band_hz", "estimator"},
    "evoked": {"markers", "window_s"},
    "relative-power": {*_BAND, "over_hz", "span_s"},
    "ratio": {*_BAND, "over_hz", "span_s"},
    "erd": {*_BAND, "span_s", "baseline"},
    "laterality": {*_BAND, "span_s"},
    "peak-frequency": {"band_hz", "span_s"},
    "slow-potential": {"span_s"},
    "connectivity": {*_BAND, "span_s", "measure"},
    "expression": {"formula"},
}
_UNITS = {"phase": "degrees", "evoked": "probability", "erd": "%", "peak-frequency": "Hz"}
_SPANS_S = {"erd": 0.5, "connectivity": 2.0, "peak-frequency": 4.0}


class Biomarker(Table):
    kind: Text = "amplitude"
    roi: Text | None = None
    rois: Annotated[tuple[Text, ...], Field(max_length=MOST_NODES)] = ()
    channels: Labels = ()
    inverse: Inverse | None = None
    band_hz: BandHz = (8, 13)
    around_peak_hz: tuple[Number, Number] | None = None
    peak_of: Text | None = None
    over_hz: BandHz | None = None
    span_s: Annotated[Number, Field(ge=0.05, le=15)] | None = None
    baseline: Literal["calibration", "rest"] = "calibration"
    measure: Measure = "imaginary-coherence"
    formula: Text | None = None
    estimator: Literal["fitted", "echt", "autoregressive"] = "fitted"
    markers: Annotated[tuple[Text, ...], Field(max_length=2)] = ()
    window_s: tuple[NonNegative, Annotated[Positive, Field(le=5)]] = (0, 0.6)
    options: dict[str, Any] = Field(default_factory=dict)

    @property
    def unit(self) -> str:
        if self.kind in ("amplitude", "slow-potential"):
            return "nAm" if self.roi else "µV"
        return _UNITS.get(self.kind, "")

    @property
    def paired(self) -> bool:
        return self.kind in ("laterality", "connectivity")

    @property
    def spans_nodes(self) -> bool:
        """Whether it is the connectivity within one ROI, among the peaks of its map."""
        return self.kind == "connectivity" and self.roi is not None

    @property
    def has_band(self) -> bool:
        return "band_hz" in _KEYS.get(self.kind, _BAND)

    @property
    def has_span(self) -> bool:
        return "span_s" in _KEYS[self.kind] if self.kind in _KEYS else self.span_s is not None

    @property
    def regions(self) -> tuple[str, ...]:
        return (self.roi,) if self.roi else self.rois

    @property
    def memory_s(self) -> float:
        return self.span_s or _SPANS_S.get(self.kind, 1.0)

    @property
    def segment_s(self) -> float:
        """Connectivity is averaged over segments of four cycles, with a bin in the band."""
        low_hz, high_hz = self.around_peak_hz or self.band_hz
        return max(8 / sum(self.band_hz), 1 / (high_hz - low_hz))

    @field_validator("formula")
    @classmethod
    def _is_arithmetic(cls, text: str | None) -> str | None:
        if text is not None and not Formula(text).names:
            raise ValueError("the formula names no biomarker. Name at least one")
        return text

    @model_validator(mode="after")
    def _has_its_keys(self) -> Self:
        if (self.kind == "evoked") != bool(self.markers):
            raise ValueError('markers go with kind = "evoked", which needs one or two of them')
        if self.kind in _KEYS:
            self.refuse_idle_keys({"options"}.union(*_KEYS.values()) - _KEYS[self.kind], self.kind)
        for kind, key in (("ratio", "over_hz"), ("expression", "formula")):
            if self.kind == kind and not getattr(self, key):
                raise ValueError(f'"{kind}" needs {key}. Add it')
        if self.window_s[1] - self.window_s[0] < 0.05:
            raise ValueError("window_s must span at least 0.05 s, as in [0, 0.6]")
        low_hz, high_hz = self.around_peak_hz or (0, 0)
        if (self.peak_of or self.around_peak_hz) and low_hz >= high_hz:
            raise ValueError("give around_peak_hz as two offsets, the lower first, as in [0, 2]")
        if self.kind == "connectivity" and self.memory_s < 3 * self.segment_s:
            shortest_s = math.ceil(30 * self.segment_s) / 10
            raise ValueError(
                f"this band needs a longer window. Set span_s to {shortest_s:g} or more"
            )
        return self

    @model_validator(mode="after")
    def _has_a_place(self) -> Self:
        if self.inverse and not self.regions:
            raise ValueError("an inverse goes with an roi. Remove it")
        if self.kind == "expression":
            self.refuse_idle_keys({"roi", "rois", "channels"}, self.kind)
        elif self.paired and not self.spans_nodes:
            places = self.rois or self.channels
            most = MOST_NODES if self.kind == "connectivity" else 2
            distinct = 2 <= len(places) == len(set(places)) <= most
            if self.roi or (self.rois and self.channels) or not distinct:
                more = f", or up to {most}" * (most > 2)
                raise ValueError(
                    f'"{self.kind}" compares two places{more}. Give two rois or channels'
                )
        elif self.rois or bool(self.roi) == bool(self.channels):
            raise ValueError("give either roi or channels")
        return self
