"""The command line. Heavy imports wait inside the commands, so that `--help` is instant."""

import sys

from closedloop.cli.commands import app
from closedloop.errors import InputError
from closedloop.progress import show_progress


def main() -> None:
    for stream in (sys.stdout, sys.stderr):
        if reconfigure := getattr(stream, "reconfigure", None):
            reconfigure(errors="replace")  # a Windows code page may lack → or µ
    show_progress()
    try:
        app(prog_name="closedloop")
    except InputError as error:
        sys.exit(f"Error: {error}")
