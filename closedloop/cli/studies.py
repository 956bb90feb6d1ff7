"""The commands that deal with a study as a whole."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from closedloop.cli.options import SessionDir


def allocate(
    count: Annotated[
        int, Argument(metavar="COUNT", min=2, max=10_000, help="The number of participants.")
    ],
    out: Annotated[Path, Option(metavar="FILE", help="The key file to create.")],
    prefix: Annotated[
        str, Option(metavar="TEXT", help="What the ids begin with: P gives P01, P02 and so on.")
    ] = "P",
    arms: Annotated[
        str,
        Option(
            metavar="A,B",
            help="The groups, with commas between. For stimulation, give its conditions' labels.",
        ),
    ] = "real,sham",
    crossover: Annotated[
        bool, Option("--crossover", help="Give everyone every arm, in a sealed order.")
    ] = False,
) -> None:
    """Assign participants to groups at random, in a sealed key file that keeps the study blind.

    Name the file as `key` under `[control]` in the protocol.
    """
    from closedloop.feedback.allocation import seal

    labels = tuple(each.strip() for each in arms.split(","))
    names = seal(out, count, prefix.strip(), None, labels, crossover).participants
    print(f"{out} allocates {names[0]} to {names[-1]}. Enrol them in that order, and keep a copy.")


def unblind(
    key: Annotated[Path, Argument(metavar="KEY", help="The file from `closedloop allocate`.")],
    yes: Annotated[bool, Option("--yes", help="Open it without asking first.")] = False,
) -> None:
    """Open a study's key for good, and list who was in which group."""
    from closedloop.drivers.operator import ask, has_terminal
    from closedloop.errors import InputError
    from closedloop.feedback import allocation

    question = "This ends the blinding, and the key will say so. Type 'unblind': "
    sure = allocation.read_key(key).opened or yes or (has_terminal() and ask(question) == "unblind")
    if not sure:
        raise InputError("The key stays sealed. To open it, type 'unblind' when asked, or --yes.")
    for name, group in allocation.unblind(key).groups().items():
        print(f"{name}\t{group}")


def study(
    folders: Annotated[
        list[Path],
        Argument(metavar="DIR...", help="The sessions' folders, or a folder that holds them."),
    ],
    out: Annotated[Path, Option(metavar="FILE", help="The report to write.")] = Path("study.html"),
    key: Annotated[
        Path | None,
        Option(
            metavar="FILE",
            help="The study's key, once it has been opened. Until then, all groups are pooled.",
        ),
    ] = None,
) -> None:
    """Write one report on many sessions, with learning curves and a comparison of the groups."""
    from closedloop.reports.study.page import study

    print(*study(folders, out, key)["findings"], f"Report: {out}", sep="\n")


def export(
    folder: SessionDir,
    bids: Annotated[
        Path | None, Option(metavar="DIR", help="The root of a BIDS dataset, new or not.")
    ] = None,
    subject: Annotated[
        str | None, Option(metavar="LABEL", help="The subject's label in BIDS, such as 01.")
    ] = None,
    session: Annotated[
        str | None,
        Option(metavar="LABEL", help="The session's label in BIDS, if the subject has several."),
    ] = None,
    task: Annotated[str, Option(metavar="LABEL", help="The task's label in BIDS.")] = "closedloop",
    fif: Annotated[Path | None, Option(metavar="DIR", help="A folder for FIF files.")] = None,
) -> None:
    """Export a session to the Brain Imaging Data Structure (BIDS), or to MNE's FIF files."""
    from closedloop.reports.export import export

    for path in export(folder, bids=bids, subject=subject, session=session, task=task, fif=fif):
        print(path)
