"""Arms that the same people have, in different sessions."""

import numpy as np
import pytest
from scipy import stats

import closedloop
from closedloop.feedback.allocation import seal, unblind
from closedloop.reports.study.contrasts import compare
from tests.kit.eeg import resting
from tests.kit.steering import ALPHA, LABELS, RATE_HZ, steer

NAMES = list("abcdefghij")
PEOPLE, NOISE = np.random.default_rng(0).normal(0, [[5], [0.2]], (2, 10))


def test_people_are_compared_with_themselves():
    one, other = PEOPLE + 1 + NOISE, PEOPLE
    test = compare(dict(zip(NAMES, one, strict=True)), dict(zip(NAMES, other, strict=True)))
    assert (test.low, test.high) == pytest.approx(stats.ttest_rel(one, other).confidence_interval())
    assert test.p == pytest.approx(2 / 2**10)


def test_practice_is_not_taken_for_an_effect_when_the_orders_are_uneven():
    second_is_later = np.arange(10) < 8
    one, other = PEOPLE + NOISE + 3 * ~second_is_later, PEOPLE + 3 * second_is_later
    test = compare(
        dict(zip(NAMES, one, strict=True)), dict(zip(NAMES, other, strict=True)), NAMES[:8]
    )
    assert test.first - test.second < -1.5
    assert test.low < 0 < test.high < 0.5
    assert test.design == "crossover"


QUESTION = {"name": "felt", "text": "How much?", "scale": [0, 99]}
CURRENT = {"kind": "stimulation", "strategy": "open-loop", "frequency_hz": 10, "duration_s": 0.4}
CURRENT["conditions"] = [{"label": "real"}, {"label": "sham", "strategy": "sham"}]


def test_a_blinded_crossover_of_stimulation_from_its_key_to_its_report(tmp_path):
    key = seal(path := tmp_path / "study.key", 4, "P", "a secret", crossover=True)
    protocol = {"control": {"stimulation": "allocated", "key": str(path)}}
    protocol["blocks"] = [CURRENT, {"kind": "rating", "forms": ["group"], "questions": [QUESTION]}]
    eeg = resting(2, RATE_HZ, LABELS)
    for number, (name, arms) in enumerate(key.sequences().items()):
        for period, arm in enumerate(arms, 1):
            felt = 10 * number + 20 * period + (7 + number) * (arm == "real")
            acts = {1: [lambda host, felt=felt: host.keys.typed.extend(f"1\n-\n{felt}\n")]}
            steer(
                protocol,
                eeg,
                tmp_path / "data" / f"{name}-{period}",
                acts,
                participant=name,
                period=period,
            )
    assert closedloop.study(tmp_path / "data", tmp_path / "a.html", path)["conditions"] == []
    unblind(path)
    found = closedloop.study(tmp_path / "data", tmp_path / "b.html", path)
    [felt] = found["conditions"]
    assert found["findings"][0] == "4 participants, 8 sessions."
    assert (felt["measure"], felt["between"]) == ("Rating 'felt'", ("real", "sham"))
    assert (felt["design"], felt["difference"]) == ("crossover", 8.5)
    assert "<td>sham</td><td>Real: 4</td>" in (tmp_path / "b.html").read_text("utf-8")


def test_a_crossover_of_feedback_is_compared_within_people(tmp_path):
    key = seal(path := tmp_path / "study.key", 4, "P", "a secret", crossover=True)
    protocol = {
        "control": {"biomarker": "other", "key": str(path)},
        "cleaning": {"decomposition": "pca"},
    }
    protocol["biomarkers"] = {"alpha": ALPHA, "other": ALPHA | {"channels": ["C3"]}}
    protocol["blocks"] = [{"kind": "feedback"}]
    rest = resting(20, RATE_HZ, LABELS)
    for number, (name, arms) in enumerate(key.sequences().items()):
        for period, arm in enumerate(arms, 1):
            eeg = resting(4, RATE_HZ, LABELS, number, 30 if arm == "real" else 10)
            out = tmp_path / "data" / f"{name}-{period}"
            steer(protocol, eeg, out, {}, participant=name, period=period, calibration=rest)
    unblind(path)
    found = closedloop.study(tmp_path / "data", tmp_path / "study.html", path)
    assert found["mean_z"]["low"] > 0
    assert "crossover" in found["findings"][1]
