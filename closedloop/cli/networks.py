"""The command that maps a person's networks."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option


def networks(
    files: Annotated[list[Path], Argument(metavar="FILE…", help="One person's recordings.")],
    out: Annotated[Path, Option(metavar="DIR", help="The folder to create.")],
    templates: Annotated[
        Path | None,
        Option(metavar="IMAGE", help="Labels or 4-D maps in MNI space. By default, from seeds."),
    ] = None,
    names: Annotated[
        Path | None, Option(metavar="TEXT", help="The templates' names, one a line.")
    ] = None,
    head: Annotated[Path | None, Option(help="A folder from `closedloop head`.")] = None,
    electrodes: Annotated[Path | None, Option(help="A file of electrode positions.")] = None,
    band: Annotated[
        str, Option(help="broadband, delta, theta, alpha, beta or gamma.")
    ] = "broadband",
    ica: Annotated[str, Option(help="temporal or spatial.")] = "temporal",
    components: Annotated[int | None, Option(help="How many. By default, by MDL.")] = None,
    seed: Annotated[int, Option(help="For ICA and the tests against chance.")] = 0,
) -> None:
    """Map a person's brain networks from their EEG, and match them to templates."""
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
        components=components,
        seed=seed,
    )
    print(*summary["findings"], *summary["caveats"], f"Report: {out / 'report.html'}", sep="\n")
