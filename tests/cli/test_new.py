"""`closedloop new` gives a user a bundled file of their own."""

import shlex
import tomllib

import pytest
from typer.main import get_command
from typer.testing import CliRunner

from closedloop.cli import app
from closedloop.errors import InputError
from closedloop.protocol.base import load
from closedloop.protocol.profile import Profile
from closedloop.protocol.scenario import Scenario
from closedloop.protocol.schema import Protocol
from closedloop.tools.sweeps.cells import cells
from closedloop.tools.sweeps.schema import Sweep
from tests.kit.machine import ROOT

FOLDERS = {
    Protocol: "protocols",
    Profile: "devices",
    Scenario: "sims/scenarios",
    Sweep: "sims/sweeps",
}


@pytest.fixture(autouse=True)
def elsewhere(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def new(file, name):
    ended = CliRunner().invoke(app, ["new", str(file), "--from", name], catch_exceptions=False)
    assert ended.exit_code == 0
    return ended.output


@pytest.mark.parametrize("schema", FOLDERS)
def test_every_copy_is_exact_and_means_the_same_in_its_new_place(schema, tmp_path):
    """A bundled file that named another by a relative path would fail here."""
    originals = sorted((ROOT / FOLDERS[schema]).glob("*.toml"))
    assert originals
    for original in originals:
        copy = tmp_path / "my study" / original.name
        said = new(copy, f"{schema.__name__.lower()}:{original.stem}")
        assert copy.read_bytes() == original.read_bytes()
        assert load(schema, copy) == load(schema, original)
        if schema is Sweep:
            ours = list(cells(load(Sweep, copy), copy.parent))
            assert ours == list(cells(load(Sweep, original), original.parent))
        advice = [shlex.split(line.replace("\\", "/")) for line in said.splitlines()[1:]]
        commands = [words[1:] for words in advice if words[0] == "closedloop"]
        assert commands
        for name, *arguments in commands:
            given = get_command(app).commands[name].make_context(name, arguments).params
            assert any(str(value).endswith(copy.as_posix()) for value in given.values())


@pytest.mark.parametrize(
    ("name", "original"),
    [
        ("smr-training", "protocols/smr-training.toml"),
        ("SMR-training.toml", "protocols/smr-training.toml"),
        ("ni-card", "devices/ni-card.toml"),
        ("learner", "sims/scenarios/learner.toml"),
        ("sim:mu-tms", "sims/scenarios/mu-tms.toml"),
        ("locking-delay", "sims/sweeps/locking-delay.toml"),
    ],
)
def test_a_name_is_found_among_all_kinds(name, original, tmp_path):
    new("mine.toml", name)
    assert (tmp_path / "mine.toml").read_bytes() == (ROOT / original).read_bytes()


def test_a_shared_name_gives_the_protocol_and_says_how_to_get_the_other(tmp_path):
    said = new("mine.toml", "mu-tms")
    assert (tmp_path / "mine.toml").read_bytes() == (ROOT / "protocols/mu-tms.toml").read_bytes()
    assert "--from scenario:mu-tms" in said
    assert "--source sim:mu-tms " in said


def test_only_an_open_ended_protocol_is_not_sent_to_a_simulation_that_would_refuse_it():
    assert "--source FILE" in new("open.toml", "clean-and-record")
    assert "--source sim:default" in new("asks.toml", "blinded-tacs")


def test_the_list_has_each_name_with_its_whole_description_on_one_line():
    listed = CliRunner().invoke(app, ["list"]).output.splitlines()
    entries = [tuple(line.split(maxsplit=1)) for line in listed if line.startswith("  ")]
    files = [each for folder in FOLDERS.values() for each in (ROOT / folder).glob("*.toml")]
    expected = [
        (each.stem, tomllib.loads(each.read_text("utf-8"))["description"]) for each in files
    ]
    assert sorted(entries) == sorted(expected)


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("learner", "this is a scenario.*--source sim:FILE"),
        ("ni-card", "this is a profile.*--stimulator FILE"),
        ("feedback-power", "this is a sweep.*closedloop sweep"),
    ],
)
def test_a_copy_that_is_taken_for_a_protocol_is_told_where_it_goes(name, message):
    new("mine.toml", name)
    with pytest.raises(InputError, match=message):
        load(Protocol, "mine.toml")


def test_a_sweep_says_which_bundled_protocol_it_still_uses():
    assert "uses the bundled protocol alpha-tacs" in new("mine.toml", "locking-delay")


@pytest.mark.parametrize(
    ("file", "name", "message"),
    [
        ("kept.toml", "demo", "exists already.*another name"),
        (".", "demo", "is a folder"),
        ("kept.toml/mine.toml", "demo", "Can't write.*another name or folder"),
        ("x" * 300, "demo", "Can't write"),
        ("mine.toml", "smr-traning", "Did you mean 'smr-training'"),
        ("mine.toml", "", "closedloop list"),
        ("mine.toml", "profile:demo", "No bundled profile.*Choose from: generator"),
        ("mine.toml", "protcol:demo", "Did you mean 'demo'"),
        ("mine.toml", "kept.toml", "is a file, and --from takes a bundled name"),
    ],
)
def test_a_mistake_is_explained_and_changes_nothing(file, name, message, tmp_path):
    (tmp_path / "kept.toml").write_text("my work")
    with pytest.raises(InputError, match=message):
        new(file, name)
    assert [each.name for each in tmp_path.iterdir()] == ["kept.toml"]
    assert (tmp_path / "kept.toml").read_text() == "my work"
