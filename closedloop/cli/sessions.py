"""The commands that run a session, and that deal with one afterwards."""

from datetime import datetime
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Exit, Option

from closedloop.cli.options import PORT_HELP, PROFILE_HELP, Electrodes, Head, Out, SessionDir

ProtocolName = Annotated[
    str, Argument(metavar="PROTOCOL", help="A TOML file, or a name from `closedloop list`.")
]
OscDestination = Annotated[
    str | None,
    Option(
        metavar="[HOST:]PORT",
        help="Send feedback and biomarkers there by Open Sound Control (OSC), as to a game.",
    ),
]
_DISPLAYS = (
    "`psychopy` opens the participant's window, `terminal` shows only the operator's status line, "
    "and `none` shows neither."
)


def _display(by_default: str) -> Any:
    return Option(metavar="KIND", help=f"{_DISPLAYS} By default, {by_default}.", show_default=False)


def demo(
    display: Annotated[str, _display("the window opens if it can")] = "auto",
    out: Annotated[
        Path | None,
        Option(metavar="DIR", help="The session's folder. By default, a new one in ./sessions."),
    ] = None,
    osc: OscDestination = None,
) -> None:
    """Try calibration, feedback and stimulation on a simulated brain.

    It needs no hardware, and no current flows.
    """
    from closedloop.launch.displays import best_display

    out = out or Path("sessions") / f"demo-{datetime.now():%Y%m%d-%H%M%S}"
    display = best_display() if display == "auto" else display
    _run("demo", "sim:default", out, display=display, osc=osc)


def run(
    protocol: ProtocolName,
    source: Annotated[
        str,
        Option(
            metavar="SOURCE",
            help="Where the EEG comes from: `lsl:NAME` for a live stream, `brainflow:BOARD` for a "
            "BrainFlow board, `sim:SCENARIO` for a simulation, or a recording's file.",
        ),
    ],
    out: Annotated[
        Path, Option(metavar="DIR", help="The session's folder, which must not hold one yet.")
    ],
    calibration: Annotated[
        Path | None,
        Option(
            metavar="PATH",
            help="A resting recording or an earlier session, in place of the calibration block.",
        ),
    ] = None,
    head: Head = None,
    electrodes: Electrodes = None,
    stimulator: Annotated[str | None, Option(metavar="PROFILE", help=PROFILE_HELP)] = None,
    port: Annotated[
        str | None,
        Option(
            metavar="PORT", help=f"{PORT_HELP} Without one, it is emulated and gives no current."
        ),
    ] = None,
    display: Annotated[
        str, _display("the window opens if it can, and a live participant has a task")
    ] = "auto",
    participant: Annotated[
        str | None,
        Option(
            metavar="ID",
            help="The participant's id. It decides their group, their order of trials, and their "
            "personal limits on stimulation.",
        ),
    ] = None,
    yes: Annotated[
        bool, Option("--yes", help="Let a real stimulator give current without asking first.")
    ] = False,
    bench: Annotated[
        bool,
        Option(
            "--bench",
            help="Allow a real stimulator with recorded or simulated EEG, for a test with nobody "
            "connected.",
        ),
    ] = False,
    from_block: Annotated[
        int, Option(metavar="N", help="Start at this block, as after a crash.")
    ] = 1,
    seed: Annotated[
        int,
        Option(
            metavar="N",
            help="The seed of all that is random: the simulation, the fit of the cleaning, the "
            "order of trials and random phases.",
        ),
    ] = 0,
    period: Annotated[
        int | None,
        Option(metavar="N", help="Which of the participant's periods in a crossover this is."),
    ] = None,
    osc: OscDestination = None,
) -> None:
    """Run a protocol on live EEG, a recording or a simulated brain.

    While it runs, Space or Esc stops any current and pauses, r resumes, and q ends the session. If
    the last block has no duration, q is how it is meant to end. The session's folder gets the EEG,
    the tables and a report.
    """
    _run(**locals())


def check(
    protocol: ProtocolName,
    head: Annotated[
        Path | None,
        Option(
            metavar="DIR",
            help="A folder from `closedloop head`, in which to estimate the pads' electric field.",
        ),
    ] = None,
) -> None:
    """Look for mistakes in a protocol, and say in words what it will do."""
    from closedloop.launch.check import check

    print(check(protocol, head=head))


def report(
    folder: SessionDir,
    key: Annotated[
        Path | None,
        Option(
            metavar="FILE",
            help="The study's key, once it has been opened, to report blinded stimulation in full.",
        ),
    ] = None,
) -> None:
    """Write a session's report again, also after a crash."""
    _conclude(folder, key)


def replay(
    folder: SessionDir,
    out: Out,
    display: Annotated[str, _display("it is `terminal`")] = "auto",
    osc: OscDestination = None,
) -> None:
    """Run a recorded session again, with its pauses and changes. No current flows."""
    from closedloop.launch.host import TerminalHost
    from closedloop.launch.past_session import conduct_replay

    interrupted = conduct_replay(folder, out, TerminalHost(display), osc)
    _conclude(out)
    if interrupted:
        raise Exit(130)


def _run(protocol: str, source: str, out: Path, display: str, **flags: Any) -> None:
    from closedloop.launch.host import TerminalHost
    from closedloop.launch.new_session import RunFlags, conduct
    from closedloop.store.reader import Session

    interrupted = conduct(protocol, source, out, TerminalHost(display), RunFlags(**flags))
    _conclude(out)
    if interrupted:
        raise Exit(130)
    if Session(out).summary["states"][-1] == "aborted":
        raise Exit(1)


def _conclude(folder: Path, key: Path | None = None) -> None:
    from closedloop.reports.session.page import open_session, write_report

    session = open_session(folder, key)
    print(*write_report(session), f"Report: {session.files.report_file}", sep="\n")
