"""A group's maps from one ICA for each person, which Liu 2017 found better."""

import shutil
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from closedloop.tools.networks.folder import SUMMARY
from closedloop.tools.networks.group.people import PersonFiles
from closedloop.tools.networks.group.pooled import OnCluster, Pooled, each_person, require_someone
from closedloop.tools.networks.group.statistics import PersonMaps, chance_q, require_alike
from closedloop.tools.networks.report import band_caveats
from closedloop.tools.networks.run import networks
from closedloop.whole_files import scratch_folder


@dataclass(frozen=True)
class _MapJob:
    """Holds the arguments with which a worker calls `networks` for one person."""

    person: PersonFiles
    out: Path
    options: dict[str, Any]


def map_separately(
    places: Mapping[str, Path], folder: Path, options: dict[str, Any], on_cluster: OnCluster
) -> Pooled:
    """Map, into `folder`, everyone who hasn't been mapped yet, and pool all their maps."""
    mapped = {
        name: PersonMaps.read(name, at) for name, at in places.items() if (at / SUMMARY).exists()
    }
    jobs = [
        _MapJob(PersonFiles.at(name, place), folder / name, options)
        for name, place in places.items()
        if name not in mapped
    ]
    failures: dict[str, str] = {}
    for name, _ in each_person(on_cluster, _map, jobs, failures):
        mapped[name] = PersonMaps.read(name, folder / name)
    failures = {name: failures[name] for name in places if name in failures}
    require_someone(mapped, failures)
    group = [mapped[name] for name in places if name in mapped]
    require_alike(group)

    method = group[0].method
    mask = np.logical_and.reduce([person.maps.any(axis=3) for person in group])
    maps = np.array([person.maps[mask] for person in group]).transpose(2, 0, 1)
    evidence = [
        {"people": sum(person.rows[number]["match"] == "good" for person in group), "q": float(q)}
        for number, q in enumerate(chance_q(group))
    ]
    tops_hz = [each.summary["bands_hz"][-1][1] for each in group if "bands_hz" in each.summary]
    return Pooled(
        people={person.name: person.rows for person in group},
        failures=failures,
        method=method | {"concatenated": False},
        mask=mask,
        affine=group[0].affine,
        maps=list(maps),
        overall=list(maps.mean(axis=1)),
        evidence=evidence,
        doubts=[()] * len(evidence),
        caveats=band_caveats(method["band"], tops_hz) if tops_hz else [],
    )


def _map(job: _MapJob) -> None:
    """Map one person in a scratch folder first, since a job runs again if its worker dies."""
    person = job.person
    with scratch_folder() as scratch:
        out = Path(scratch, person.name)
        networks(
            person.recordings,
            out=out,
            head=person.head,
            electrodes=person.electrodes,
            **job.options,
        )
        shutil.copytree(out, job.out, dirs_exist_ok=True)
