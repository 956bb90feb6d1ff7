"""The arguments and options that several commands share."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

PROFILE_HELP = "The stimulator's profile: a TOML file, or a name from `closedloop list`."
PORT_HELP = "The stimulator's serial port, VISA resource or output of an NI card."

SessionDir = Annotated[Path, Argument(metavar="DIR", help="A session's folder.")]
Out = Annotated[Path, Option(metavar="DIR", help="The folder to create.")]
Head = Annotated[
    Path | None,
    Option(
        metavar="DIR",
        help="The participant's head model, from `closedloop head`. By default, the template.",
    ),
]
Electrodes = Annotated[
    Path | None, Option(metavar="FILE", help="A file of measured electrode positions.")
]

Workers = Annotated[
    int | None,
    Option(metavar="N", help="How many processes work on this computer. By default, one a core."),
]
Scheduler = Annotated[
    str | None,
    Option(metavar="ADDRESS", help="A Dask scheduler, whose cluster does the work instead."),
]

Templates = Annotated[
    Path | None,
    Option(
        metavar="IMAGE",
        help="The networks to look for, as labels or 4-D maps in MNI space. By default, they are "
        "made from the seeds of Seitzman et al. (2020).",
    ),
]
TemplateNames = Annotated[
    Path | None,
    Option(
        metavar="FILE",
        help="The templates' names: one a line, in order or each behind its label; or a table "
        "with columns such as `index` and `name`. By default, they are numbered.",
    ),
]
NetworkBand = Annotated[
    str,
    Option(
        metavar="BAND",
        help="The band whose power is followed: `delta` (1-4 Hz), `theta` (4-8), `alpha` (8-13), "
        "`beta` (13-30), `gamma` (30-80), `wide` (1-80), or `broadband` for theta, alpha and beta "
        "weighed alike.",
    ),
]
NetworkGrid = Annotated[
    str, Option(metavar="KIND", help="Where the sources lie: `grey-matter` or `whole-brain`.")
]
NetworkInverse = Annotated[
    str,
    Option(
        metavar="METHOD",
        help="The inverse solution: `eloreta`, `sloreta`, `loreta`, `mne`, `weighted-mne` or "
        "`lcmv`.",
    ),
]
NetworkRegularisation = Annotated[
    str,
    Option(
        metavar="NUMBER",
        help="How much noise the inverse allows for, or `auto` to estimate that from the EEG.",
    ),
]
NetworkIca = Annotated[
    str,
    Option(
        metavar="KIND",
        help="The kind of independent component analysis (ICA): `temporal` or `spatial`.",
    ),
]
