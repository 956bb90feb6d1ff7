"""Inhibits, further bands, and the reward rate that they leave."""

import numpy as np
import pytest

from closedloop.feedback.provisos import Inhibit
from testbench.measures.rewards import BANDS_HZ, RULES, TEXTBOOK, predicted_and_given
from testbench.sessions import session
from tests.kit.eeg import resting

EEG = resting(40, 125, ["C4"])


def broken(inhibit, values):
    return [int(inhibit.update(value, 0.1) or inhibit.broken) for value in values]


def test_an_unsmoothed_inhibit_acts_above_its_limit():
    assert broken(Inhibit(95, 95, 0), [94, 96, 94]) == [0, 1, 0]


def test_an_inhibit_ignores_a_blip_and_lets_go_only_well_below_its_limit():
    assert (
        broken(Inhibit(10, 8, 0.25), [5, 12, 5, 40, *[9] * 20, *[5] * 2])
        == [0] * 3 + [1] * 21 + [0] * 2
    )


@pytest.mark.parametrize("rule", ["with a dwell time", "unsmoothed inhibits", "two bands", "in µV"])
def test_the_predicted_rate_is_what_the_calibrations_eeg_gives(rule):
    predicted, given, _ = predicted_and_given(
        EEG, RULES[rule] | {"threshold_uv": 2} if rule == "in µV" else RULES[rule]
    )
    assert predicted == pytest.approx(given, abs=0.05)
    assert given > 0


def test_inhibits_do_not_flicker():
    _, smoothed, steady = predicted_and_given(EEG, RULES["with a dwell time"])
    _, unsmoothed, flickering = predicted_and_given(EEG, RULES["unsmoothed inhibits"])
    assert steady < 1.5 < 5 < flickering
    assert smoothed > 3 * unsmoothed


def run(rule):
    biomarkers = {name: {"channels": ["C4"], "band_hz": band} for name, band in BANDS_HZ.items()}
    block = {"kind": "feedback", "biomarker": "smr", "smooth_s": 0} | rule
    return session({"biomarkers": biomarkers, "blocks": [block]}, EEG, calibration=EEG)


def test_a_reward_needs_every_band_beyond_its_microvolts():
    with run(
        {"threshold_uv": 2, "also": {"beta": {"direction": "down", "threshold_uv": 2}}}
    ) as ran:
        rewarded = np.genfromtxt(ran.folder / "feedback.tsv", names=True)["rewarded"]
        values = ran.biomarkers
        expected = (values.smr > 2) & (values.beta < 2) & ran.quality.hold.isna()
    assert 0.1 < expected.mean() < 0.9 * (values.smr > 2).mean()
    assert list(rewarded) == list(expected)


@pytest.mark.parametrize(("rule", "warned"), [({}, False), (TEXTBOOK | {"dwell_s": 0.5}, True)])
def test_the_operator_hears_of_a_rate_far_from_what_was_asked(rule, warned):
    with run(rule) as ran:
        said = dict(zip(ran.events.kind, ran.events.value, strict=True))
    assert ("FAR from the 40%" in said["forecast"]) == warned
    assert ("where 40% was asked for" in said.get("rate", "")) == warned
