"""Descriptions of the Python API and of the command line, in the form of interface.json."""

import inspect
import json
from pathlib import Path

import typer

import closedloop

SNAPSHOT = Path(__file__).with_name("interface.json")


def read_snapshot():
    return json.loads(SNAPSHOT.read_text("utf-8"))


def describe_parameters(name):
    """Return a public function's or class's parameters in order. A required one has no default."""
    return [
        {"name": each.name, "kind": each.kind.name.lower()}
        | ({} if each.default is each.empty else {"default": each.default})
        for each in inspect.signature(getattr(closedloop, name)).parameters.values()
    ]


def describe_commands(app):
    """Return each command's arguments and flags. Those of `closedloop` itself are under ""."""
    root = typer.main.get_command(app)
    return {
        name: [_describe_argument(each) for each in command.params]
        for name, command in {"": root, **root.commands}.items()
    }


def _describe_argument(argument):
    if argument.param_type_name == "argument":
        facts = {"name": argument.name, "kind": "argument"}
    else:
        facts = {"flags": argument.opts, "kind": "switch" if argument.is_flag else "option"}
    if argument.nargs != 1:
        facts["many"] = True
    bounded = getattr(argument, "type", argument)  # older versions of typer keep limits in a type
    limits = {edge: getattr(bounded, edge, None) for edge in ("min", "max")}
    facts |= {edge: limit for edge, limit in limits.items() if limit is not None}
    default = str(argument.default) if isinstance(argument.default, Path) else argument.default
    return facts if argument.required else facts | {"default": default}
