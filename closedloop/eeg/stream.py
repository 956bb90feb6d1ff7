"""What every source gives: a header once, then chunks."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from closedloop.arrays import Array


@dataclass(frozen=True)
class Montage:
    """Holds electrode positions (x, y, z) by label, in the frame and unit of their measurement."""

    electrodes: Mapping[str, Array]
    fiducials: Mapping[str, Array] = field(default_factory=dict)  # lpa, nasion, rpa
    shape: tuple[Array, ...] = ()  # other points on the scalp
    sizeless: bool = False  # directions on a sphere, which say nothing of the head's size
    oriented: bool = False  # whether x is known to point right, y forward and z up

    def as_lists(self) -> dict[str, Any]:
        return {
            "electrodes": {label: at.tolist() for label, at in self.electrodes.items()},
            "fiducials": {label: at.tolist() for label, at in self.fiducials.items()},
            "shape": [at.tolist() for at in self.shape],
            "sizeless": bool(self.sizeless),
            **({"oriented": True} if self.oriented else {}),
        }

    @classmethod
    def from_lists(cls, lists: Mapping[str, Any]) -> "Montage":
        return cls(
            {label: np.array(at) for label, at in lists["electrodes"].items()},
            {label: np.array(at) for label, at in lists["fiducials"].items()},
            tuple(map(np.array, lists["shape"])),
            lists["sizeless"],
            lists.get("oriented", False),
        )


@dataclass(frozen=True)
class Header:
    """Holds what a source says about itself, with one label, type and unit a channel.

    Any of it may be wrong; `layout.py` decides what holds.
    """

    name: str
    rate_hz: float
    labels: tuple[str, ...]
    types: tuple[str, ...]
    units: tuple[str, ...]
    montage: Montage | None = None
    converted: bool = False  # whether MNE has already scaled the numbers by their declared unit
    notes: tuple[str, ...] = ()  # for the operator: what its reader left out or guessed


@dataclass(frozen=True)
class Event:
    """Records something that happened at one sample, such as a marker or a gap in the stream."""

    sample: int
    kind: str
    value: str = ""
    duration_s: float = 0.0
    stamp: float | None = field(default=None, compare=False)  # an LSL marker's own timestamp
    amplifier_sample: int | None = field(default=None, compare=False)  # before any resampling


@dataclass(slots=True)
class Chunk:
    """Holds consecutive samples from a source, with their times and the events that came along.

    Other threads read it, so nothing may change it. A frozen class would take longer to make.
    """

    start: int  # the number of its first sample
    data: Array  # samples × channels, in the header's units
    stamps: Array  # each sample's time as the source gave it
    time_s: float  # the newest sample's time on the fitted clock
    events: tuple[Event, ...] = ()
    timely: bool = True  # False while the timestamps suggest lost or late samples
    truth: Array | None = None  # in a simulation: the EEG without the artifact, and its sources
    # If it is resampled: the amplifier's own samples that came with it, as they are stored.
    sampled: Array | None = None

    @property
    def stop(self) -> int:
        return self.start + len(self.data)


@dataclass(frozen=True)
class RateChange:
    """Relates a session's samples to those of its faster amplifier. Both begin at the same time."""

    from_hz: float
    to_hz: float
    delay_s: float  # from the moment that a sample stands for until it can be computed

    @property
    def step(self) -> float:
        """This many of the amplifier's samples pass for each of the session's."""
        return self.from_hz / self.to_hz

    @property
    def reach(self) -> float:
        """This is the delay in the amplifier's samples."""
        return self.delay_s * self.from_hz

    def needed(self, stop: int) -> int:
        """Return how many of the amplifier's samples it takes to give `stop` of the session's."""
        return int((stop - 1) * self.step + self.reach) + 1 if stop else 0


def samples_per_chunk(chunk_ms: float, rate_hz: float) -> int:
    return max(1, round(chunk_ms * rate_hz / 1000))


def stream_header(
    name: str, rate_hz: float, channels: list[dict[str, str]], count: int, whole: bool
) -> Header:
    """Build a header from LSL's description of channels, which may be absent or wrong in length.

    `whole` says that the stream's format is an integer: with no unit, those are raw counts.
    """
    channels = channels if len(channels) == count else [{}] * count
    labels = (
        each.get("label", "").strip() or each.get("name", "").strip() or f"Ch{number}"
        for number, each in enumerate(channels, start=1)
    )
    no_unit = "counts" if whole else ""
    return Header(
        name,
        rate_hz,
        tuple(labels),
        types=tuple(each.get("type", "").strip() for each in channels),
        units=tuple(each.get("unit", "").strip() or no_unit for each in channels),
    )
