"""From a person's recordings to the power of their sources."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from closedloop.arrays import Array, Band
from closedloop.errors import InputError
from closedloop.head.inverse import inverse_operator
from closedloop.head.model import Head, Leadfield
from closedloop.progress import tell
from closedloop.protocol.tables.maps import Inverse
from closedloop.tools.networks.chance import Probes
from closedloop.tools.networks.cleaning import Cleaned, clean
from closedloop.tools.networks.components import SECONDS_PER_COMPONENT
from closedloop.tools.networks.envelopes import Envelopes, joined, measure
from closedloop.tools.networks.grid import Grid
from closedloop.tools.networks.inputs import PlacedRecording
from closedloop.tools.networks.method import NetworkMethod

_SHORTEST_STRETCH_S = 10


@dataclass(frozen=True)
class MeasuredPerson:
    """Holds a person's envelopes, with the bands and the recordings that they were taken from."""

    envelopes: Envelopes
    bands_hz: list[Band]
    recordings: list[dict[str, Any]]  # a summary of each


class SourceMeter:
    """Turns cleaned EEG into envelopes on a grid, and keeps each cap's inverse for its next use."""

    def __init__(self, grid: Grid, inverse: Inverse, seed: int) -> None:
        self._grid = grid
        self._inverse = inverse
        self._seed = seed
        self._random = np.random.default_rng(seed)
        self._by_cap: dict[bytes, tuple[Array, Probes]] = {}

    def __call__(self, cleaned: Cleaned, leadfield: Leadfield, copies: int) -> Envelopes:
        """Return a stretch's envelopes, with those of so many steady `copies` of it."""
        inverse = self._inverse
        cap = leadfield.gain[:, 0].tobytes()
        follows_eeg = inverse.method == "lcmv" or inverse.regularisation == "auto"
        if follows_eeg or cap not in self._by_cap:
            whole, _ = inverse_operator(
                inverse, leadfield.gain, cleaned.covariance.astype(float), leadfield.points
            )
            gain, kernel = (each[:, self._grid.sources] for each in (leadfield.gain, whole))
            self._by_cap[cap] = kernel, Probes.at_random(gain, kernel, self._seed)
        return measure(cleaned, *self._by_cap[cap], copies, self._random)


def measure_person(
    runs: Sequence[PlacedRecording],
    head: Head,
    grid: Grid,
    method: NetworkMethod,
    copies: int,
    components: int | None,
    templates: int,
) -> MeasuredPerson:
    """Clean every stretch of a person's recordings, and join the envelopes of the usable ones.

    Raises:
        InputError: The band is out of a recording's reach, or there is too little EEG for so many
            `components` and `templates`.
    """
    slowest = min(runs, key=lambda run: run.layout.rate_hz)
    bands = method.bands_hz(slowest.name, slowest.layout.rate_hz)
    _require_enough(sum(int(run.recording.duration_s) for run in runs), components, templates)
    meter = SourceMeter(grid, method.inverse, method.seed)
    parts, recordings = [], []
    for run in runs:
        tell(f"Cleaning {run.name}: {run.layout.describe()}")
        leadfield = run.placement.leadfield(run.layout.eeg_names, head)
        assert leadfield is not None
        used_s = 0
        removed = 0
        bad: dict[str, str] = {}
        notched_hz: set[float] = set()
        for resting in run.stretches():
            cleaned = clean(resting, run.protocol, bands, method.seed)
            if cleaned.duration_s >= _SHORTEST_STRETCH_S:
                parts.append(meter(cleaned, leadfield, copies))
                used_s = used_s + cleaned.duration_s
                removed = max(removed, cleaned.removed)
                bad |= cleaned.bad
                notched_hz.update(cleaned.notched_hz)
        recordings.append(
            {
                "name": run.name,
                "channels": len(run.layout.eeg_names),
                "recorded_s": int(run.recording.duration_s),
                "used_s": used_s,
                "bad_channels": bad,
                "artifact_components": removed,
                "notched_hz": sorted(notched_hz),
            }
        )
    _require_enough(sum(len(part.power) for part in parts), components, templates)
    return MeasuredPerson(joined(parts), bands, recordings)


def _require_enough(seconds: int, components: int | None, fewest: int) -> None:
    if components is not None and components < fewest:
        raise InputError(
            f"{components} components can't serve {fewest} templates, since none serves twice. "
            f"Ask for {fewest} or more, or leave --components out."
        )
    needed = max(60, SECONDS_PER_COMPONENT * (components or fewest))
    if seconds < needed:
        asked = f"{components} components" if components else f"{fewest} networks"
        raise InputError(
            f"Too little EEG: {seconds} s can be used, and {asked} need at least {needed} s. Give "
            "more recordings (5 minutes or more is usual), or ask for fewer."
        )
