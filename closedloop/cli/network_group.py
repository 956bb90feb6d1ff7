"""The command that maps a group's networks."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Exit, Option

from closedloop.cli.options import (
    NetworkBand,
    NetworkGrid,
    NetworkIca,
    NetworkInverse,
    NetworkRegularisation,
    Out,
    Scheduler,
    TemplateNames,
    Templates,
    Workers,
)


def group_networks(
    people: Annotated[
        list[Path],
        Argument(
            metavar="PERSON...",
            help="For each person: a recording, a folder of recordings, or a folder from "
            "`closedloop networks`.",
        ),
    ],
    out: Out,
    templates: Templates = None,
    names: TemplateNames = None,
    band: NetworkBand = "broadband",
    ica: NetworkIca = "temporal",
    grid: NetworkGrid = "grey-matter",
    inverse: NetworkInverse = "eloreta",
    regularisation: NetworkRegularisation = "0.05",
    concatenate: Annotated[
        bool,
        Option(
            "--concatenate",
            help="Join everyone's power end to end for one ICA, in place of one for each person.",
        ),
    ] = False,
    permutations: Annotated[
        int, Option(metavar="N", help="The most permutations in the test of each network.")
    ] = 5000,
    workers: Workers = None,
    scheduler: Scheduler = None,
    seed: Annotated[
        int, Option(metavar="N", help="The seed of the ICA and of the permutations.")
    ] = 0,
) -> None:
    """Map the brain networks of five people or more, and test where they agree."""
    from closedloop.tools.networks.group import run

    summary = run.group_networks(
        people,
        out=out,
        templates=templates,
        names=names,
        band=band,
        ica=ica,
        grid=grid,
        inverse=inverse,
        regularisation=regularisation,
        concatenate=concatenate,
        permutations=permutations,
        workers=workers,
        scheduler=scheduler,
        seed=seed,
    )
    print(*summary["findings"], *summary["caveats"], f"Report: {out / 'report.html'}", sep="\n")
    if summary["failed"]:
        raise Exit(1)
