"""The package's imports point one way, and its public names are the documented ones."""

import ast

import closedloop
from tests.kit.machine import ROOT

LAYERS = [
    *(
        "protocol",
        "eeg",
        "dsp",
        "head",
        "biomarkers",
        "calibration",
        "imaging",
        "control",
        "drivers",
    ),
    *("simulation", "session", "batch", "analysis", "api", "console", "cli"),
]


def test_no_layer_imports_a_later_one():
    for number, layer in enumerate(LAYERS):
        for path in (ROOT / "closedloop" / layer).rglob("*.py"):
            nodes = ast.walk(ast.parse(path.read_text("utf-8")))
            modules = [node.module for node in nodes if isinstance(node, ast.ImportFrom)]
            used = {module.split(".")[1] for module in modules if module.startswith("closedloop.")}
            assert not used & set(LAYERS[number + 1 :]), path


def test_every_public_name_imports_and_is_documented():
    manual = (ROOT / "docs" / "python.md").read_text("utf-8")
    for name in closedloop.__all__:
        assert getattr(closedloop, name).__doc__
        assert f"`{name}" in manual
