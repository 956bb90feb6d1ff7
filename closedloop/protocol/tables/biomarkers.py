"""A biomarker's table in a protocol, and what each kind of biomarker must say about itself."""

from typing import Annotated, Any, ClassVar, Literal, NamedTuple, Self

from pydantic import BeforeValidator, Field, SerializeAsAny, field_validator, model_validator

from closedloop.arrays import Band
from closedloop.built_in import biomarker_class
from closedloop.plugins import Plugins
from closedloop.protocol import limits
from closedloop.protocol.base import BandHz, NonNegative, Number, Positive, Table, Text, as_its_kind
from closedloop.protocol.formula import Formula
from closedloop.protocol.tables.maps import Inverse
from closedloop.protocol.tables.rois import MOST_NODES

Labels = Annotated[tuple[Text, ...], Field(max_length=limits.MAX_CHANNELS)]
Weight = Annotated[Number, Field(ge=-1e6, le=1e6)]
Coupling = Literal["imaginary-coherence", "wpli", "plv", "envelope-correlation"]
# A level is any number that can be high or low. A probability is one for each trial.
Gives = Literal["level", "phase", "probability"]

# These set a band, either fixed or around the person's own peak.
BAND_KEYS = frozenset({"band_hz", "around_peak_hz", "peak_of"})
# Every kind's table has these keys, but only a kind that lists one in `reads` may be given it.
SHARED_BIOMARKER_KEYS = BAND_KEYS | {
    *("over_hz", "span_s", "baseline", "measure", "formula"),
    *("estimator", "markers", "window_s", "options"),
}
SIGNAL_UNIT = "µV at channels, and nAm in an ROI"


class Need(NamedTuple):
    """What a block needs of the biomarker that it acts on."""

    accepts: tuple[Gives, ...]
    usual_kind: str  # which an error suggests
    optional: bool = False


A_LEVEL = Need(("level", "probability"), "amplitude")
A_PHASE = Need(("phase",), "phase")


class Biomarker(Table):
    """One biomarker of a protocol. Each kind is a subclass, in a file of `closedloop/biomarkers`.

    The subclass is the kind's one description: other code asks it, and never compares its name.
    It sets the class variables below, adds any keys of its own as fields, and overrides methods.
    """

    reads: ClassVar[frozenset[str]] = frozenset()  # of the shared keys
    requires: ClassVar[tuple[str, ...]] = ()  # keys that must be given
    gives: ClassVar[Gives] = "level"
    measured_in: ClassVar[str] = ""
    usual_span_s: ClassVar[float] = 1.0
    most_places: ClassVar[int] = 1  # 2 or more if it compares places; 0 if it reads no EEG
    takes_networks: ClassVar[bool] = True  # whether a network's whole map can be one place
    slow: ClassVar[bool] = False  # whether its signals skip the high-pass
    finds_peak: ClassVar[bool] = False  # whether another biomarker's `peak_of` may name it
    wave: ClassVar[str] = ""  # what it is called, if it follows single waves that come and go

    kind: Text = "amplitude"
    roi: Text | None = None
    rois: Annotated[tuple[Text, ...], Field(max_length=MOST_NODES)] = ()
    channels: Labels = ()
    weights: (
        Annotated[dict[Text, Weight], Field(min_length=1, max_length=limits.MAX_CHANNELS)] | None
    ) = None
    spatial_filter: Literal["ssd", "csp"] | None = None
    between: tuple[Text, Text] | None = None  # the markers of the two conditions of a CSP
    inverse: Inverse | None = None
    band_hz: BandHz = (8, 13)
    around_peak_hz: tuple[Number, Number] | None = None
    peak_of: Text | None = None
    over_hz: BandHz | None = None
    span_s: Annotated[Number, Field(ge=0.05, le=15)] | None = None
    baseline: Literal["calibration", "rest"] = "calibration"
    measure: Coupling = "imaginary-coherence"
    formula: Text | None = None
    estimator: Text = "fitted"
    markers: Annotated[tuple[Text, ...], Field(max_length=2)] = ()
    window_s: tuple[NonNegative, Annotated[Positive, Field(le=5)]] = (0, 0.6)
    options: dict[str, Any] = Field(default_factory=dict)

    @property
    def unit(self) -> str:
        if self.measured_in == SIGNAL_UNIT:
            return "nAm" if self.roi else "µV"
        return self.measured_in

    @property
    def gives_phase(self) -> bool:
        return self.gives in A_PHASE.accepts

    @property
    def paired(self) -> bool:
        """Whether it compares places."""
        return self.most_places > 1

    @property
    def spans_nodes(self) -> bool:
        """Whether the places that it compares are the peaks of one ROI's map."""
        return False

    @property
    def has_band(self) -> bool:
        return "band_hz" in self.reads

    @property
    def has_span(self) -> bool:
        return "span_s" in self.reads

    @property
    def hears_markers(self) -> bool:
        return "markers" in self.reads

    @property
    def regions(self) -> tuple[str, ...]:
        return (self.roi,) if self.roi else self.rois

    @property
    def labels(self) -> tuple[str, ...]:
        """The channels that it names, each of which may be a difference such as `C4-A1`."""
        return tuple(self.weights) if self.weights else self.channels

    @property
    def inputs(self) -> set[str]:
        """The names of the biomarkers on which it depends."""
        return Formula(self.formula).names if self.formula else set(filter(None, [self.peak_of]))

    @property
    def memory_s(self) -> float:
        """How far back its value looks."""
        return self.span_s or self.usual_span_s

    def describe(self, band: str, passed_hz: Band) -> str:
        """Say what it measures, as in "8–13 Hz amplitude", without saying where.

        `band` is its own band in words, and `passed_hz` is the loop's band-pass.
        """
        return f"{band} {self.kind}"

    def why_constant(self, proportional: bool, passed_hz: Band) -> str | None:
        """Say why it could never change, whatever the EEG did, or else return None.

        `proportional` says that two of its signals differ only by a factor.
        """
        if self.paired and proportional:
            return "two of the signals that it compares are the same, or mirror images"
        return None

    def check_keys(self) -> None:
        """Raise ValueError, with a remedy, if the kind can't work with these keys."""

    def plugins(self) -> Plugins:
        """Return the lab's own code that it runs, or raise `InputError` if that is missing."""
        return {}

    @field_validator("formula")
    @classmethod
    def _is_arithmetic(cls, text: str | None) -> str | None:
        if text is not None and not Formula(text).names:
            raise ValueError("the formula names no biomarker. Name at least one")
        return text

    @model_validator(mode="after")
    def _has_its_keys(self) -> Self:
        if self.hears_markers != bool(self.markers):
            raise ValueError('markers go with kind = "evoked", which needs one or two of them')
        places = () if self.most_places else ("roi", "rois", "channels", "weights")
        self.refuse_idle_keys({*SHARED_BIOMARKER_KEYS - self.reads, *places}, self.kind)
        for key in self.requires:
            if not getattr(self, key):
                raise ValueError(f'"{self.kind}" needs {key}. Add it')
        if self.window_s[1] - self.window_s[0] < 0.05:
            raise ValueError("window_s must span at least 0.05 s, as in [0, 0.6]")
        low_hz, high_hz = self.around_peak_hz or (0, 0)
        if (self.peak_of or self.around_peak_hz) and low_hz >= high_hz:
            raise ValueError("give around_peak_hz as two offsets, the lower first, as in [0, 2]")
        self.check_keys()
        return self

    @model_validator(mode="after")
    def _has_a_place(self) -> Self:
        if self.inverse and not self.regions:
            raise ValueError("an inverse goes with an roi. Remove it")
        if (self.spatial_filter == "csp") != bool(self.between):
            raise ValueError('spatial_filter = "csp" and between, its two markers, go together')
        if self.spatial_filter:
            self._check_spatial_filter()
        elif self.paired and not self.spans_nodes:
            places = self.rois or self.channels
            most = self.most_places
            distinct = 2 <= len(places) == len(set(places)) <= most
            if self.roi or self.weights or (self.rois and self.channels) or not distinct:
                more = f", or up to {most}" * (most > 2)
                raise ValueError(
                    f'"{self.kind}" compares two places{more}. Give two rois or channels'
                )
        elif self.weights and (self.regions or self.channels):
            raise ValueError("weights take the place of channels or an roi. Give only one of them")
        elif self.most_places and (self.rois or bool(self.roi) == bool(self.labels)):
            raise ValueError("give either roi or channels")
        return self

    def _check_spatial_filter(self) -> None:
        if self.most_places != 1 or not self.has_band or self.around_peak_hz:
            raise ValueError("a spatial_filter needs a kind with one place and one fixed band_hz")
        if self.regions or self.weights or len(self.channels) == 1:
            raise ValueError(
                "a spatial_filter is fitted on channels. Give two or more, or none for all, and "
                "no roi or weights"
            )
        if self.between and self.between[0] == self.between[1]:
            raise ValueError("between names one marker twice. Name two")


def _of_its_kind(values: Any) -> Any:
    return as_its_kind(values, "kind", Biomarker.model_fields["kind"].default, biomarker_class)


AnyBiomarker = Annotated[SerializeAsAny[Biomarker], BeforeValidator(_of_its_kind)]
