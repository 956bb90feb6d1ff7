"""What the page of the papers' methods points to is there."""

import re

import typer

from closedloop.cli.commands import app
from closedloop.protocol.keys import keys_of
from closedloop.protocol.schema import Protocol
from testbench.manual import DOCS
from tests.kit.machine import ROOT

PAGE = (DOCS / "papers.md").read_text("utf-8")
TABLES = re.findall(r"^\| Method \| Where it is .*\n.*\n((?:\|.*\n)+)", PAGE, re.M)
PLACES = dict(row.split(" | ")[:2] for table in TABLES for row in table.splitlines())


def tables_within(takes):
    return [*takes.tables, *(table for part in takes.parts for table in tables_within(part))]


def exists(place):
    if place.startswith("closedloop "):
        _, name, *flags = place.split()
        command = typer.main.get_command(app).commands.get(name)
        return bool(command) and set(flags) <= {f for each in command.params for f in each.opts}
    if place.endswith((".py", "/")):
        return (ROOT / "closedloop" / place).exists()
    table, key = place.split(".")
    return any(key in keys_of(each) for each in tables_within(keys_of(Protocol)[table].takes))


def test_every_file_key_and_command_that_a_method_is_said_to_be_in_exists():
    named = re.findall(r"`([^`]+)`", " ".join(PLACES.values()))
    assert len(TABLES) == 5
    assert [place for place in named if not exists(place)] == []
    assert not any(map(exists, ["dsp/nothing.py", "signal.nothing", "closedloop run --nothing"]))


def test_only_the_graphics_card_and_meg_are_missing():
    nowhere = [method.removeprefix("| ") for method, place in PLACES.items() if "`" not in place]
    assert nowhere == ["Computing on a graphics card", "MEG"]
