"""The command that prepares a participant's head."""

from pathlib import Path
from typing import Annotated, Any

from typer import Option

from closedloop.cli.options import Out


def _conductivity(tissue: str) -> Any:
    return Option(metavar="X", help=f"The {tissue}'s conductivity, in siemens per metre.")


def head(
    out: Out,
    t1: Annotated[
        Path | None,
        Option(metavar="IMAGE", help="A T1-weighted MRI of the whole head, as NIfTI or MGZ."),
    ] = None,
    freesurfer: Annotated[
        Path | None,
        Option(metavar="DIR", help="A FreeSurfer subject's folder, in place of `--t1`."),
    ] = None,
    forward: Annotated[
        Path | None,
        Option(
            metavar="FILE",
            help="An MNE forward solution with EEG and free orientations, in place of `--t1`.",
        ),
    ] = None,
    template: Annotated[
        bool, Option("--template", help="Use the template head, in place of `--t1`.")
    ] = False,
    labels: Annotated[
        Path | None,
        Option(
            metavar="FILE",
            help="For `--solver fem`: a volume of labelled tissues. Alone it is the participant's "
            "own, and with `--t1` it is warped to that.",
        ),
    ] = None,
    tissues: Annotated[
        str | None,
        Option(
            metavar="TABLE",
            help="For `--solver fem`: which label is which tissue. Give `simnibs`, `mida`, "
            "`brainweb`, or a TOML file of labels and conductivities.",
        ),
    ] = None,
    scalp_s_per_m: Annotated[float, _conductivity("scalp")] = 0.43,
    skull_s_per_m: Annotated[float, _conductivity("skull")] = 0.01,
    brain_s_per_m: Annotated[float, _conductivity("brain")] = 0.33,
    solver: Annotated[
        str,
        Option(
            metavar="KIND",
            help="`mne` or `openmeeg` for boundary elements with three layers, or `fem` for finite "
            "elements with many tissues.",
        ),
    ] = "mne",
    sources: Annotated[
        str,
        Option(
            metavar="KIND",
            help="`volume` for a 6 mm grid in the grey matter, or `surface` for the cortex.",
        ),
    ] = "volume",
) -> None:
    """Make a participant's own head model from their MRI, before they arrive.

    Look at the report in its folder, and then give that folder to a session as `--head`.
    """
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
