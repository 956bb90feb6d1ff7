"""The command for dry runs by the thousand."""

import signal
import sys
from pathlib import Path
from typing import Annotated

from typer import Argument, Exit, Option

from closedloop.cli.options import Scheduler, Workers


def sweep(
    sweep: Annotated[
        str, Argument(metavar="SWEEP", help="A TOML file, or a name from `closedloop list`.")
    ],
    out: Annotated[
        Path, Option(metavar="DIR", help="The sweep's folder. Runs that it holds are reused.")
    ],
    workers: Workers = None,
    scheduler: Scheduler = None,
    keep_sessions: Annotated[
        bool,
        Option(
            "--keep-sessions",
            help="Keep each run's session, which is otherwise deleted once scored.",
        ),
    ] = False,
) -> None:
    """Simulate a protocol many times with varied settings, to compare designs.

    It needs no hardware. After an interruption, the same command goes on where it was.
    """
    from closedloop.tools.sweeps.run import sweep as run_sweep

    # A queue's time limit ends a job so, and should leave what Ctrl-C leaves.
    before = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        found = run_sweep(
            sweep, out, workers=workers, scheduler=scheduler, keep_sessions=keep_sessions
        )
    except KeyboardInterrupt:
        print("Interrupted. Finished runs are kept: the same command goes on.", file=sys.stderr)
        raise Exit(130) from None
    finally:
        signal.signal(signal.SIGTERM, before)
    print(*found["findings"], sep="\n")
    print(f"Table: {out / 'runs.tsv'}\nReport: {out / 'report.html'}")
    if (found["runs"].status != "done").any():
        raise Exit(1)
