"""Where people's maps of a network agree: sign flips, with TFCE (Smith and Nichols 2009)."""

import json
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import mne
import nibabel
import numpy as np
from scipy.stats import combine_pvalues, false_discovery_control
from sklearn.feature_extraction.image import grid_to_graph

from closedloop.arrays import Array
from closedloop.errors import InputError
from closedloop.tools.networks.folder import FORMAT, IMAGE, SUMMARY
from closedloop.tools.networks.method import UNSTATED

ALPHA = 0.05
FEWEST_PEOPLE = 5  # four have 16 ways to flip their signs, so that p is at least 1/16
_TFCE = {"start": 0, "step": 0.2}
# Or a voxel in which a few people happen to be alike would have a t in the hundreds.
_VARIANCE_FLOOR = 1e-3
_LEAST_OWN_P = 0.01  # so that no one person decides for a group
_SHARED = ("templates", "band", "ica", *UNSTATED)


@dataclass(frozen=True)
class PersonMaps:
    """Holds one person's summary and z-scored maps, as `networks` wrote them."""

    name: str
    summary: dict[str, Any]
    maps: Array  # x × y × z × networks
    affine: Array

    @classmethod
    def read(cls, name: str, folder: Path) -> "PersonMaps":
        try:
            summary = json.loads((folder / SUMMARY).read_text("utf-8"))
            if summary["format"] != FORMAT:
                raise InputError(f"{folder} was written by a newer closedloop. Upgrade to open it.")
            image = nibabel.load(folder / IMAGE)
            maps = image.get_fdata().reshape(*image.shape[:3], len(summary["networks"]))
        except InputError:
            raise
        except Exception as error:  # nibabel raises whatever its parser met
            raise InputError(
                f"The networks in {folder} are damaged ({error}). Run `closedloop networks` again."
            ) from None
        return cls(name, summary, maps, image.affine)

    @property
    def rows(self) -> list[dict[str, Any]]:
        return list(self.summary["networks"])

    @property
    def evidence(self) -> list[float]:
        """The p of each match, or 1 if its power is steady or its map is more like another's."""
        limit = self.summary["steady_limit"]
        return [
            row["p"] if row["modulation"] > limit and row["most_like"] == row["name"] else 1
            for row in self.rows
        ]

    @property
    def method(self) -> dict[str, Any]:
        """The options and network names that everyone in a group must share."""
        shared = {key: (UNSTATED | self.summary)[key] for key in _SHARED}
        return shared | {"names": [row["name"] for row in self.rows]}


def require_alike(people: Sequence[PersonMaps]) -> None:
    """Raise `InputError` if people were mapped with different options, or one is there twice."""
    first = people[0]
    for number, person in enumerate(people):
        for key, value in person.method.items():
            if value != first.method[key]:
                raise InputError(
                    f"{first.name} and {person.name} were mapped with different {key} "
                    f"({first.method[key]} and {value}). Map everyone with the same options."
                )
        for earlier in people[:number]:
            if np.array_equal(earlier.maps, person.maps):
                raise InputError(
                    f"{earlier.name} and {person.name} have the very same maps. Give each person "
                    "once."
                )


def chance_q(people: Sequence[PersonMaps]) -> Array:
    """Return each network's false discovery rate, over everyone's matches (Fisher's method).

    Each p allows for its map having been picked as the best, which the sign flips don't.
    """
    p = np.maximum([person.evidence for person in people], _LEAST_OWN_P)
    return np.asarray(false_discovery_control(combine_pvalues(p).pvalue))


@dataclass(frozen=True)
class NetworkTest:
    """Holds what a worker needs to test one network. `mask` is x × y × z."""

    number: int
    maps: Array  # people × voxels of the mask
    mask: Array
    permutations: int
    seed: int


def t_and_p(test: NetworkTest) -> tuple[Array, Array]:
    """Return t and p for each voxel of the mask. p is one-sided, and corrected for all voxels."""
    scores, largest = _enhanced(test.maps, test, test.permutations)
    if len(largest) == 2 ** len(test.maps):
        # Of all possible flips, MNE 1.13 makes "none" twice, first and last, and "all" never.
        largest[-1] = _enhanced(-test.maps, test, 2)[1][0]
    return _t(test.maps), 1 - np.searchsorted(np.sort(largest), scores) / len(largest)


def _enhanced(maps: Array, test: NetworkTest, permutations: int) -> tuple[Array, Array]:
    """Return each voxel's TFCE score, and the largest score as observed and then for each flip."""
    if _t(maps).max() <= _TFCE["step"]:
        return np.zeros(maps.shape[1]), np.zeros(1)
    scores, _, _, largest = mne.stats.permutation_cluster_1samp_test(
        maps,
        dict(_TFCE),
        permutations,
        tail=1,
        stat_fun=_t,
        adjacency=grid_to_graph(*test.mask.shape, mask=test.mask),
        buffer_size=None,
        rng=test.seed,
        verbose="error",
    )
    return np.maximum(scores, 0), largest


def _t(maps: Array) -> Array:
    return np.asarray(mne.stats.ttest_1samp_no_p(maps, sigma=_VARIANCE_FLOOR))
