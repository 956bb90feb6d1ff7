"""A head with all that is slow already done, and its files."""

import hashlib
import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from scipy.spatial import KDTree

from closedloop.arrays import Array
from closedloop.eeg.labels import same_channel
from closedloop.errors import InputError, listing
from closedloop.head.bem import StoredSolution, VirtualElectrodes
from closedloop.head.fem.spline import ScalpSpline
from closedloop.head.model import Leadfield, Surface
from closedloop.head.warp import Warp

# Format 2 adds finite-element heads. Others are still written as 1, which any version reads.
FORMAT = 2
_FARTHEST_ELECTRODE_M = 0.02


@dataclass(frozen=True)
class NamedGain:
    """Holds an imported forward solution (V per A m), which knows its own channels only."""

    names: Array
    rows: Array  # channels × sources × 3

    def pick(self, names: Sequence[str]) -> Array:
        known = {same_channel(str(name)): row for row, name in enumerate(self.names)}
        if missing := [name for name in names if same_channel(name) not in known]:
            raise InputError(
                f"The head's forward solution has no {listing(missing)}; it has "
                f"{listing(self.names)}. Make it again for this cap's channels."
            )
        return self.rows[[known[same_channel(name)] for name in names]]


@dataclass(frozen=True)
class SourceSpace:
    """Holds a head's sources, both in MNI space and in its own frame (sources × 3, metres).

    For sources on fsaverage, `cortex` is sources × (hemisphere 0 or 1, vertex).
    """

    mni: Array
    points: Array  # in the head's own frame
    cortex: Array | None = None


@dataclass(frozen=True)
class PreparedHead:
    """Serves as the `Head` that `closedloop head` made, with its conductor already solved."""

    description: str
    individual: bool
    scalp: Surface
    fiducials: Mapping[str, Array]
    warp: Warp
    sources: SourceSpace
    conductor: StoredSolution | VirtualElectrodes | ScalpSpline | NamedGain

    @cached_property
    def identity(self) -> str:
        digest = hashlib.sha256(bytes([self.individual]))
        for _, array in sorted(_arrays(self).items()):
            digest.update(np.ascontiguousarray(array).tobytes())
        return f"head-{digest.hexdigest()[:16]}"

    @property
    def sources_mni(self) -> Array:
        return self.sources.mni

    def from_mni(self, points: Array) -> Array:
        return self.warp(points)

    def leadfield(self, names: Sequence[str], electrodes: Array) -> Leadfield:
        if isinstance(self.conductor, NamedGain):
            return Leadfield(self.sources.mni, self.conductor.pick(names), self.sources.cortex)
        away = KDTree(self.scalp.vertices).query(electrodes)[0]
        if away.max() > _FARTHEST_ELECTRODE_M:
            raise InputError(
                f"{names[away.argmax()]} is {away.max() * 1e3:.0f} mm from the scalp of "
                f"{self.description}. Fit the electrodes to the head first."
            )
        gain = self.conductor.gain(electrodes, self.sources.points)
        return Leadfield(self.sources.mni, gain, self.sources.cortex)


_CONDUCTORS = {
    "stored": StoredSolution,
    "virtual": VirtualElectrodes,
    "spline": ScalpSpline,
    "imported": NamedGain,
}


def _arrays(head: PreparedHead) -> dict[str, Any]:
    parts = {name: vars(getattr(head, name)) for name in ("scalp", "warp", "sources", "conductor")}
    return {
        f"{part}.{name}": array
        for part, arrays in (parts | {"fiducials": head.fiducials}).items()
        for name, array in arrays.items()
        if array is not None
    }


def write_head(head: PreparedHead, folder: Path, made_with: Mapping[str, Any]) -> None:
    np.savez(folder / "head.npz", **_arrays(head))
    facts = {
        "format": 2 if isinstance(head.conductor, ScalpSpline) else 1,
        "identity": head.identity,
        "description": head.description,
        "individual": head.individual,
        "leadfield": next(k for k, kind in _CONDUCTORS.items() if type(head.conductor) is kind),
    }
    (folder / "head.json").write_text(json.dumps(facts | dict(made_with), indent=2), "utf-8")


def read_head(folder: Path) -> PreparedHead:
    if not (folder / "head.json").is_file():
        raise InputError(f"{folder} holds no head. `closedloop head` makes one.")
    damaged = InputError(f"The head in {folder} is damaged. Make it again with `closedloop head`.")
    try:
        facts = json.loads((folder / "head.json").read_text("utf-8"))
        head = _read_parts(folder, facts) if facts["format"] in range(1, FORMAT + 1) else None
    except Exception as error:  # a broken archive fails in many ways
        raise damaged from error
    if head is None:
        raise InputError(
            f"The head in {folder} has format {facts['format']}, and this version reads up to "
            f"{FORMAT}. Make it again with `closedloop head`, or update closedloop."
        )
    if head.identity != facts.get("identity"):
        raise damaged
    return head


def _read_parts(folder: Path, facts: Mapping[str, Any]) -> PreparedHead:
    parts: dict[str, dict[str, Array]] = {}
    with (folder / "head.npz").open("rb") as file, np.load(file, allow_pickle=False) as arrays:
        for key in arrays:
            part, name = key.split(".")
            parts.setdefault(part, {})[name] = arrays[key]
    return PreparedHead(
        facts["description"],
        facts["individual"],
        Surface(**parts["scalp"]),
        parts["fiducials"],
        Warp(**parts["warp"]),
        SourceSpace(**parts["sources"]),
        _CONDUCTORS[facts["leadfield"]](**parts["conductor"]),
    )
