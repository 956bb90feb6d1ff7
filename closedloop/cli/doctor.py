"""The command that checks the computer."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Exit


def doctor(
    folder: Annotated[
        Path,
        Argument(
            metavar="DIR",
            help="The folder in which sessions will be kept. By default, the present one.",
            show_default=False,
        ),
    ] = Path(),
) -> None:
    """Check that this computer can run sessions, and say how to mend what is amiss.

    Run it after installing or updating, with the programs open that will be open in a session.
    """
    from closedloop.tools.doctor.run import doctor

    checkup = doctor(folder)
    print(checkup)
    raise Exit(0 if checkup.ready else 1)
