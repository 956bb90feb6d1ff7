"""`--help` tells a newcomer what each command is for, and shows one that works."""

import os
import re
import shlex
import subprocess
import sys

import pytest
from typer.main import get_command
from typer.testing import CliRunner

from closedloop.cli import app
from closedloop.protocol.toml_files import bundled

COMMANDS = get_command(app).commands


def shown(*words):
    ended = CliRunner().invoke(app, [*words, "--help"], prog_name="closedloop", terminal_width=78)
    assert ended.exit_code == 0
    return ended.output


def unwrapped(text):
    return "".join(text.split())


def test_the_overview_gives_each_whole_summary_and_an_example_under_a_purpose():
    purposes = re.split(r"\n\n(?=\w)", shown())[2:]
    assert len(purposes) >= 4
    for name, command in COMMANDS.items():
        summary = command.callback.__doc__.split("\n\n")[0]
        entry = unwrapped(f"{name} {summary} e.g. closedloop {name}")
        assert sum(entry in unwrapped(each) for each in purposes) == 1, name


@pytest.mark.parametrize("name", COMMANDS)
def test_a_commands_help_explains_every_option_and_its_examples_parse(name):
    command, text = COMMANDS[name], shown(name)
    assert text.isascii()
    assert max(map(len, text.splitlines())) < 80
    for parameter in command.params:
        assert unwrapped(parameter.help) in unwrapped(text)
        assert getattr(parameter, "is_flag", False) or parameter.metavar in text
    examples = re.findall(r"^  closedloop (.*)", text.split("\nExample")[1], re.M)
    assert examples
    for example in examples:
        assert re.fullmatch(r"[\w .,:/-]+", example), "a shell could take that its own way"
        first, *words = shlex.split(example)
        assert first == name
        given = command.make_context(name, words).params
        for key, kind in {
            "protocol": "protocol",
            "stimulator": "profile",
            "sweep": "sweep",
        }.items():
            assert given.get(key) in (None, "mine.toml", *bundled(kind))


def test_the_usage_line_has_all_that_must_be_given():
    usage = "Usage: closedloop run PROTOCOL --source SOURCE --out DIR [OPTIONS]\n"
    assert shown("run").startswith(usage)
    assert shown("doctor").startswith("Usage: closedloop doctor [DIR]\n")
    assert unwrapped("From 0.1 to 100. By default, 1.") in unwrapped(shown("play"))


def test_help_through_a_pipe_fits_80_columns_in_any_code_page_and_loads_nothing_heavy():
    ended = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "closedloop", "--help"],
        capture_output=True,
        check=True,
        env=os.environ | {"COLUMNS": "80"},
    )
    assert max(map(len, ended.stdout.decode("ascii").splitlines())) < 80
    loaded = set(re.findall(r"\| +(\w+)", ended.stderr.decode()))
    assert "typer" in loaded
    assert not loaded & {"numpy", "mne", "pydantic", "numba", "scipy"}
