"""`group_networks`: many people's networks, found on a cluster, and where they agree."""

from collections.abc import Sequence
from contextlib import closing
from functools import partial
from pathlib import Path

from closedloop.errors import InputError
from closedloop.progress import tell
from closedloop.tools.batch.failure import Failure
from closedloop.tools.batch.jobs import check_cluster, run_jobs
from closedloop.tools.networks.folder import require_free
from closedloop.tools.networks.group.concatenated import map_concatenated
from closedloop.tools.networks.group.people import named
from closedloop.tools.networks.group.results import Group, GroupResults
from closedloop.tools.networks.group.separate import map_separately
from closedloop.tools.networks.group.statistics import (
    FEWEST_PEOPLE,
    NetworkTest,
    t_and_p,
)
from closedloop.tools.networks.method import NetworkMethod

_FEWEST_PERMUTATIONS = 100


def group_networks(
    people: Sequence[str | Path],
    *,
    out: str | Path,
    templates: str | Path | None = None,
    names: str | Path | None = None,
    band: str = "broadband",
    ica: str = "temporal",
    grid: str = "grey-matter",
    inverse: str = "eloreta",
    regularisation: float | str = 0.05,
    concatenate: bool = False,
    permutations: int = 5000,
    workers: int | None = None,
    scheduler: str | None = None,
    seed: int = 0,
) -> GroupResults:
    """Map the networks of five people or more, and test where they agree.

    Args:
        people: Each is a recording, a folder of one person's recordings, or a folder from
            `networks`, which is used as it is. A folder of recordings may also hold the person's
            `head` folder and an `electrodes.*` file.
        out: The tables, maps and report are written to this folder, which must be new or empty.
        templates: This image holds the networks to look for, as for `networks`.
        names: This text file names the networks of `templates`, one a line.
        band: This is the band whose power is followed, as for `networks`.
        ica: Choose "temporal" or "spatial", as for `networks`.
        grid: Choose "grey-matter" or "whole-brain", as for `networks`.
        inverse: This is the inverse solution, as for `networks`.
        regularisation: This is a number or "auto", as for `networks`.
        concatenate: If true, everyone's power is joined end to end for one ICA, in place of one
            ICA for each person. Everyone must then be given as recordings.
        permutations: Each network is tested with at most this many sign flips. Give 100 or more.
        workers: This many processes work on this computer. By default there is one a core, as far
            as memory allows.
        scheduler: This is the address of a Dask scheduler, whose workers are used instead. They
            must see the people's files and `out` under the same paths.
        seed: This number, 0 or more, seeds the ICA and the permutations.

    Returns:
        The content of group.json, with a row for each of its `networks`, and `findings` and
        `caveats` in words. A person who can't be mapped raises nothing, and is listed under
        `failed`.

    Raises:
        InputError: An option or a path can't be used, nobody could be mapped, people were mapped
            with different options, or the cluster or the group's test failed.
    """
    folder = Path(out).absolute()
    places = named(people)
    check_cluster(workers, scheduler)
    if permutations < _FEWEST_PERMUTATIONS or seed < 0:
        raise InputError(f"Give {_FEWEST_PERMUTATIONS} permutations or more, and a seed from 0.")
    method = NetworkMethod.checked(band, ica, grid, inverse, regularisation, seed)
    require_free(folder)
    on_cluster = partial(run_jobs, workers=workers, scheduler=scheduler)
    if concatenate:
        pooled = map_concatenated(places, method, templates, names, on_cluster)
    else:
        files = {"templates": templates, "names": names}
        options = method.facts | {"seed": seed}
        options |= {key: Path(path).absolute() for key, path in files.items() if path}
        pooled = map_separately(places, folder / "people", options, on_cluster)

    tests = [
        NetworkTest(number, each, pooled.mask, permutations, seed)
        for number, each in enumerate(pooled.maps)
        if len(pooled.people) >= FEWEST_PEOPLE
    ]
    tell(f"Testing {len(tests)} network(s) …")
    tested = {}
    with closing(on_cluster(t_and_p, tests)) as done:
        for test, outcome in done:
            if isinstance(outcome, Failure):
                resume = f"To go on, give the folders in {folder / 'people'} as the people."
                remedy = "Run this again." if concatenate else resume
                raise InputError(f"The group's test failed ({outcome.reason}). {remedy}")
            tested[test.number] = outcome
    folder.mkdir(parents=True, exist_ok=True)
    return Group(pooled, tested).write(folder, permutations, seed)
