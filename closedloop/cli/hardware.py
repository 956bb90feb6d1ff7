"""The commands that deal with a stimulator outside a session."""

from pathlib import Path
from typing import Annotated

from typer import Option

from closedloop.cli.options import PORT_HELP, PROFILE_HELP
from closedloop.errors import InputError


def device(
    stimulator: Annotated[str | None, Option(metavar="PROFILE", help=PROFILE_HELP)] = None,
    port: Annotated[
        str | None,
        Option(metavar="PORT", help=PORT_HELP),
    ] = None,
    resistor_ohm: Annotated[
        float | None,
        Option(
            metavar="OHM",
            min=1,
            max=1e5,
            help="Give a test current through a resistor of this size, to check the gain.",
        ),
    ] = None,
    source: Annotated[
        str | None,
        Option(
            metavar="lsl:NAME",
            help="An amplifier that records the output. Test pulses then measure the delay.",
        ),
    ] = None,
    channel: Annotated[
        str, Option(metavar="LABEL", help="The amplifier's channel that is wired to the output.")
    ] = "tACS",
    save: Annotated[
        Path | None, Option(metavar="FILE", help="Write the profile here, with what was measured.")
    ] = None,
    yes: Annotated[bool, Option("--yes", help="Give test currents without asking first.")] = False,
) -> None:
    """List the ports, or test a stimulator's connection, gain and delay.

    With no options it lists the ports. A test needs `--stimulator` and `--port`, and nobody may be
    connected.
    """
    from closedloop.tools.hardware.device_check import check_device
    from closedloop.tools.hardware.ports import list_ports

    if stimulator and port:
        loopback = (source, channel) if source else None
        for finding in check_device(stimulator, port, resistor_ohm, loopback, save, yes):
            print(finding, flush=True)
    elif stimulator or port or resistor_ohm or source or save:
        raise InputError("A test needs both --stimulator and --port. No flag lists the ports.")
    else:
        print(*list_ports(), sep="\n")


def titrate(
    participant: Annotated[str, Option(metavar="ID", help="The participant's id.")],
    stimulator: Annotated[str, Option(metavar="PROFILE", help=PROFILE_HELP)] = "generator",
    port: Annotated[
        str | None,
        Option(metavar="PORT", help=f"{PORT_HELP} Without one, it is a rehearsal with no current."),
    ] = None,
    frequency_hz: Annotated[
        float, Option(metavar="HZ", help="The current's frequency. Give that of the experiment.")
    ] = 10,
    step_ma_pp: Annotated[
        float,
        Option(
            metavar="MA", min=0.05, max=0.25, help="The size of a step, in milliamps peak to peak."
        ),
    ] = 0.1,
    hold_s: Annotated[
        float, Option(metavar="S", min=1, max=60, help="For how many seconds each step is held.")
    ] = 5,
) -> None:
    """Raise the current in steps, to find the most that a participant may be given.

    No later session with their id as `--participant` goes above this personal cap.
    """
    from closedloop.tools.hardware.titration import titrate

    print(titrate(stimulator, port, participant, frequency_hz, step_ma_pp, hold_s))
