"""What the console and its processes tell each other. None of it needs MNE to be unpickled."""

from dataclasses import dataclass, field
from typing import Any

from closedloop.arrays import Array
from closedloop.drivers.display import View
from closedloop.eeg.stream import Event
from closedloop.protocol.schema import Protocol


def as_dict(protocol: Protocol) -> dict[str, Any]:
    return protocol.model_dump(mode="json", exclude_none=True)


@dataclass(frozen=True)
class Booking:
    """Holds the arguments of `closedloop run`, as the pages have gathered them."""

    protocol: dict[str, Any]
    source: str
    participant: str
    head: str | None = None
    electrodes: str | None = None
    calibration: str | None = None
    stimulator: str | None = None
    port: str | None = None
    display: str = "none"
    speed: float = 1.0
    period: int | None = None


@dataclass(frozen=True)
class Progress:
    """Tells what a worker is busy with, and how many of its `total` parts are `done`."""

    text: str
    done: int | None = None  # None for a remark, which is no step
    total: int | None = None


@dataclass(frozen=True)
class Done:
    """A worker's last message when its task has succeeded, with what the task returned."""

    result: Any


@dataclass(frozen=True)
class Failed:
    """A worker's last message when its task has failed, in words for the operator."""

    message: str


@dataclass(frozen=True)
class Reply:
    """Answers a clerk's question with a task's result, or with its `mistake` in words.

    The first reply is empty, and says that the worker is listening.
    """

    result: Any = None
    mistake: str | None = None


@dataclass(frozen=True)
class Cap:
    """Describes the source's EEG channels and where they lie, before any signal is sent.

    `flat` is the view from above, within the unit circle. `positions_mm` is channels × 3, and
    `scalp_mm` vertices × 3. `flat` and `positions_mm` are None if the channels can't be placed.
    """

    names: tuple[str, ...]
    rate_hz: float
    flat: Array | None  # channels × 2
    positions_mm: Array | None
    scalp_mm: Array
    notes: list[str]
    mappable: bool  # whether it can show sources


@dataclass(frozen=True)
class Contact:
    """Carries the newest EEG and, twice a second, a verdict on each electrode's last seconds.

    `rms_uv`, `mains_uv` and `verdicts` have one entry a channel, and are left out in between.
    """

    eeg_uv: Array  # samples × channels, the new ones, band-passed
    rms_uv: Array | None = None
    mains_uv: Array | None = None
    verdicts: tuple[str, ...] = ()  # "good", "doubtful: why" or "bad: why"


@dataclass(frozen=True)
class Fitted:
    """Holds what the operator needs to review the calibration that is saved at `path`.

    `flat` is as in `Cap`, `bad` gives each bad channel's reason, and `removed` numbers the artifact
    components. `maps` run from −1 to 1, and are NaN outside the head.
    """

    path: str
    names: tuple[str, ...]
    flat: Array | None
    bad: dict[str, str]
    reasons: list[str]  # one a component
    removed: list[int]
    maps: Array | None  # components × pixels × pixels
    forecasts: list[str]  # what is amiss with it, and how well current could follow each phase
    frequencies_hz: Array
    spectra_db: Array  # components × frequencies


@dataclass(frozen=True)
class ArmingQuestion:
    """Asks the operator to confirm these lines. The session waits for an "arm" order."""

    lines: list[str]


@dataclass(frozen=True)
class Anatomy:
    """Holds an image in MNI space, with voxels of 1 mm: a T1 from 0 to 255, or a mask.

    The axes of `voxels` run to the right, to the front and up. The first lies at `origin_mm`.
    """

    voxels: Array
    origin_mm: tuple[int, int, int]


@dataclass(frozen=True)
class Atlas:
    """Holds what places are picked on: the 10-10 sites as seen from above, and the template."""

    sites: dict[str, tuple[float, float]]
    anatomy: Anatomy


@dataclass(frozen=True)
class Region:
    """An ROI as it is outlined: a sphere about `centre_mm`, or a `mask` that holds that place."""

    name: str
    centre_mm: tuple[float, float, float]
    radius_mm: float = 0.0
    mask: Anatomy | None = None


@dataclass(frozen=True)
class Begun:
    """Announces that a session has started, with its EEG channels and its protocol.

    `anatomy` and `regions` come only if the session has ROIs or maps that may be shown.
    """

    names: tuple[str, ...]
    rate_hz: float
    protocol: dict[str, Any]
    rehearsal: str  # what marks a dry run or a replay; empty for a real session
    emulated: bool = True  # whether no real stimulator is connected
    triggers: bool = False  # whether the stimulator takes bare triggers, and decides their size
    anatomy: Anatomy | None = None
    regions: tuple[Region, ...] = ()


@dataclass(frozen=True)
class MapNews:
    """Carries a source map's average over its recent epochs, which number `trials`.

    `points_mm` is sources × 3, and `times_ms` has the latency of each sample of `course`. The rest
    is as in `maps.source_map.Glance`.
    """

    points_mm: Array
    times_ms: Array
    shares: Array
    largest: float
    samples: Array
    course: Array
    trials: int


@dataclass(frozen=True)
class OutputNews:
    """Tells what is new of the stimulator's output. All times are on the stimulator's clock.

    A row of `fades` has a start, a first and a last size in mA peak to peak, the seconds from one
    to the other, and an end. It holds until the next row starts. The rows take the place of all
    earlier ones that start no sooner, since a stop drops what was planned.
    """

    now_s: float
    fades: Array
    pulses_s: list[float]  # the onsets of the bursts or triggers that went out
    missed_s: list[tuple[float, float]]  # the start and stop of those that never did


@dataclass(frozen=True)
class Bulletin:
    """Reports all that has happened in a session since the last bulletin.

    `raw_uv` and `clean_uv` are the new samples × EEG channels. `place` identifies the running block
    or trial, for a "skip" order. `paused_by` is the reason for a pause, or None.
    """

    view: View
    place: int
    number: int  # of the protocol's block
    paused_by: str | None
    raw_uv: Array
    clean_uv: Array
    rows: list[dict[str, Any]]  # one a chunk: its `onset_s`, `values` and gauges
    events: list[Event]
    verdict: dict[str, Any]  # the stimulation block's results so far
    maps: dict[str, MapNews] = field(default_factory=dict)
    protocol: dict[str, Any] | None = None  # when it has changed
    sealed: bool = False  # whether blinded stimulation keeps the EEG from being shown
    output: OutputNews | None = None  # never of blinded stimulation


@dataclass(frozen=True)
class Order:
    """An instruction from the console to a running session.

    `kind` is heartbeat, stop, pause, resume, quit, skip, note, answer, set, change or arm. "set"
    carries a setting's key and value, and "change" a change that had to be fitted first.
    """

    kind: str
    value: Any = None
