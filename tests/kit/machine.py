"""Tests find the checkout and the public recordings here, and skip if a recording is absent."""

from pathlib import Path

import pytest

from testbench.recordings import DATA

ROOT = Path(__file__).parents[2]


def public_data(relative):
    path = DATA / relative
    if not path.exists():
        pytest.skip(f"needs the public recording {path}")
    return path
