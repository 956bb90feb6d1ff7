"""docs/reference.md has every command and every key, each with its meaning.

What must be there is found by a walk of pydantic's fields and of the commands, which shares nothing
with `closedloop.protocol.keys` or with the page's generator.
"""

import re
from collections import Counter
from typing import get_args

import pytest
from pydantic import BaseModel
from typer.main import get_command

from closedloop import built_in
from closedloop.cli import app
from closedloop.drivers.stimulators.ni.output import NiOptions
from closedloop.drivers.stimulators.sound import SoundOptions
from closedloop.head.tissues.table import TissueTable
from closedloop.protocol.profile import Profile
from closedloop.protocol.scenario import Scenario
from closedloop.protocol.schema import Protocol
from closedloop.protocol.tables.biomarkers import Biomarker
from closedloop.protocol.tables.rois import NAMED
from closedloop.protocol.tables.stimulation import StimulationBlock
from closedloop.tools.sweeps.schema import Sweep
from testbench.reference.page import reference
from tests.kit.machine import ROOT

PAGE = (ROOT / "docs" / "reference.md").read_text("utf-8")
SECTIONS = dict(re.findall(r"^#+ (.*)\n((?:(?!#).*\n)*)", PAGE, re.M))
FILES = {
    Protocol: "Protocol keys",
    Profile: "Profile keys",
    Scenario: "Scenario keys",
    Sweep: "Sweep keys",
    TissueTable: "Tissue keys",
}


def anchor(heading):
    return re.sub(r"[^\w-]", "", heading.lower().replace(" ", "-"))


def rows(heading):
    """Return the meaning and the facts of each entry in a section, by its name."""
    found = re.findall(r"^- \*\*`(.+?)`\*\*:? ?(.*)<br>\n((?:  .*\n)*)", SECTIONS[heading], re.M)
    return {name: (" ".join(meaning.split()), facts) for name, facts, meaning in found}


def models_in(annotation):
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        return [annotation]
    return [model for each in get_args(annotation) for model in models_in(each)]


def undescribed(model, heading):
    """Return the keys that a reader can't find, going from a section along its links."""
    listed = rows(heading) | (rows("Strategies") if model is StimulationBlock else {})
    missing = []
    for name, field in model.model_fields.items():
        meaning, takes = listed.get(name, ("", ""))
        if not (len(meaning.split()) >= 3 and meaning.endswith(".")):
            missing.append(f"{heading}: {name}")
        elif within := models_in(field.annotation):
            anchors = re.findall(r"\(#([\w-]+)\)", takes)
            linked = [next(h for h in SECTIONS if anchor(h) == each) for each in anchors]
            for each, further in zip(within, linked, strict=True):
                missing += undescribed(each, further)
    return missing


def test_the_page_is_up_to_date():
    assert reference() == PAGE, "Run: python -m testbench.reference"


@pytest.mark.parametrize("model", FILES)
def test_every_key_at_every_depth_is_there_with_its_meaning(model):
    assert undescribed(model, FILES[model]) == []


def test_a_key_that_is_left_out_or_unexplained_would_be_noticed(monkeypatch):
    cut = re.sub(r".*`reject_uv`.*\n", "", SECTIONS["`[maps.NAME]`"])
    cut = re.sub(r"(`recent`.*\n)(  .*\n)+", r"\1", cut)
    monkeypatch.setitem(SECTIONS, "`[maps.NAME]`", cut)
    missing = ["`[maps.NAME]`: reject_uv", "`[maps.NAME]`: recent"]
    assert undescribed(Protocol, "Protocol keys") == missing


@pytest.mark.parametrize(("driver", "model"), [("ni", NiOptions), ("sound", SoundOptions)])
def test_a_drivers_options_are_there(driver, model):
    heading = f"`[options]` of the `{driver}` driver"
    assert undescribed(model, heading) == [f"{heading}: format"]  # which only a whole file has


@pytest.mark.parametrize(
    ("noun", "names", "class_of", "base"),
    [
        ("biomarker", built_in.BIOMARKERS, built_in.biomarker_class, Biomarker),
        ("strategy", built_in.STRATEGIES, built_in.strategy_class, StimulationBlock),
    ],
)
def test_every_kind_is_explained_with_the_keys_that_it_reads(noun, names, class_of, base):
    for name in names:
        kind, heading = class_of(name), f"`{name}` {noun}"
        about, reads, *_ = SECTIONS[heading].strip().split("\n\n")
        assert " ".join(about.split()).startswith(" ".join(kind.__doc__.split("\n\n")[0].split()))
        assert kind.reads <= set(re.findall(r"`(\w+)`", reads))
        for own in kind.model_fields.keys() - base.model_fields.keys():
            assert rows(heading)[own][0].endswith(".")


def test_every_command_is_there_with_an_example_and_all_its_options():
    for name, command in get_command(app).commands.items():
        heading = f"`closedloop {name}`"
        about, examples, *_ = SECTIONS[heading].strip().split("\n\n")
        assert about.split() == command.callback.__doc__.split()
        assert examples.startswith(f"```\nclosedloop {name}")
        listed = {written.split()[0]: cells[0] for written, cells in rows(heading).items()}
        assert len(listed) == len(command.params)
        for each in command.params:
            written = each.opts[0] if each.param_type_name == "option" else each.metavar
            assert each.help
            assert listed[written].startswith(each.help)


def test_every_named_region_bundled_file_and_variable_of_ours_is_there():
    assert re.findall(r"^\| `(.+?)`", SECTIONS["Named regions"], re.M) == list(NAMED)
    folders = {"protocols": "protocols", "profiles": "devices"}
    for kinds in ("protocols", "profiles", "scenarios", "sweeps"):
        files = (ROOT / folders.get(kinds, f"sims/{kinds}")).glob("*.toml")
        assert rows(f"Bundled {kinds}").keys() == {each.stem for each in files}
    source = "".join(each.read_text("utf-8") for each in (ROOT / "closedloop").rglob("*.py"))
    read = set(re.findall(r'environ\.get\("(CLOSEDLOOP_\w+)', source))
    assert read == {name for name in rows("Environment variables") if "CLOSEDLOOP" in name}


def test_the_defaults_and_limits_are_those_that_were_released():
    stimulation = rows("`stimulation` block")
    assert stimulation["current_ma_pp"][1] == "a number from 0 to 4; by default `1`"
    assert stimulation["duration_s"][1] == "a number above 0 and at most 43200; required"
    assert rows("`[signal]`")["band_hz"][1] == "a list of 2 numbers above 0; by default `[1, 45]`"
    assert rows("`ratio` biomarker")["over_hz"][1].endswith("required")
    assert rows("`spindle` biomarker")["band_hz"][1].endswith("`[11, 16]`")


def test_no_two_headings_share_an_anchor():
    anchors = Counter(map(anchor, re.findall(r"^#+ (.*)", PAGE, re.M)))
    assert [each for each, count in anchors.items() if count > 1] == []
