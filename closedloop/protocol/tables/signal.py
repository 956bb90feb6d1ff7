"""How a protocol reads its EEG, and how it cleans it."""

from typing import Annotated, Any, Literal, Self

from pydantic import Field, field_validator, model_validator

from closedloop.protocol import limits
from closedloop.protocol.base import BandHz, Positive, Table, Text
from closedloop.protocol.tables.biomarkers import Labels
from closedloop.protocol.tables.osc import osc_destination

Mode = Literal["anchored", "published", "off"]
Decomposition = Literal[
    "picard", "fastica-deflation", "fastica-symmetric", "infomax", "jade", "pca", "cca"
]


Reference = Literal["average", "recorded"] | tuple[str, ...]


class Signal(Table):
    """What the source's channels are, and how they are filtered, referenced and cut into chunks."""

    band_hz: BandHz = (1, 45)
    """The band-pass that all EEG goes through, as its lower and upper edge. Every biomarker's band
    must lie within it. It starts at 0.0001 Hz or above, and ends below half the sampling rate.
    """

    chunk_ms: Annotated[Positive, Field(le=1000)] = 10
    """How much EEG is processed at once. Shorter chunks give less delay and cost more computing. It
    is rounded to whole samples, and may be 50 at most with stimulation.
    """

    follow_pushes: bool = False
    """Whether a live stream's samples are processed just as the amplifier sends them. `chunk_ms`
    then only spaces the rows of the tables. A file or a simulation is still cut by `chunk_ms`.
    """

    process_hz: Annotated[Positive, Field(ge=limits.MIN_RATE_HZ, le=limits.MAX_RATE_HZ)] | None = (
        None
    )
    """The sampling rate at which a faster amplifier's EEG is processed. Its own samples are still
    stored. The closer the top of `band_hz` is to half this rate, the longer the resampling delays
    the EEG. It saves computing only with the `"published"` cleaners. Left out, it is the
    amplifier's rate, or a slower calibration's.
    """

    reference: Reference | None = None
    """What biomarkers on channels, and the cleaned recording, are referred to. `"recorded"` keeps
    the amplifier's own reference, and channels such as `["A1", "A2"]` give their mean. Left out, it
    is `"average"`, but `"recorded"` for one or two channels and for bipolar labels. ROIs, bipolar
    channels and weights that sum to zero don't depend on it.
    """

    stimulation_reference: Text | None = None
    """The channel that records the stimulator's output. The artifact of the current is removed by
    it, and the current is checked against it. Without it, the commanded waveform serves for
    cleaning, and nothing shows what current really flowed.
    """

    recording_reference: Text | None = None
    """The site of the amplifier's own reference, such as `"FCz"`, if that isn't streamed. It is
    restored as a channel of the cleaned EEG, so that it can be named like any other.
    """

    exclude: Labels = ()
    """Channels that are recorded, but used for nothing else. List those under stimulation pads and
    those known to be bad, since MNE's `info["bads"]` is not read.
    """

    eog: Labels = ()
    """Channels that record the eyes (EOG). Labels such as `VEOG` are recognised without this."""

    emg: Labels = ()
    """Channels that record muscles (EMG). Labels such as `EMG1` are recognised without this."""

    movement_emg: Labels = ()
    """Channels of EMG on a limb, whose movements become markers. Each onset is marked
    `"movement: LABEL"`, with the label as it is written here, and maps can be locked to that. These
    channels are never taken as a sign of artifacts, whatever their labels.
    """

    movement_threshold: Annotated[Positive, Field(ge=1.5, le=1000)] = 3
    """How many times its resting size the EMG of `movement_emg` must reach in a movement."""

    movement_rest_s: Annotated[Positive, Field(ge=0.2, le=30)] = 1
    """For how long a muscle of `movement_emg` must have rested before a new movement is marked."""

    labels: Labels = ()
    """Labels that replace the source's own, one for each channel in its order."""

    montage: Text | None = None
    """The cap's layout, by one of MNE's built-in names such as `"easycap-M1"`. Labels of the 10-05
    system and those of BioSemi and EGI caps need none. Channels without labels take the montage's,
    in MNE's order, if it has as many sites as there are channels.
    """

    unit: Literal["V", "mV", "uV", "µV", "nV"] | None = None
    """The unit of the source's samples, if it declares none or a wrong one. A file that MNE
    converts to volts keeps its own unit if that is believable and this one is not.
    """

    uv_per_count: Positive | None = None
    """The microvolts in one count, for a source that sends its converter's counts. It takes the
    place of `unit`.
    """

    line_hz: Literal["auto", "off", 50, 60] = "auto"
    """The mains frequency, which a notch filter removes. `"auto"` finds 50 or 60 Hz in the
    calibration.
    """

    publish: bool | None = None
    """Whether cleaned EEG, ROI signals, biomarkers and markers go out over Lab Streaming Layer
    (LSL). Left out, only a live session publishes them.
    """

    osc: str | None = None
    """Where feedback and biomarkers are sent by Open Sound Control (OSC), as to a game. Give a UDP
    port on this computer, such as `9000`, or `"HOST:PORT"`. It needs the extra `osc`.
    """

    rate_hz: Annotated[Positive, Field(le=limits.MAX_RATE_HZ)] | None = None
    """The sampling rate of a file that states none."""

    marker_streams: Annotated[tuple[Text, ...], Field(max_length=100)] | None = None
    """The LSL marker streams to record, each as `"NAME"` or `"NAME@ID"`. Left out, every one on the
    network is joined, so name yours where rooms share a network. An empty list joins none.
    """

    @property
    def movement_markers(self) -> dict[str, str]:
        """The text of the marker that each channel of `movement_emg` gives."""
        return {label: f"movement: {label}" for label in self.movement_emg}

    @field_validator("reference", mode="before")
    @classmethod
    def _a_word_or_channels(cls, given: Any) -> Any:
        listed = isinstance(given, list | tuple) and 0 < len(given) <= limits.MAX_CHANNELS
        if listed and all(each and isinstance(each, str) for each in given):
            return tuple(given)
        if given is None or (isinstance(given, str) and given in ("average", "recorded")):
            return given
        raise ValueError('give "average", "recorded", or channels in brackets, as in ["A1", "A2"]')

    @field_validator("osc", mode="before")
    @classmethod
    def _a_port_or_an_address(cls, given: Any) -> str | None:
        if given is None:
            return None
        osc_destination(given)
        return str(given).strip()

    @model_validator(mode="after")
    def _one_unit(self) -> Self:
        if self.unit and self.uv_per_count:
            raise ValueError("give unit or uv_per_count, not both")
        return self


class Cleaning(Table):
    """Which artifacts are removed, and how. BSS-REG (blind source separation with regression)
    removes those of the eyes and muscles, and AC-REG (alternating-current regression) removes that
    of the stimulation.
    """

    bss_reg: Mode = "anchored"
    """How artifacts of the eyes, the muscles and single electrodes are removed. `"anchored"` is
    held to what the calibration knows of this brain. `"published"` is the paper's equations
    exactly, and can remove the rhythm that you train, so use it only to compare.
    """

    ac_reg: Mode = "anchored"
    """How the artifact of alternating current is removed. `"anchored"` follows each electrode's
    drifting share of it. `"published"` is the paper's equations exactly, and can remove the rhythm
    that the current follows, so use it only to compare.
    """

    buffer_ms: Annotated[Positive, Field(ge=50, le=10_000)] = 500
    """How much of the newest EEG the regression of BSS-REG is fitted on, and the principal
    components of the published AC-REG. It adds no delay. A shorter buffer follows a changing
    artifact sooner, and takes more of the brain's signal with it.
    """

    muscle_percent: Annotated[Positive, Field(le=10_000)] | Literal["off"] = 30.0
    """How much muscle may add to the resting power of a biomarker's band before there is a hold. It
    is judged in that biomarker's own channels or ROI, after cleaning. A phase may have three times
    as much. With `"off"`, only muscle that covers a quarter of the cap causes a hold.
    """

    decomposition: Decomposition = "picard"
    """How the calibration's EEG is split into components, among which artifacts are sought. `"pca"`
    is principal component analysis and `"cca"` is canonical correlation analysis. The others are
    kinds of independent component analysis (ICA).
    """

    components: Literal["criteria", "iclabel"] | tuple[Annotated[int, Field(ge=0)], ...] = (
        "criteria"
    )
    """Which components count as artifacts. `"criteria"` judges them by their likeness to EOG and
    EMG, their spectrum, kurtosis and scalp map. `"iclabel"` takes those to which the ICLabel
    classifier gives 70% or more. A list gives their numbers, from the report of a saved
    calibration.
    """

    bad_channels: Labels | None = None
    """The bad channels, in place of those that the calibration would find. They are rebuilt from
    the others for the whole session, and the rest are still watched. An empty list says that none
    is bad.
    """
