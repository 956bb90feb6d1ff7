"""The contents of a session's summary.json. Times are seconds from the recording's first sample.

A key that is `NotRequired` is absent where it doesn't apply, or in a session of an older release.
"""

from typing import Any, NotRequired, TypedDict, cast

FORMAT = 1
UNFINISHED = "unfinished"  # what `ended` says until the end, and so after a crash


class PartResults(TypedDict, total=False):
    """The results of a stretch of a block in which no setting changed."""

    onset_s: float
    # Of feedback, in the biomarker's unit.
    baseline_mean: float
    baseline_sd: float
    threshold: float
    # Of stimulation.
    settled: bool
    frequency_hz: float
    evidence: dict[str, float]
    lock_verified: bool


class BlockResults(PartResults, total=False):
    """What a block says of itself. It has `parts` only if a change of settings cut it."""

    biomarker: str | None
    parts: list[PartResults]
    # Of feedback. Shares are of the time, and a blinded session has no `rewarded_share`.
    direction: str
    transfer: bool
    on_target_share: float
    held_share: float
    rewarded_share: float
    predicted_share: float  # of rewards, by the calibration
    # Of stimulation.
    strategy: str
    pauses_s: list[list[float]]  # start and stop, from the block's onset
    settling_s: float  # at its start; less once earlier trials have taught AC-REG
    feedback: "BlockResults"  # of any that was given meanwhile


class StepSummary(BlockResults):
    """One step as it ran: a whole block, or a cue, trial or rest within one."""

    kind: str
    number: int  # of the protocol's block, from 1
    condition: str
    repeat: int
    duration_s: float
    paused_s: NotRequired[float]
    skipped: NotRequired[bool]
    cut_off: NotRequired[bool]  # never stored: a report adds it to a block that a crash ended


# A setting that was changed during the session, and the biomarkers that this fitted anew.
ChangeSummary = TypedDict(
    "ChangeSummary",
    {
        "onset_s": float,
        "sample": int,
        "key": str,
        "from": Any,
        "value": Any,
        "biomarkers": list[str],
    },
)


class MapSummary(TypedDict, total=False):
    """How many epochs a map was offered and kept, or else why it could not be finished."""

    trials: int
    kept: int
    error: str


class ForecastSummary(TypedDict):
    """How well a phase biomarker could be followed, by the calibration."""

    has_rhythm: bool
    prominence: float
    plv: float  # under a usual artifact
    best_plv: float  # with none


class SourceSummary(TypedDict):
    """Where the EEG came from."""

    name: str
    live: bool


class ResamplingSummary(TypedDict):
    """How the EEG came down to the session's rate."""

    from_hz: float
    delay_s: float


class StimulatorSummary(TypedDict):
    """Where the commands went."""

    port: str | None
    emulated: bool
    delivers: str
    profile: dict[str, Any]
    blanks_pulses: NotRequired[bool]  # whether an artifact after a trigger is kept from the filters


class Enrolment(TypedDict):
    """Whose session it is, in which group, and which part of the protocol it runs."""

    participant: str | None
    group: str | None  # None if it is sealed
    key_id: NotRequired[str]
    key_opened: NotRequired[str]  # the date, if the key was open before the session
    donor: NotRequired[str]
    period: NotRequired[int]
    shuffled_by: NotRequired[str]  # beside the seed
    from_block: NotRequired[int]
    only_calibration: NotRequired[bool]
    replay_of: NotRequired[str]


class Facts(Enrolment):
    """All that is known of a session before its first sample."""

    started: str
    source: SourceSummary
    channels: dict[str, str]  # each label's type
    eeg_channels: list[str]
    notes: list[str]
    versions: dict[str, str]
    # The first release stored neither of these two, and averaged any channels.
    reference: NotRequired[str | list[str]]
    wiring: NotRequired[dict[str, Any]]
    resampling: NotRequired[ResamplingSummary]
    displays: NotRequired[list[str]]
    played_back: NotRequired[bool]  # whether a live source said that its EEG is no person's now
    stimulator: NotRequired[StimulatorSummary]
    learnt: NotRequired[dict[str, float]]  # by a simulated participant, for each aim


class Summary(Facts):
    """A session's summary.json. It is written again at each step, pause and change."""

    format: int
    states: list[str]
    ended: str
    faults: list[str]
    samples: int
    rate_hz: float
    compute_ms: dict[str, dict[str, float]]  # percentiles by state, until a chunk's command
    busy_ms: dict[str, dict[str, float]]  # the same, until all of a chunk's work is done
    blocks: list[StepSummary]
    changes: NotRequired[list[ChangeSummary]]
    attended: NotRequired[bool]  # whether a person could resume it
    display: dict[str, float]  # the timing of the participant's window
    maps: dict[str, MapSummary]
    forecasts: NotRequired[dict[str, ForecastSummary]]
    seed: int


def enrolment_of(summary: Summary) -> Enrolment:
    """Return the part of a summary that its replay keeps."""
    kept = {key: value for key, value in summary.items() if key in Enrolment.__annotations__}
    return cast(Enrolment, kept)
