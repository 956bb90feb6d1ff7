"""What either way of mapping a group hands to its test, and how both go through their people."""

from collections.abc import Callable, Collection, Generator, Iterator, Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass
from typing import Any

from closedloop.arrays import Array
from closedloop.errors import InputError
from closedloop.progress import tell
from closedloop.tools.batch.failure import Failure

# `run_jobs`, with its cluster chosen.
OnCluster = Callable[[Callable[[Any], Any], Sequence[Any]], Generator[tuple[Any, Any], None, None]]


@dataclass(frozen=True)
class Pooled:
    """Holds everyone's map of each network, and the evidence that the network is there.

    `maps`, `overall`, `evidence` and `doubts` have an entry for each network.
    """

    people: dict[str, list[dict[str, Any]]]  # each one's rows of people.tsv, by their name
    failures: dict[str, str]  # why each of the others is left out
    method: dict[str, Any]  # the options, and the networks' `names`
    mask: Array  # x × y × z: the voxels that all people have
    affine: Array
    maps: list[Array]  # people × voxels, z-scored
    overall: list[Array]  # the group's map: the people's mean, or the component that they share
    evidence: list[dict[str, Any]]  # columns of networks.tsv, with `q` among them
    doubts: list[tuple[str, ...]]  # any of which makes a match weak, whatever its q
    caveats: list[str]


def each_person(
    on_cluster: OnCluster, work: Callable[[Any], Any], jobs: Sequence[Any], failures: dict[str, str]
) -> Iterator[tuple[str, Any]]:
    """Yield the name of each job's `person` with its result, and add the others to `failures`."""
    with closing(on_cluster(work, jobs)) as finished:
        for count, (job, result) in enumerate(finished, 1):
            name = job.person.name
            if isinstance(result, Failure):
                failures[name] = result.reason
            else:
                yield name, result
            tell(f"{count} of {len(jobs)}: {name}. {failures.get(name, '')}")


def require_someone(mapped: Collection[str], failures: Mapping[str, str]) -> None:
    if not mapped:
        raise InputError("Nobody could be mapped. {}: {}".format(*next(iter(failures.items()))))
