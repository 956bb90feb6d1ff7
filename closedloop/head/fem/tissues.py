"""A head as a volume of tissues."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from closedloop.arrays import Array
from closedloop.head.fem.conductor import Conductor
from closedloop.head.warp import carry
from closedloop.protocol.tissues import S_PER_M

# Stored heads hold these codes, so a new tissue goes at the end.
CODES = {name: code for code, name in enumerate(["air", *S_PER_M])}
GREY = ("grey", "cerebellar_grey")
BRAIN = (*GREY, "white", "cerebellar_white", "brainstem")
BONE = ("skull", "compact_bone", "spongy_bone")


@dataclass(frozen=True)
class Tissues:
    codes: Array  # 3-D, of CODES
    to_head: Array  # from voxel indices to the head's own frame in metres

    @property
    def voxel_mm(self) -> Array:
        sizes: Array = np.linalg.norm(self.to_head[:3, :3], axis=0) * 1e3
        return sizes

    @property
    def names(self) -> list[str]:
        """Of the tissues that it has."""
        counts = np.bincount(self.codes.ravel(), minlength=len(CODES))
        return [name for name, code in CODES.items() if code and counts[code]]

    def mask(self, *names: str) -> Array:
        found: Array = np.array([name in names for name in CODES])[self.codes]
        return found

    def at(self, points: Array) -> Array:
        """The code at each point; air beyond the volume."""
        return look_up(self.codes, carry(np.linalg.inv(self.to_head), points))

    def conductor(self, s_per_m: Mapping[str, float]) -> Conductor:
        values = np.zeros(len(CODES))
        for name in self.names:
            values[CODES[name]] = s_per_m[name]
        return Conductor(values[self.codes], self.mask(*GREY), self.mask(*BRAIN), self.to_head)


def look_up(volume: Array, voxels: Array) -> Array:
    """The nearest voxel's value, or 0 beyond the volume."""
    nearest = np.floor(voxels + 0.5).astype(np.int32)
    within = ((nearest >= 0) & (nearest < volume.shape)).all(axis=-1)
    found = np.zeros(within.shape, volume.dtype)
    found[within] = volume[tuple(nearest[within].T)]
    return found
