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
    """The arguments of `closedloop run`, as the steps have gathered them."""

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


@dataclass(frozen=True)
class Progress:
    text: str
    done: int | None = None  # None for a remark, which is no step
    total: int | None = None


@dataclass(frozen=True)
class Done:
    result: Any


@dataclass(frozen=True)
class Failed:
    message: str


@dataclass(frozen=True)
class Cap:
    names: tuple[str, ...]
    rate_hz: float
    flat: Array | None  # channels × 2
    positions_mm: Array | None
    scalp_mm: Array
    notes: list[str]
    mappable: bool  # whether it can show sources


@dataclass(frozen=True)
class Contact:
    """How each electrode has done in the last seconds."""

    eeg_uv: Array  # samples × channels, the new ones, band-passed
    rms_uv: Array | None = None
    mains_uv: Array | None = None
    verdicts: tuple[str, ...] = ()  # "good", "doubtful: why" or "bad: why"


@dataclass(frozen=True)
class Fitted:
    """A calibration, for review."""

    path: str
    names: tuple[str, ...]
    flat: Array | None
    bad: dict[str, str]
    reasons: list[str]  # one a component
    removed: list[int]
    maps: Array | None  # components × pixels × pixels
    frequencies_hz: Array
    spectra_db: Array  # components × frequencies


@dataclass(frozen=True)
class ArmingQuestion:
    lines: list[str]


@dataclass(frozen=True)
class Begun:
    names: tuple[str, ...]
    rate_hz: float
    protocol: dict[str, Any]
    rehearsal: str  # what marks a dry run or a replay; empty for a real session


@dataclass(frozen=True)
class MapNews:
    points_mm: Array
    values: Array
    course: Array
    trials: int


@dataclass(frozen=True)
class Bulletin:
    """All that has happened in a session since the last one."""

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


@dataclass(frozen=True)
class Order:
    """heartbeat, stop, pause, resume, quit, skip, note, set, change (a fitted one) or arm."""

    kind: str
    value: Any = None
