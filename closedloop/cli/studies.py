"""The commands that deal with a study as a whole."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option


def allocate(
    count: Annotated[int, Argument(min=2, max=10_000, help="How many participants.")],
    out: Annotated[Path, Option(help="The key file to create.")],
    prefix: Annotated[str, Option(help="Of the ids: P gives P01, P02, …")] = "P",
    arms: Annotated[
        str, Option(help="The arms: for stimulation, its conditions' labels.")
    ] = "real,sham",
    crossover: Annotated[
        bool, Option("--crossover", help="Give everyone every arm, in a sealed order.")
    ] = False,
) -> None:
    """Make a sealed key that allocates participants to the arms of a study."""
    from closedloop.feedback.allocation import seal

    labels = tuple(each.strip() for each in arms.split(","))
    names = seal(out, count, prefix.strip(), None, labels, crossover).participants
    print(f"{out} allocates {names[0]} to {names[-1]}. Enrol them in that order, and keep a copy.")


def unblind(
    key: Annotated[Path, Argument(help="The study's key.")],
    yes: Annotated[bool, Option("--yes", help="Don't ask first.")] = False,
) -> None:
    """Open a key for good, and list the groups."""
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
    folders: Annotated[list[Path], Argument(metavar="DIR…", help="Sessions, or their parent.")],
    out: Annotated[Path, Option(help="The report to write.")] = Path("study.html"),
    key: Annotated[Path | None, Option(help="The key, once it has been opened.")] = None,
) -> None:
    """Write a report across sessions: learning curves, and the arms compared."""
    from closedloop.reports.study.page import study

    print(*study(folders, out, key)["findings"], f"Report: {out}", sep="\n")


def export(
    folder: Annotated[Path, Argument(metavar="DIR", help="A session's folder.")],
    bids: Annotated[Path | None, Option(help="The root of a BIDS dataset, new or not.")] = None,
    subject: Annotated[str | None, Option(help="Its subject, such as 01.")] = None,
    session: Annotated[str | None, Option(help="Its session, if there are several.")] = None,
    task: Annotated[str, Option(help="Its task.")] = "closedloop",
    fif: Annotated[Path | None, Option(help="A folder for FIF files.")] = None,
) -> None:
    """Export a session to EEG-BIDS or to FIF."""
    from closedloop.reports.export import export

    for path in export(folder, bids=bids, subject=subject, session=session, task=task, fif=fif):
        print(path)
