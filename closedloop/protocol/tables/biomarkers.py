"""A biomarker's table in a protocol, and what each kind of biomarker must say about itself."""

from typing import Annotated, Any, ClassVar, Literal, NamedTuple, Self

from pydantic import BeforeValidator, Field, SerializeAsAny, field_validator, model_validator

from closedloop.arrays import Band
from closedloop.built_in import biomarker_class
from closedloop.plugins import Plugins
from closedloop.protocol import limits
from closedloop.protocol.base import BandHz, NonNegative, Number, Positive, Table, Text, as_its_kind
from closedloop.protocol.tables.formula import Formula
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
    """A number that is computed from the EEG as it arrives, such as the size or the phase of a
    rhythm. It is measured in an `roi`, at `channels`, or on a sum of channels with `weights`, and
    is fitted to the participant's calibration.

    Each kind is a subclass, in a file of `closedloop/biomarkers`. The subclass is the kind's one
    description: other code asks it, and never compares its name. It sets the class variables below,
    adds any keys of its own as fields, and overrides methods.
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
    """What is measured. It is a bundled kind, or one that your lab has registered."""

    roi: Text | None = None
    """The region of interest (ROI) in which it is measured. Give the name of a table under `rois`,
    or a named region such as `"left-m1"`. An ROI needs 8 channels or more, and gets a warning below
    19.
    """

    rois: Annotated[tuple[Text, ...], Field(max_length=MOST_NODES)] = ()
    """The regions that it compares."""

    channels: Labels = ()
    """The channels at which it is measured, against `signal.reference`. `"C4-A1"` is the channel of
    that label if there is one, and otherwise C4 minus A1.
    """

    weights: (
        Annotated[dict[Text, Weight], Field(min_length=1, max_length=limits.MAX_CHANNELS)] | None
    ) = None
    """A weighted sum of channels, in place of `channels`. A Hjorth Laplacian is `{ C3 = 1, FC1 =
    -0.25, FC5 = -0.25, CP1 = -0.25, CP5 = -0.25 }`.
    """

    spatial_filter: Literal["ssd", "csp"] | None = None
    """Weights that are fitted to the participant's calibration, on `channels` or else on all.
    `"ssd"` (spatio-spectral decomposition) makes the band stand out most from the 2 Hz on either
    side. `"csp"` (common spatial patterns) makes it strongest in one condition against another.
    Check in the report that the pattern lies where you expect.
    """

    between: tuple[Text, Text] | None = None
    """The markers of the two conditions of `"csp"`, first the one in which the band is strong. A
    condition lasts from half a second after its marker to the next marker, and needs 6 s of the
    calibration in all. The calibration block's `cues` leave such markers.
    """

    inverse: Inverse | None = None
    """An inverse solution for this biomarker's regions alone, in place of the protocol's."""

    band_hz: BandHz = (8, 13)
    """The frequency band, as its lower and upper edge. It must lie within `signal.band_hz`."""

    around_peak_hz: tuple[Number, Number] | None = None
    """A band around the participant's own peak, as two offsets from it. `[0, 2]` is the 2 Hz above
    the calibration's peak within `band_hz`. With no clear peak, the middle of the band serves and
    the report says so. Such a band can't drive stimulation.
    """

    peak_of: Text | None = None
    """A `"peak-frequency"` biomarker above this one, whose peak `around_peak_hz` starts from."""

    over_hz: BandHz | None = None
    """The band by whose power that of `band_hz` is divided. For relative power it may be left out,
    and is then all of `signal.band_hz`.
    """

    span_s: Annotated[Number, Field(ge=0.05, le=15)] | None = None
    """How far back the value looks. A longer span is steadier, but slower to follow. Power is
    averaged exponentially, with half of this as the time constant. Left out, each kind has its own.
    """

    baseline: Literal["calibration", "rest"] = "calibration"
    """What the change is measured from. `"rest"` is the latest rest and cue."""

    measure: Coupling = "imaginary-coherence"
    """The measure of coupling. `"wpli"` is the weighted phase lag index, and `"plv"` is the
    phase-locking value. One source that leaks into both places raises only `"plv"`. It lowers
    imaginary coherence, so `"wpli"` is the safer one to train down.
    """

    formula: Text | None = None
    """Arithmetic on the names of biomarkers above this one, as in `"theta / alpha"`. It may use `+
    - * / **`, `abs`, `exp`, `log`, `log10`, `sqrt`, `min` and `max`. It is parsed, and never run as
    code.
    """

    estimator: Text = "fitted"
    """How the rhythm is estimated at the newest sample. `"fitted"` is a filter that is learnt from
    this participant's EEG, and goes on learning. `"echt"` is the endpoint-corrected Hilbert
    transform, and `"autoregressive"` forecasts the signal first. It may also be a phase estimator
    that your lab has registered.
    """

    markers: Annotated[tuple[Text, ...], Field(max_length=2)] = ()
    """The one or two markers that begin a trial. The calibration needs 10 trials of each. With one
    marker, its trials are told from the EEG between them.
    """

    window_s: tuple[NonNegative, Annotated[Positive, Field(le=5)]] = (0, 0.6)
    """The start and the end of the response, from its marker. It spans at least 0.05 s."""

    options: dict[str, Any] = Field(default_factory=dict)
    """Settings that are handed to your lab's own biomarker."""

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

    @property
    def account(self) -> str:
        """How it is estimated, in whole sentences in the past tense, for a report's Methods.

        A citation such as "(Nolte et al., 2004)" needs its entry in the reports' `LITERATURE`.
        """
        return ""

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
