"""The commands of `closedloop`, by purpose, with their examples."""

from collections.abc import Callable
from typing import Annotated

import typer

from closedloop import __version__
from closedloop.cli import (
    bundled,
    console,
    doctor,
    hardware,
    heads,
    network_group,
    networks,
    sessions,
    sources,
    studies,
    sweeps,
)
from closedloop.cli.help import CommandsByPurpose, CommandWithExamples

# The first word of an example is the command's name. The first example is shown in the overview.
_COMMANDS: dict[str, dict[Callable[..., None], list[str]]] = {
    "Get started": {
        sessions.demo: ["demo"],
        doctor.doctor: ["doctor"],
        console.console: ["console"],
    },
    "Design an experiment": {
        bundled.list_bundled: ["list"],
        bundled.new: [
            "new mine.toml --from smr-training",
            "new our-stimulator.toml --from generator",
        ],
        sessions.check: ["check mine.toml"],
        sweeps.sweep: ["sweep locking-delay --out sweeps/delay"],
    },
    "Connect an amplifier or a stimulator": {
        sources.streams: ["streams"],
        sources.inspect: ["inspect lsl:amp", "inspect rest.edf --protocol mine.toml"],
        sources.play: ["play rest.edf --name amp"],
        hardware.device: [
            "device",
            "device --stimulator generator --port COM3 --resistor-ohm 1000",
        ],
        hardware.titrate: [
            "titrate --participant P01",
            "titrate --participant P01 --stimulator generator --port COM3",
        ],
    },
    "Run a session": {
        sessions.run: [
            "run smr-training --source sim:default --out trial",
            "run mine.toml --source lsl:amp --participant P01 --out data/P01-1",
        ],
        sessions.report: ["report data/P01-1"],
        sessions.replay: ["replay data/P01-1 --out again"],
        studies.export: [
            "export data/P01-1 --bids bids --subject 01",
            "export data/P01-1 --fif for-mne",
        ],
    },
    "Run a study": {
        studies.allocate: [
            "allocate 40 --out study.key",
            "allocate 36 --arms in,anti,sham --crossover --out study.key",
        ],
        studies.unblind: ["unblind study.key"],
        studies.study: ["study data", "study data --key study.key --out study.html"],
    },
    "Model heads and map networks": {
        heads.head: ["head --t1 P01_T1w.nii.gz --out heads/P01"],
        networks.networks: ["networks rest1.edf rest2.edf --out networks/P01"],
        network_group.group_networks: ["group-networks P01 P02 P03 P04 P05 --out group"],
    },
}

app = typer.Typer(
    cls=CommandsByPurpose,
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["--help", "-h"]},
    epilog="New here? Start with `closedloop demo`. `closedloop COMMAND --help` explains a "
    "command and its options.",
)


def _print_version(asked: bool) -> None:
    if asked:
        print(__version__)
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Show the version.")
    ] = False,
) -> None:
    """Neurofeedback, and brain stimulation that is timed by live EEG.

    It is for research, and is not a medical device.
    """


for purpose, commands in _COMMANDS.items():
    for function, examples in commands.items():
        app.command(
            examples[0].split()[0],
            cls=CommandWithExamples,
            epilog="\n".join(examples),
            rich_help_panel=purpose,
        )(function)
