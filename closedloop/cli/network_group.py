"""The command that maps a group's networks."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Exit, Option


def group_networks(
    people: Annotated[
        list[Path],
        Argument(metavar="PERSON…", help="A recording, a folder of them, or one from `networks`."),
    ],
    out: Annotated[Path, Option(metavar="DIR", help="The folder to create.")],
    templates: Annotated[Path | None, Option(metavar="IMAGE", help="As for `networks`.")] = None,
    names: Annotated[Path | None, Option(metavar="TEXT", help="As for `networks`.")] = None,
    band: Annotated[str, Option(help="As for `networks`.")] = "broadband",
    ica: Annotated[str, Option(help="As for `networks`.")] = "temporal",
    permutations: Annotated[int, Option(help="At most so many for each network.")] = 5000,
    workers: Annotated[int | None, Option(help="Processes on this computer.")] = None,
    scheduler: Annotated[
        str | None, Option(metavar="ADDRESS", help="A Dask scheduler, instead.")
    ] = None,
    seed: Annotated[int, Option(help="For ICA and the permutations.")] = 0,
) -> None:
    """Map the networks of five people or more, and test where they agree."""
    from closedloop.tools.networks.group import run

    summary = run.group_networks(
        people,
        out=out,
        templates=templates,
        names=names,
        band=band,
        ica=ica,
        permutations=permutations,
        workers=workers,
        scheduler=scheduler,
        seed=seed,
    )
    print(*summary["findings"], *summary["caveats"], f"Report: {out / 'report.html'}", sep="\n")
    if summary["failed"]:
        raise Exit(1)
