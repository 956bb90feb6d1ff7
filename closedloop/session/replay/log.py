"""What a session's folder says happened to it, beyond what its EEG and its protocol decide."""

import json
import math
from collections import defaultdict
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from closedloop.arrays import Array
from closedloop.eeg.stream import Event
from closedloop.session.pipeline import NOT_NUMBERS
from closedloop.session.states import BLOCK_STATES
from closedloop.store.tsv import read_rows, unguarded

_OF_THE_SOURCE = ("marker", "gap", "stall", "clock")
_BETWEEN_CHUNKS = ("fault", "operator", "change", "refused")


@dataclass(frozen=True)
class Intervention:
    event: Event  # a state is one that ended a pause
    states: int  # how many had been entered, which orders it against a block's start


@dataclass(frozen=True)
class ReplayLog:
    summary: dict[str, Any]
    events: tuple[Event, ...]  # that came with the samples, in order
    acts: list[Intervention]
    calibrated: float  # the sample; infinite if it never was
    brought_calibration: bool
    holds: dict[int, str]  # by a chunk's newest sample
    commanded: Array | None  # samples × (mA, whether current was expected)
    heard: dict[int, list[Event]] | None  # the markers that estimators got, by a chunk's first

    @property
    def attended(self) -> bool:
        """Where the summary doesn't say, a person was there if one resumed."""
        resumed = any(act.event.kind == "operator" for act in self.acts)
        return bool(self.summary.get("attended", resumed))


def read_replay_log(folder: Path, summary: dict[str, Any], length: int) -> ReplayLog:
    events, acts, states = [], [], ["setup"]
    calibrated, brought = math.inf, False
    for row in read_rows(folder / "events.tsv"):
        duration_s = 0.0 if row["duration"] == "n/a" else float(row["duration"])
        value = "" if row["value"] == "n/a" else unguarded(row["value"])
        event = Event(int(row["sample"]), row["kind"], value, duration_s)
        if event.kind == "state":
            if states[-1] == "paused" and event.value in BLOCK_STATES:
                acts.append(Intervention(event, len(states)))
            states.append(event.value)
        elif event.kind == "calibrated":
            calibrated, brought = event.sample, len(states) == 1
        elif event.kind in _BETWEEN_CHUNKS:
            acts.append(Intervention(event, len(states)))
        elif event.kind in _OF_THE_SOURCE and (event.kind, event.value) != ("gap", NOT_NUMBERS):
            events.append(event)
    holds = {
        round(float(row["onset"]) * summary["rate_hz"]): row["hold"]
        for row in read_rows(folder / "quality.tsv")
        if row["hold"] != "n/a"
    }
    acts += [
        Intervention(event, 0) for event in events if event.sample >= length
    ]  # no chunk brings these
    ordered = tuple(sorted(events, key=lambda event: event.sample))
    path = folder / "commanded.eeg"
    commanded = read_frames(path, 2) if path.exists() else None
    return ReplayLog(summary, ordered, acts, calibrated, brought, holds, commanded, _heard(folder))


def read_frames(path: Path, channels: int) -> Array:
    """A data file of ours, up to its last whole sample. It stays on disk."""
    length = path.stat().st_size // (4 * channels)
    if not length:
        return np.empty((0, channels), np.float32)
    return np.memmap(path, "<f4", "r", shape=(length, channels))


def _heard(folder: Path) -> dict[int, list[Event]] | None:
    if not (folder / "heard.tsv").exists():
        return None
    heard = defaultdict(list)
    for row in read_rows(folder / "heard.tsv"):
        heard[int(row["chunk"])].append(
            Event(int(row["sample"]), "marker", json.loads(row["text"]))
        )
    return dict(heard)
