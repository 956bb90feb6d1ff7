"""Programs, commands and settings that were written for the first release keep working.

Whatever is optional may be added. interface.json is never edited to make a test pass.
"""

import builtins
import json
from pathlib import Path

import mne
import pandas as pd
import pytest
from typer.testing import CliRunner

import closedloop
from closedloop.cli.commands import app
from closedloop.head.tissues.table import S_PER_M, TissueTable
from closedloop.protocol.profile import Profile
from closedloop.protocol.scenario import Scenario
from closedloop.protocol.schema import Protocol
from closedloop.tools.sweeps.schema import Sweep
from tests.released.examples import AT_O1, REST, SIGNAL, STIMULATION, TABLES
from tests.released.interface import describe_commands, describe_parameters, read_snapshot

RELEASED = read_snapshot()
SESSION = Path(__file__).parents[1] / "format-1" / "trial" / "plugins"
SCHEMAS = {
    "protocol": Protocol,
    "profile": Profile,
    "scenario": Scenario,
    "sweep": Sweep,
    "tissues": TissueTable,
}
# Saved only if it was written. A test in test_plugins.py holds its default.
UNSAVED = {"stimulation of a lab": "min_interval_s"}


def filled_in(example, **keys):
    """Return the example's table as it is saved, after these keys were written in it."""
    document = json.loads(json.dumps(example.document))
    example.table_in(document).update(keys)
    return example.table_in(SCHEMAS[example.kind].model_validate(document).model_dump(mode="json"))


def without_additions(now, then):
    if isinstance(now, dict) and isinstance(then, dict) and then:
        return {key: without_additions(now[key], then[key]) for key in then if key in now}
    if isinstance(now, list) and isinstance(then, list) and len(now) == len(then):
        return list(map(without_additions, now, then))
    return now


def test_every_name_is_still_public():
    assert {*RELEASED["parameters"], *RELEASED["errors"]} <= set(closedloop.__all__)
    assert closedloop.__version__


@pytest.mark.parametrize(("name", "base"), RELEASED["errors"].items())
def test_an_error_is_caught_by_what_caught_it(name, base):
    assert issubclass(getattr(closedloop, name), getattr(builtins, base))


@pytest.mark.parametrize("name", RELEASED["parameters"])
def test_every_call_still_binds_and_gets_the_same_defaults(name):
    today = describe_parameters(name)
    left = {each["name"]: each for each in today}
    for position, then in enumerate(RELEASED["parameters"][name]):
        now = left.pop(then["name"])
        assert now["kind"] in (then["kind"], "positional_or_keyword")
        assert then["kind"] == "keyword_only" or today[position] is now
        assert "default" not in then or now["default"] == then["default"]
    assert all("default" in each or each["kind"].startswith("var_") for each in left.values())


def test_a_session_has_its_attributes():
    types = {"DataFrame": pd.DataFrame, "RawBrainVision": mne.io.BaseRaw, "Path": Path}
    session = closedloop.Session(SESSION)
    for name, kind in RELEASED["session"].items():
        assert isinstance(getattr(session, name), types.get(kind, dict)), name


@pytest.fixture(scope="module")
def commands():
    return describe_commands(app)


@pytest.mark.parametrize("name", RELEASED["commands"])
def test_every_command_line_still_parses_and_gets_the_same_defaults(commands, name):
    left = list(commands[name])
    for then in RELEASED["commands"][name]:
        if then["kind"] == "argument":  # these go by their order, so their names may change
            found = [each for each in left if each["kind"] == "argument"]
        else:
            found = [each for each in left if set(then["flags"]) <= set(each.get("flags", ()))]
        assert found, then
        left.remove(now := found[0])
        assert now["kind"] == then["kind"], then
        assert now.get("many") or not then.get("many"), then
        assert "default" not in then or now["default"] == then["default"], then
        assert "min" not in now or now["min"] <= then["min"], then
        assert "max" not in now or now["max"] >= then["max"], then
    assert all("default" in each for each in left)


@pytest.mark.parametrize("name", RELEASED["tables"])
def test_a_table_has_its_keys_and_their_defaults(name):
    example, then = TABLES[name], RELEASED["tables"][name]
    assert list(example.table_in(example.document)) == then["given"]
    left_out, written = filled_in(example), filled_in(example, **then["defaults"])
    for key, default in then["defaults"].items():
        assert without_additions(written[key], default) == default, key
        assert key == UNSAVED.get(name) or without_additions(left_out[key], default) == default, key


@pytest.mark.parametrize("name", [name for name, t in RELEASED["tables"].items() if t["choices"]])
def test_a_key_takes_each_of_its_choices(name):
    for key, choices in RELEASED["tables"][name]["choices"].items():
        for choice in choices:
            assert filled_in(TABLES[name], **{key: choice})[key] == choice


def test_a_formula_has_its_functions():
    for function, count in RELEASED["formula"].items():
        formula = f"{function}({', '.join(['amplitude'] * count)})"
        assert filled_in(TABLES["biomarker expression"], formula=formula)["formula"] == formula


def test_a_named_region_stays_in_its_place():
    rois = {name: {"name": name} for name in RELEASED["rois_mni_mm"]}
    placed = filled_in(TABLES["protocol"], rois=rois)["rois"]
    assert {name: roi["mni_mm"] for name, roi in placed.items()} == RELEASED["rois_mni_mm"]


def test_tissues_keep_their_conductivities_and_their_labels():
    assert RELEASED["tissues_s_per_m"].items() <= S_PER_M.items()
    for base, tissues in RELEASED["tissue_labels"].items():
        then = {label: tissue for tissue, labels in tissues.items() for label in labels}
        assert then.items() <= TissueTable(base=base).tissue_of.items()


def test_every_bundled_file_is_still_listed():
    listed, kind = set(), None
    for line in CliRunner().invoke(app, ["list"]).stdout.splitlines():
        if line.startswith(" "):
            listed.add((kind, line.split()[0]))
        else:
            kind = line.lower().removesuffix("s")
    assert {(kind, name) for kind, names in RELEASED["bundled"].items() for name in names} <= listed


@pytest.mark.parametrize("driver", RELEASED["names"]["driver"])
def test_a_profile_may_name_each_driver(driver, tmp_path):
    block = STIMULATION | {"strategy": "phase-trigger", "duration_s": 0.2}
    tables = {"signal": SIGNAL, "biomarkers": {"phase": AT_O1 | {"kind": "phase"}}}
    options = {"calibration": SESSION, "stimulator": {"driver": driver}, "report": False}
    session = closedloop.run(tables | {"blocks": [block]}, SESSION, tmp_path, **options)
    delivers = {"closedloop": "waveforms", "scpi": "bursts", "trigger-box": "triggers"}
    assert session.summary["stimulator"]["delivers"] == delivers[driver]


@pytest.mark.parametrize("option", ["display", "solver", "sources", "band", "ica"])
def test_an_option_knows_each_of_its_values(option, tmp_path):
    """Each call has another mistake too, which ends it after its options have been checked."""
    (tmp_path / "taken").touch()
    too_long = {"signal": SIGNAL, "blocks": [{"kind": "calibration", "duration_s": 60}, REST]}

    def is_refused(value):
        with pytest.raises(closedloop.InputError) as error:
            call(**{option: value})
        return f"'{value}'" in str(error.value)

    def call(**given):
        if option == "display":
            closedloop.run(too_long, SESSION, tmp_path / "out", **given)
        elif option in ("solver", "sources"):
            closedloop.make_head(template=True, out=tmp_path, **given)
        else:
            closedloop.networks([], out=tmp_path, **given)

    assert is_refused("unheard-of")
    assert not list(filter(is_refused, RELEASED["names"][option]))
