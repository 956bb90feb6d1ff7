"""The command that prepares a participant's head."""

from pathlib import Path
from typing import Annotated

from typer import Option


def head(
    out: Annotated[Path, Option(metavar="DIR", help="The folder to create.")],
    t1: Annotated[Path | None, Option(metavar="IMAGE", help="A T1 of the whole head.")] = None,
    freesurfer: Annotated[
        Path | None, Option(metavar="DIR", help="A FreeSurfer subject's folder, instead.")
    ] = None,
    forward: Annotated[
        Path | None, Option(metavar="FILE", help="An MNE forward solution, instead.")
    ] = None,
    template: Annotated[bool, Option("--template", help="The template head, instead.")] = False,
    labels: Annotated[
        Path | None,
        Option(metavar="FILE", help="For fem: a labelled volume, instead; or to warp to the T1."),
    ] = None,
    tissues: Annotated[
        str | None,
        Option(
            metavar="TABLE",
            help="For fem: simnibs, mida, brainweb, or a TOML file of labels and conductivities.",
        ),
    ] = None,
    scalp_s_per_m: Annotated[float, Option(help="The scalp's conductivity.")] = 0.43,
    skull_s_per_m: Annotated[float, Option(help="The skull's conductivity.")] = 0.01,
    brain_s_per_m: Annotated[float, Option(help="The brain's conductivity.")] = 0.33,
    solver: Annotated[str, Option(help="mne or openmeeg (BEM), or fem (many tissues).")] = "mne",
    sources: Annotated[str, Option(help="volume (a 6 mm grid) or surface (cortex).")] = "volume",
) -> None:
    """Make a head model from a T1 image, before the participant arrives."""
    from closedloop.tools.heads import make

    summary = make.make_head(
        t1,
        out=out,
        freesurfer=freesurfer,
        forward=forward,
        template=template,
        labels=labels,
        tissues=tissues,
        scalp_s_per_m=scalp_s_per_m,
        skull_s_per_m=skull_s_per_m,
        brain_s_per_m=brain_s_per_m,
        solver=solver,
        sources=sources,
    )
    print(*summary["findings"], *summary["caveats"], sep="\n")
    print(f"Check the pictures in {out / 'report.html'}, then give a session --head {out}")
