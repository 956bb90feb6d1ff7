"""The commands that list the bundled settings files, and copy one to start from."""

import os
import shutil
import sys
import textwrap
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from closedloop.errors import InputError, suggest
from closedloop.progress import is_terminal

# In the order in which a name that two kinds share is looked up.
KINDS = ("protocol", "scenario", "profile", "sweep")
_USES = """
Use a name as in `closedloop run PROTOCOL`, `--source sim:SCENARIO`,
`--stimulator PROFILE` or `closedloop sweep SWEEP`.
`closedloop new FILE --from NAME` makes a copy for you to edit."""
_PROMPTS = ("wait", "rating")


def list_bundled() -> None:
    """List the bundled protocols, scenarios, stimulator profiles and sweeps."""
    from closedloop.protocol.toml_files import bundled, read_toml

    is_read = is_terminal(sys.stdout)  # in a pipe each stays on one line, to be searched
    width = max(60, shutil.get_terminal_size().columns - 1) if is_read else 10_000
    for kind in KINDS:
        print(f"{kind.capitalize()}s")
        for name, path in bundled(kind).items():
            line = f"  {name:<21} {read_toml(path).get('description', '')}"
            print(textwrap.fill(line, width, subsequent_indent=" " * 24, break_on_hyphens=False))
    if is_read:
        print(_USES)


def new(
    file: Annotated[
        Path, Argument(metavar="FILE", help="The TOML file to create. It is never overwritten.")
    ],
    name: Annotated[
        str,
        Option(
            "--from",
            metavar="NAME",
            help="A name from `closedloop list`. If two kinds share it, the protocol is taken; "
            "put scenario:, profile: or sweep: before the name for another.",
        ),
    ],
) -> None:
    """Copy a bundled protocol, scenario, stimulator profile or sweep, to make it your own."""
    from closedloop.protocol.toml_files import read_toml

    (kind, original), *others = _originals(name)
    _create(file, original.read_bytes())
    print(f"Copied the {kind} {original.stem} to {file}.")
    for other, path in others:
        print(f"For the {other} of that name, use --from {other}:{path.stem}.")
    print(*_next_steps(kind, str(file), read_toml(original)), sep="\n")


def _originals(given: str) -> list[tuple[str, Path]]:
    """Return each bundled file that a name may mean, with its kind."""
    from closedloop.protocol.toml_files import bundled

    prefix, _, name = given.strip().casefold().removesuffix(".toml").rpartition(":")
    prefix = "scenario" if prefix == "sim" else prefix  # as a scenario is written in --source
    files = {kind: bundled(kind) for kind in KINDS if prefix == kind or prefix not in KINDS}
    found = [(kind, paths[name]) for kind, paths in files.items() if name in paths]
    if found and prefix in ("", *KINDS):
        return found
    if os.path.isfile(given):  # noqa: PTH113 - pathlib raises for a name that is too long
        raise InputError(
            f"'{given}' is a file, and --from takes a bundled name from `closedloop list`. "
            "Copy a file of your own as you would any other."
        )
    near = suggest(name, (each for paths in files.values() for each in paths), most=8)
    what = prefix if prefix in KINDS else "file"
    raise InputError(f"No bundled {what} is named '{given}'. {near} `closedloop list` shows all.")


def _create(file: Path, content: bytes) -> None:
    if os.path.isdir(file):  # noqa: PTH112
        raise InputError(f"{file} is a folder. Give a file's name, such as {file / 'mine.toml'}.")
    if os.path.lexists(file):
        raise InputError(f"{file} exists already, and is left as it is. Choose another name.")
    try:
        file.parent.mkdir(parents=True, exist_ok=True)
        with file.open("xb") as copy:
            copy.write(content)
    except OSError as error:
        raise InputError(
            f"Can't write {file}: {error.strerror}. Choose another name or folder."
        ) from None


def _next_steps(kind: str, file: str, values: dict[str, Any]) -> list[str]:
    def typed(word: str) -> str:
        """Double quotes mean the same to bash, cmd and PowerShell."""
        return f'"{word}"' if set(word) & set(" &()';") else word

    if kind == "protocol":
        words = values.get("description", "").rstrip(".").split()
        source = next((word for word in words if word.startswith("sim:")), "sim:default")
        where = "on a simulated brain"
        if "duration_s" not in (last := values["blocks"][-1]) and last["kind"] not in _PROMPTS:
            source, where = "FILE", "on a recording"  # a simulation would never end
        return [
            f"Edit it, then read what it will do and try it {where}:",
            f"  closedloop check {typed(file)}",
            f"  closedloop run {typed(file)} --source {source} --out sessions/trial",
        ]
    dry_run = "  closedloop run alpha-tacs --out sessions/trial --source"
    if kind == "scenario":
        return ["Edit it, then run a protocol on it:", f"{dry_run} {typed(f'sim:{file}')}"]
    if kind == "profile":
        return [
            "Edit it to match your wiring, then test the device with nobody connected:",
            f"  closedloop device --stimulator {typed(file)} --port PORT",
        ]
    steps = ["Edit it, then run it:", f"  closedloop sweep {typed(file)} --out sweeps/trial"]
    if isinstance(protocol := values["protocol"], str):
        steps += [
            f"It uses the bundled protocol {protocol}. To change that too, copy it beside the",
            'sweep with `closedloop new`, and write protocol = "FILE" in the sweep.',
        ]
    return steps
