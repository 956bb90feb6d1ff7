"""The manual's examples are valid, and what points into it or out of it is there.

`make docs` checks the links between its pages.
"""

import re
import shlex
import tomllib

import pytest
import typer

from closedloop.cli.commands import app
from closedloop.errors import InputError
from closedloop.protocol.base import validate
from closedloop.protocol.schema import Protocol
from closedloop.protocol.toml_files import bundled, read_toml
from closedloop.tools.sweeps.schema import Sweep
from testbench.manual import DOCS, PAGES, fenced
from tests.kit.machine import ROOT

TEXT = "\n".join(page.read_text("utf-8") for page in PAGES)
PROTOCOLS = [read_toml(path) for path in bundled("protocol").values()]
SOURCES = ["closedloop", "devices", "protocols", "sims", "testbench", "tests"]


def examples(wanted):
    return [
        (page.stem, text) for page in PAGES for language, text in fenced(page) if language == wanted
    ]


def placed_in(protocol, part):
    """Return a protocol in which part of another takes the place of its keys and its blocks."""
    whole = protocol | part
    for name, table in part.items():
        if isinstance(table, dict):
            whole[name] = protocol.get(name, {}) | table
    if "blocks" in part and all(block["kind"] != "calibration" for block in part["blocks"]):
        whole["blocks"] = [{"kind": "calibration", "duration_s": 60}, *part["blocks"]]
    return whole


def refusals(text):
    """An example is seldom a whole protocol, so it passes if it fits into any bundled one."""
    part, found = tomllib.loads(text), set()
    for protocol in PROTOCOLS:
        try:
            if "protocol" in part:
                validate(Sweep, part, "The sweep")
            else:
                validate(Protocol, placed_in(protocol, part), "The example")
        except InputError as error:
            found.add(str(error))
        else:
            return set()
    return found


def test_every_toml_example_is_valid():
    assert len(examples("toml")) > 10
    assert [(page, why) for page, text in examples("toml") if (why := refusals(text))] == []


@pytest.mark.parametrize(
    "text", ["[signal]\nunits = 'uV'", "[[blocks]]\nkind = 'feedback'\nbiomarker = 'nowhere'"]
)
def test_a_wrong_example_would_fail(text):
    assert refusals(text)


def test_the_parts_of_the_protocol_that_is_built_step_by_step_make_a_whole():
    parts = [text for page, text in examples("toml") if page == "protocols"]
    protocol = validate(Protocol, tomllib.loads("\n".join(parts)), "The page")
    assert [block.kind for block in protocol.blocks] == ["calibration", "feedback", "rating"]


def test_every_command_line_parses_and_means_the_same_in_any_shell():
    lines = [line.partition("  #")[0] for _, text in examples("") for line in text.splitlines()]
    lines = [line.strip() for line in lines if line.startswith("closedloop ")]
    assert len(lines) > 30
    commands = typer.main.get_command(app).commands
    for line in lines:
        assert re.fullmatch(r'([\w ./:,@-]|"[^"$%`!]*")+', line), line
        _, name, *arguments = shlex.split(line)
        commands[name].make_context(name, arguments)  # which raises, and runs nothing


def test_every_page_that_the_source_mentions_exists():
    files = [
        path
        for folder in SOURCES
        for path in (ROOT / folder).rglob("*")
        if path.suffix in (".py", ".toml", ".c", ".h", ".j2")
    ]
    named = {
        name for path in files for name in re.findall(r"docs/([\w-]+\.md)", path.read_text("utf-8"))
    }
    assert "safety.md" in named
    assert [name for name in named if not (DOCS / name).exists()] == []


def test_the_readme_links_to_every_page_and_to_nothing_that_is_missing():
    links = re.findall(r"\]\((docs/[^)#]+)#?([^)]*)\)", (ROOT / "README.md").read_text("utf-8"))
    assert {ROOT / file for file, _ in links} >= set(DOCS.glob("*.md"))
    for file, anchor in links:
        assert (ROOT / file).exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", (ROOT / file).read_text("utf-8"), re.M)
            words = [re.sub(r"[^\w -]", "", heading.lower()) for heading in headings]
            assert anchor in [each.replace(" ", "-") for each in words], file


def test_every_script_that_is_named_beside_a_figure_exists():
    scripts = {path.stem for path in (ROOT / "sims").rglob("*.py")}
    named = set(re.findall(r"\bsims\.(?:\w+\.)?(\w+)", TEXT))
    assert "blink_removal" in named
    assert named - scripts == set()


def test_every_picture_is_shown():
    pictures = [path for path in DOCS.rglob("*") if path.suffix in (".png", ".svg")]
    assert pictures
    assert [path for path in pictures if f"{path.relative_to(DOCS).as_posix()})" not in TEXT] == []
