"""The project's own source, parsed, for the tests that hold its structure."""

import ast
import re
from functools import cache

from tests.kit.machine import ROOT


@cache
def modules(package):
    """Return the path and the syntax tree of each module of a top-level folder, by its name."""
    return {
        ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): (
            path,
            ast.parse(path.read_text("utf-8")),
        )
        for path in sorted((ROOT / package).rglob("*.py"))
    }


def imported_by(tree, package):
    """Give the full name of all that a module of `package` imports, in whatever form."""
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            above = package.split(".")[: len(package.split(".")) + 1 - node.level]
            parent = [*(above if node.level else ()), *filter(None, [node.module])]
            yield from (".".join([*parent, alias.name]) for alias in node.names)


def named_by(tree):
    """Give the modules of ours that strings name, as for `import_module` or a child process."""
    for node in ast.walk(tree):
        if isinstance(node, ast.Constant) and (found := _DOTTED.fullmatch(str(node.value))):
            yield found[1]


_DOTTED = re.compile(r"((?:closedloop|sims|tests|testbench)(?:\.\w+)+)(?::\w+)?")
