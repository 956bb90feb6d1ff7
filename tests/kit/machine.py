"""What a test needs of the machine. In CI, a missing package fails the test instead of skipping."""

import os
import shutil
from importlib.util import find_spec
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]


def need(present, reason):
    if not present:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(reason)


def need_program(name, package):
    need(shutil.which(name), f"needs {name}, from the Debian package {package}")


def need_module(name, extra):
    need(find_spec(name), f"needs {name}, from the extra '{extra}'")


def need_posix():
    if os.name != "posix":
        pytest.skip("needs ptys and POSIX signals")


def public_data(relative):
    path = ROOT.parent / "shared" / "data" / relative
    if not path.exists():
        pytest.skip(f"needs the public recording ../shared/data/{relative}")
    return path
