"""Responses are measured where they belong, and their test keeps its level."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

from closedloop.protocol.tables.responses import Response
from closedloop.reports.conditions.phase_dependence import dependence_on_phase
from closedloop.reports.conditions.responses import measure

ANGLES_DEG = np.tile([0.0, 120, 240], 10)
ONE_DOSE = np.zeros(30)


def test_a_planted_dependence_is_found_at_its_angle():
    noise = np.random.default_rng(0).normal(0, 0.3, 30)
    test = dependence_on_phase(
        ANGLES_DEG, np.exp(np.cos(np.radians(ANGLES_DEG - 60)) + noise), ONE_DOSE
    )
    assert test.p < 0.001
    assert test.preferred_deg == pytest.approx(60, abs=15)


def test_with_no_dependence_p_is_uniform():
    values = np.random.default_rng(0).lognormal(size=(200, 30))
    p = np.array([dependence_on_phase(ANGLES_DEG, each, ONE_DOSE).p for each in values])
    assert np.mean(p < 0.05) <= 0.08
    assert np.mean(p < 0.5) == pytest.approx(0.5, abs=0.1)


def test_a_dose_that_goes_with_the_angle_is_not_taken_for_it():
    stronger = ANGLES_DEG == 0
    values = 10 * stronger + np.random.default_rng(0).normal(size=30)
    assert dependence_on_phase(ANGLES_DEG, values, ONE_DOSE).p < 0.001
    assert dependence_on_phase(ANGLES_DEG, values, stronger).p > 0.05


@pytest.mark.parametrize(
    ("angles_deg", "values"),
    [(np.zeros(30), np.arange(30.0)), (ANGLES_DEG, np.ones(30)), (ANGLES_DEG, np.full(30, np.nan))],
)
def test_nothing_is_tested_without_angles_and_responses_that_differ(angles_deg, values):
    assert dependence_on_phase(angles_deg, values, ONE_DOSE) is None


def trials(is_pulse):
    return pd.DataFrame({"onset": [10.0, 20, 30], "duration": 5.0, "is_pulse": is_pulse})


def test_a_pulse_has_the_first_number_marked_after_it_and_a_trial_their_mean():
    marked = {9: "rt 1", 11: "rt=0.5", 12: "rt 0.7", 21: "rt slow", 22: "rt2 9", 31: "rt/-2e-1"}
    events = pd.DataFrame({"onset": list(marked), "value": list(marked.values()), "kind": "marker"})
    session, response = SimpleNamespace(events=events), Response(marker="rt")
    assert measure(session, response, trials(True)) == pytest.approx(
        [0.5, np.nan, -0.2], nan_ok=True
    )
    assert measure(session, response, trials(False)) == pytest.approx(
        [0.6, np.nan, -0.2], nan_ok=True
    )


def test_a_trial_has_the_rating_that_follows_it():
    ratings = pd.DataFrame({"onset": [0, 20, 20, 36], "name": list("aaba"), "answer": [9, 1, 5, 3]})
    found = measure(SimpleNamespace(ratings=ratings), Response(rating="a"), trials(False))
    assert found == pytest.approx([1, np.nan, 3], nan_ok=True)
