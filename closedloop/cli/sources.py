"""The commands that find a source of EEG, look at one, or stand in for one."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option


def streams() -> None:
    """List the Lab Streaming Layer (LSL) streams on the network.

    Each line begins with the address that `--source` takes.
    """
    from closedloop.drivers.lsl.streams import address_of, holds_markers, list_streams

    found = list_streams()
    for stream in found:
        carries = (
            "markers"
            if holds_markers(stream)
            else f"{stream.channel_count()} channels at {stream.nominal_srate():g} Hz"
        )
        origin = f"host {stream.hostname()}, id {stream.source_id() or 'none'}"
        print(f"lsl:{address_of(stream, found)}  {stream.type()}, {carries}; {origin}")
    if not found:
        print("No LSL stream found. Start the amplifier's connector, or `closedloop play FILE`.")


def inspect(
    source: Annotated[
        str,
        Argument(metavar="SOURCE", help="`lsl:NAME`, `brainflow:BOARD`, or a recording's file."),
    ],
    protocol: Annotated[
        str | None,
        Option(metavar="PROTOCOL", help="A protocol, to read the source as its sessions would."),
    ] = None,
) -> None:
    """Show how the channels, unit and markers of a stream or a file are understood.

    It records nothing. A stream's timing is shown too, and so are the lines for a protocol that
    would correct any of this.
    """
    from closedloop.launch.inspection.run import inspect

    print(inspect(source, protocol))


def play(
    file: Annotated[Path, Argument(metavar="FILE", help="A recording.")],
    name: Annotated[
        str | None,
        Option(
            metavar="NAME", help="The stream's name. By default, the file's without its ending."
        ),
    ] = None,
    speed: Annotated[
        float, Option(metavar="X", min=0.1, max=100, help="The speed, in times real time.")
    ] = 1.0,
) -> None:
    """Send a recording out as an LSL stream, to rehearse without an amplifier.

    It starts once a program connects to the stream.
    """
    from closedloop.drivers.lsl.player import play
    from closedloop.eeg.readers.files import read_recording

    play(read_recording(file), name or file.stem, speed)
