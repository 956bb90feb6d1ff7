"""A newcomer finds each thing in one place, under one name, and with an explanation."""

import ast
import inspect
import subprocess
import sys
from collections import Counter

import pytest

import closedloop
from closedloop import built_in
from closedloop.protocol.paths import PATH_KEYS
from tests.kit.machine import ROOT
from tests.kit.source import modules

PACKAGE = modules("closedloop")
CLASSES = [
    node
    for _, tree in PACKAGE.values()
    for node in ast.walk(tree)
    if isinstance(node, ast.ClassDef)
]


@pytest.mark.parametrize("package", ["closedloop", "sims", "testbench", "tests"])
def test_no_folder_holds_over_16_source_files(package):
    counts = Counter(path.parent for path, _ in modules(package).values())
    assert [folder for folder, count in counts.items() if count > 16] == []


def test_the_tests_mirror_the_package():
    folders = {path.parent.relative_to(ROOT / "tests") for path, _ in modules("tests").values()}
    unmatched = {str(each) for each in folders if not (ROOT / "closedloop" / each).is_dir()}
    assert unmatched == {"kit", "devices", "released"}


def test_no_two_classes_share_a_name():
    counts = Counter(node.name.lstrip("_") for node in CLASSES)
    assert [name for name, count in counts.items() if count > 1] == []


def test_every_class_has_a_docstring():
    assert [node.name for node in CLASSES if not ast.get_docstring(node)] == []


def test_no_code_outside_a_kinds_own_file_compares_its_name():
    kinds = {*built_in.BIOMARKERS, *built_in.STRATEGIES}
    comparing = set()
    for name, (_, tree) in PACKAGE.items():
        for node in ast.walk(tree):
            if isinstance(node, ast.Compare | ast.MatchValue):
                constants = (each for each in ast.walk(node) if isinstance(each, ast.Constant))
                comparing |= {name for each in constants if each.value in kinds}
    # This is the file of the maps' kinds, two of which are named as biomarkers are.
    assert comparing == {"closedloop.protocol.tables.maps"}


def test_one_file_lists_the_keys_that_hold_paths_and_one_names_the_summary():
    def files_with(*texts):
        return [
            name
            for name, (_, tree) in PACKAGE.items()
            if set(texts)
            <= {each.value for each in ast.walk(tree) if isinstance(each, ast.Constant)}
        ]

    assert files_with(*PATH_KEYS[:2]) == ["closedloop.protocol.paths"]
    assert files_with("summary.json") == ["closedloop.store.folder"]


@pytest.mark.parametrize("name", closedloop.__all__)
def test_a_public_name_is_in_the_manual_and_documents_its_parameters(name):
    public = getattr(closedloop, name)
    assert f"`{name}" in (ROOT / "docs" / "python.md").read_text("utf-8")
    assert public.__doc__
    is_error = isinstance(public, type) and issubclass(public, Exception)
    parameters = () if is_error else inspect.signature(public).parameters
    assert [each for each in parameters if f"  {each}: " not in public.__doc__] == []


def test_a_users_type_checker_sees_real_types(tmp_path):
    script = [
        "import closedloop",
        *(f"reveal_type(closedloop.{name})" for name in closedloop.__all__),
        'session = closedloop.run("demo", "sim:default", "out")',
        'reveal_type(session.summary["blocks"][0]["duration_s"])',
        'closedloop.run("demo", "sim:default", "out", seed="one")',
        "closedloop.rnu",
    ]
    (tmp_path / "script.py").write_text("\n".join(script))
    command = [sys.executable, "-m", "mypy", tmp_path / "script.py"]
    said = subprocess.run(command, cwd=ROOT, capture_output=True, text=True).stdout
    assert said.count('Revealed type is "def (') == len(closedloop.__all__)
    assert 'Revealed type is "float"' in said.replace("builtins.", "")
    assert 'Argument "seed" to "run" has incompatible type "str"' in said
    assert 'has no attribute "rnu"' in said
