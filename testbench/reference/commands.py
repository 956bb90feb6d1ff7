"""The reference's section on commands, from the definitions that `--help` shows."""

from inspect import cleandoc

from typer.main import get_command

from closedloop.cli.commands import app
from closedloop.cli.help import explained, written
from testbench.reference.markdown import entries, link, paragraph, table


def commands():
    """Yield the section's paragraphs."""
    root = get_command(app)
    yield paragraph(
        "`closedloop --help` lists the commands, `closedloop COMMAND --help` explains one, and "
        "`closedloop --version` shows the version."
    )
    for purpose, group in root.by_purpose.items():
        rows = [(link(_heading(each), f"`{each.name}`"), each.summary) for each in group]
        yield table((purpose, "What it does"), rows)
    for command in root.commands.values():
        yield f"### {_heading(command)}"
        yield paragraph(" ".join(cleandoc(command.help).split()))
        yield "\n".join(["```", *command.examples, "```"])
        if rows := [(written(each), "", explained(each)) for each in command.params]:
            yield entries(rows)


def _heading(command):
    return f"`closedloop {command.name}`"
