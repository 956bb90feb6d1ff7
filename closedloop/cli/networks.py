"""The command that maps a person's networks."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from closedloop.cli.options import (
    Electrodes,
    Head,
    NetworkBand,
    NetworkGrid,
    NetworkIca,
    NetworkInverse,
    NetworkRegularisation,
    Out,
    TemplateNames,
    Templates,
)


def networks(
    files: Annotated[
        list[Path], Argument(metavar="FILE...", help="One person's resting recordings.")
    ],
    out: Out,
    templates: Templates = None,
    names: TemplateNames = None,
    head: Head = None,
    electrodes: Electrodes = None,
    band: NetworkBand = "broadband",
    ica: NetworkIca = "temporal",
    grid: NetworkGrid = "grey-matter",
    inverse: NetworkInverse = "eloreta",
    regularisation: NetworkRegularisation = "0.05",
    components: Annotated[
        int | None,
        Option(
            metavar="N",
            help="How many components to find. By default, the minimum description length decides.",
        ),
    ] = None,
    seed: Annotated[
        int, Option(metavar="N", help="The seed of the ICA and of the tests against chance.")
    ] = 0,
) -> None:
    """Map one person's brain networks from their resting EEG, and match them to known ones.

    Give 5 minutes or more, of 64 channels or more.
    """
    from closedloop.tools.networks import run

    summary = run.networks(
        files,
        out=out,
        templates=templates,
        names=names,
        head=head,
        electrodes=electrodes,
        band=band,
        ica=ica,
        grid=grid,
        inverse=inverse,
        regularisation=regularisation,
        components=components,
        seed=seed,
    )
    print(*summary["findings"], *summary["caveats"], f"Report: {out / 'report.html'}", sep="\n")
