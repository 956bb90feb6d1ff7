"""Means over seeds, and their intervals."""

import pytest

from closedloop.tools.sweeps.outcomes import Measure
from closedloop.tools.sweeps.results import Results, RunResult


@pytest.mark.parametrize(
    ("kind", "values", "mean", "low", "high"),
    [
        ("number", [1, 2, 3], 2, -0.484, 4.484),  # t is 4.303 at two degrees of freedom
        ("size", [1, 2, 3], 2, 0, 4.484),
        ("verdict", [1] * 10, 1, 10 / (10 + 1.96**2), 1),
        ("angle", [178, 179, -180], 179, 176.516, 181.484),
        ("angle", [-100, 0, 100], 0, -180, 180),
    ],
)
def test_an_interval_suits_its_kind_of_outcome(kind, values, mean, low, high):
    rows = [RunResult("", {}, 0, "done", {"x": value}) for value in values]
    rows.append(RunResult("", {}, 0, "done", {}))
    found = Results(None, rows, {"x": Measure("x", kind)}).estimate(rows, "x")
    assert (found.mean, found.low, found.high) == pytest.approx((mean, low, high), abs=1e-3)
