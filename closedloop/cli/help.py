"""How `--help` is laid out: whole summaries, grouped by purpose, and examples.

It is plain ASCII, which any console and any pipe shows, and it doesn't wait for rich to load.
"""

from inspect import cleandoc
from itertools import groupby
from typing import Any

from typer.core import TyperCommand, TyperGroup

_NAME_WIDTH = 8  # a longer name gets a line of its own


class CommandWithExamples(TyperCommand):
    """A command whose `epilog` holds its examples, one a line, without the program's name."""

    @property
    def summary(self) -> str:
        return " ".join(cleandoc(self.help or "").split("\n\n")[0].split())

    @property
    def examples(self) -> list[str]:
        return [f"closedloop {each}" for each in (self.epilog or "").splitlines()]

    def collect_usage_pieces(self, ctx: Any) -> list[str]:
        """Return what must be given, options included, and then a word for all the rest."""
        pieces = [
            written(each) if each.required else f"[{written(each)}]"
            for each in self.params
            if each.required or is_argument(each)
        ]
        has_more = len(pieces) < len(self.params)
        return pieces + ["[OPTIONS]"] * has_more

    def format_options(self, ctx: Any, formatter: Any) -> None:
        for title, arguments in (("Arguments", True), ("Options", False)):
            parameters = (each for each in self.params if is_argument(each) == arguments)
            if rows := [(written(each), explained(each)) for each in parameters]:
                with formatter.section(title):
                    formatter.write_dl(rows)

    def format_epilog(self, ctx: Any, formatter: Any) -> None:
        with formatter.section("Examples" if len(self.examples) > 1 else "Example"):
            for example in self.examples:
                formatter.write(f"  {example}\n")  # never wrapped, so that it can be pasted


class CommandsByPurpose(TyperGroup):
    """Lists the commands under their `rich_help_panel`, each with its first example."""

    @property
    def by_purpose(self) -> dict[str, list[CommandWithExamples]]:
        ours = (each for each in self.commands.values() if isinstance(each, CommandWithExamples))
        groups = groupby(ours, lambda command: str(command.rich_help_panel))
        return {purpose: list(commands) for purpose, commands in groups}

    def format_commands(self, ctx: Any, formatter: Any) -> None:
        for purpose, commands in self.by_purpose.items():
            with formatter.section(purpose):
                for command in commands:
                    row = (f"{command.name:<{_NAME_WIDTH}}", command.summary)
                    formatter.write_dl([row], col_max=_NAME_WIDTH)
                    indent = " " * (formatter.current_indent + _NAME_WIDTH + 2)
                    formatter.write(f"{indent}e.g. {command.examples[0]}\n")


def is_argument(parameter: Any) -> bool:
    return bool(parameter.param_type_name == "argument")


def written(parameter: Any) -> str:
    """Return an argument or an option as it is typed, such as `--out DIR`."""
    flags = [] if is_argument(parameter) else parameter.opts
    return " ".join(filter(None, [*flags, parameter.metavar]))


def explained(parameter: Any) -> str:
    """Return its help, followed by its limits and its default."""
    bounded = getattr(parameter, "type", parameter)  # older versions of typer keep limits in a type
    lowest, highest = getattr(bounded, "min", None), getattr(bounded, "max", None)
    sentences = [parameter.help]
    if lowest is not None and highest is not None:
        sentences.append(f"From {lowest:g} to {highest:g}.")
    if parameter.required and not is_argument(parameter):
        sentences.append("Required.")
    elif parameter.show_default and parameter.metavar and parameter.default is not None:
        is_number = isinstance(parameter.default, int | float)
        default = parameter.default if is_number else f"`{parameter.default}`"
        sentences.append(f"By default, {default}.")
    return " ".join(sentences)
