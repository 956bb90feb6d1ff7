"""A group's maps from one ICA of everyone's envelopes, joined end to end (Liu 2017, fig. 2).

A component's map is a weighted sum of all the seconds, so each person's seconds give their part of
it. That part has the component's shape even in someone who lacks the network, because the weights
come from one spatial filter. So the match is tested once, for the group, and all that can be said
of a person is their share of the component's variance.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from scipy.stats import zscore

from closedloop.arrays import Array
from closedloop.eeg.electrodes.montages import read_electrodes
from closedloop.errors import InputError
from closedloop.head.loading import load_head
from closedloop.progress import step
from closedloop.tools.networks.atlas.templates import Templates, read_templates
from closedloop.tools.networks.components import Components, decompose
from closedloop.tools.networks.envelopes import Envelopes, joined
from closedloop.tools.networks.folder import SUMMARY
from closedloop.tools.networks.grid import Grid, on_grid
from closedloop.tools.networks.group.people import PersonFiles
from closedloop.tools.networks.group.pooled import OnCluster, Pooled, each_person, require_someone
from closedloop.tools.networks.inputs import open_runs
from closedloop.tools.networks.matching import Match, match
from closedloop.tools.networks.method import NetworkMethod
from closedloop.tools.networks.person import MeasuredPerson, measure_person
from closedloop.tools.networks.report import band_caveats

# The same for everyone, so that each person weighs alike in the real EEG and in the steady.
STEADY_COPIES = 3
_LARGEST_SHARE = 0.5
_MIXED_CAPS = (
    "The caps differ in their number of channels. One ICA may then tell caps apart rather than "
    "networks, so compare the result with one without --concatenate."
)
_ONE_ICA = (
    "One ICA served everyone, so a good match says that the network is in the group's EEG, and not "
    "that everyone has it. Each person's share of its variance is in people.tsv."
)


@dataclass(frozen=True)
class _MeasureJob:
    """Holds what a worker needs to measure one person's envelopes on the group's voxels."""

    person: PersonFiles
    method: NetworkMethod
    voxels: Array  # x × y × z
    templates: int  # how many


@dataclass(frozen=True)
class JointIca:
    """Holds the components of a whole group, and each person's part in the matched ones."""

    components: Components
    matches: list[Match]
    maps: Array  # networks × people × voxels, z-scored
    shares: Array  # networks × people, of the component's variance


def map_concatenated(
    places: Mapping[str, Path],
    method: NetworkMethod,
    templates: str | Path | None,
    names: str | Path | None,
    on_cluster: OnCluster,
) -> Pooled:
    """Measure everyone's envelopes on the voxels that they share, and find their networks."""
    if done := [place for place in places.values() if (place / SUMMARY).exists()]:
        raise InputError(
            f"{done[0]} holds maps, and --concatenate needs the EEG. Give each person's recordings."
        )
    failures: dict[str, str] = {}
    people = [PersonFiles.at(name, place) for name, place in places.items()]
    grid = _shared_grid(people, method.grid, failures)
    wanted = read_templates(templates, names, grid.points)
    jobs = [
        _MeasureJob(person, method, grid.inside, len(wanted.names))
        for person in people
        if person.name not in failures
    ]
    arrived: dict[str, Envelopes] = {}
    tops_hz = []
    caps = set()
    spreads = np.zeros(())
    for name, person in each_person(on_cluster, _measure, jobs, failures):
        # They are most of a person's size, and only their sum is needed.
        spreads = spreads + person.envelopes.spreads.astype(float)
        arrived[name] = replace(person.envelopes, spreads=np.zeros(()))
        tops_hz.append(person.bands_hz[-1][1])
        caps |= {recording["channels"] for recording in person.recordings}
    failures = {name: failures[name] for name in places if name in failures}
    require_someone(arrived, failures)
    group = {name: arrived[name] for name in places if name in arrived}
    _require_distinct(group)
    with step("Finding the group's networks"):
        joint = joint_ica(list(group.values()), spreads.astype(np.float32), wanted, method)

    found = joint.components
    rows = [
        [{"name": name, "share": share} for name, share in zip(wanted.names, own, strict=True)]
        for own in joint.shares.T.tolist()
    ]
    return Pooled(
        people=dict(zip(group, rows, strict=True)),
        failures=failures,
        method={"templates": wanted.origin, **method.facts, "names": list(wanted.names)}
        | {"concatenated": True},
        mask=grid.inside,
        affine=grid.affine,
        maps=list(joint.maps),
        overall=[found.maps[:, each.component] for each in joint.matches],
        evidence=[
            {
                "people": None,
                "q": each.q,
                "r": each.r,
                "chance_r": each.chance_r,
                "stability": float(found.stability[each.component]),
                "modulation": float(found.modulation[each.component]),
                "most_like": each.most_like,
            }
            for each in joint.matches
        ],
        doubts=[each.doubts for each in joint.matches],
        caveats=[*band_caveats(method.band, tops_hz), *[_MIXED_CAPS] * (len(caps) > 1), _ONE_ICA],
    )


def joint_ica(
    people: Sequence[Envelopes], spreads: Array, templates: Templates, method: NetworkMethod
) -> JointIca:
    """Decompose people's envelopes as one, and match the components. `spreads` sums theirs."""
    random = np.random.default_rng(method.seed)
    found = decompose(joined(people), method.ica, None, len(templates.names), random)
    matches = match(found, templates, spreads, random)
    chosen = [each.component for each in matches]
    starts = np.cumsum([len(person.power) for person in people])[:-1]
    weights = np.split(found.weights[:, chosen], starts)
    maps = np.stack([own.T @ each.power for own, each in zip(weights, people, strict=True)], axis=1)
    variances = np.add.reduceat(found.courses[:, chosen] ** 2, [0, *starts]).T
    shares = variances / variances.sum(axis=1, keepdims=True)
    for number in np.flatnonzero(shares.max(axis=1) > _LARGEST_SHARE):
        doubts = (*matches[number].doubts, "one person has most of its variance")
        matches[number] = replace(matches[number], doubts=doubts)
    return JointIca(found, matches, zscore(maps, axis=2), shares)


def _shared_grid(people: Sequence[PersonFiles], kind: str, failures: dict[str, str]) -> Grid:
    """Return the voxels in which everyone has a source, and add unfit heads to `failures`."""
    grid = None
    for head in dict.fromkeys(person.head for person in people):
        try:
            grid = Grid(on_grid(load_head(head), kind).sources_mni, grid.inside if grid else None)
        except InputError as error:
            failures |= {person.name: str(error) for person in people if person.head == head}
    require_someone([person.name for person in people if person.name not in failures], failures)
    assert grid
    return grid


def _require_distinct(group: Mapping[str, Envelopes]) -> None:
    """Repeated seconds would make every chance swell look like one that recurs."""
    seen: dict[bytes, str] = {}
    for name, envelopes in group.items():
        if (earlier := seen.setdefault(envelopes.power[0].tobytes(), name)) != name:
            raise InputError(f"{earlier} and {name} have the very same EEG. Give each person once.")


def _measure(job: _MeasureJob) -> MeasuredPerson:
    person = job.person
    anatomy = load_head(person.head)
    head = on_grid(anatomy, job.method.grid)
    electrodes = read_electrodes(person.electrodes) if person.electrodes else None
    runs = open_runs(person.recordings, electrodes, anatomy)
    grid = Grid(head.sources_mni, job.voxels)
    return measure_person(runs, head, grid, job.method, STEADY_COPIES, None, job.templates)
