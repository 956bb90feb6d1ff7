"""Displays are told the trial, and the time that is left in all."""

import pytest

from closedloop.protocol.schedule import schedule
from closedloop.protocol.schema import Protocol
from closedloop.session.steering.outlook import outlooks
from tests.kit.eeg import resting
from tests.kit.steering import ALPHA, LABELS, RATE_HZ, steer

CALIBRATION = {"kind": "calibration", "duration_s": 20}
TRIALS = {"kind": "feedback", "duration_s": 2, "repeats": 2, "cue_s": 1, "rest_s": [0.5, 1]}
TRIALS |= {"conditions": [{"label": "up"}, {"label": "down", "direction": "down"}]}
PHASE = {"biomarkers": {"alpha": ALPHA | {"kind": "phase"}}}
PULSES = {"kind": "stimulation", "strategy": "phase-trigger", "duration_s": 60, "count": 5}


def outlooks_of(protocol, **options):
    return outlooks(schedule(Protocol.model_validate(protocol), 0, **options))


def test_the_time_left_is_what_the_session_then_takes_and_stands_still_in_a_pause(tmp_path):
    views = {}

    def note(at_s):
        return [lambda host: views.update({at_s: host.view})]

    acts = {at_s: note(at_s) for at_s in (4, 20.6, 22, 22.8, 23.6, 29.2)}
    acts |= {22.4: ["pause"], 24.4: ["resume"]}
    blocks = [CALIBRATION, TRIALS, {"kind": "rest", "duration_s": 2}]
    protocol = {"biomarkers": {"alpha": ALPHA}, "blocks": blocks}
    session = steer(protocol, resting(45, RATE_HZ, LABELS), tmp_path, acts)
    end_s = session.summary["samples"] / RATE_HZ
    for at_s, view in views.items():
        still_to_pause_s = min(2, max(0, 24.4 - at_s))
        assert view.left_s == pytest.approx(end_s - at_s - still_to_pause_s, abs=0.15)
    places = [(view.state, *view.outlook[:4]) for view in views.values()]
    assert places[0] == ("calibration", 1, 3, 0, 0)
    assert places[1:4] == [(state, 2, 3, 1, 4) for state in ("rest", "feedback", "paused")]
    assert places[-1][3] == 2


def test_a_cue_counts_with_its_trial_and_so_do_its_rest_and_its_questions():
    question = {"name": "effort", "text": "How hard?", "scale": [0, 9]}
    blocks = [CALIBRATION, TRIALS | {"questions": [question]}]
    found = outlooks_of({"biomarkers": {"alpha": ALPHA}, "blocks": blocks}, first=2)
    assert [each.trial for each in found] == [1] * 4 + [2] * 4 + [3] * 4 + [4] * 4
    assert {(each.block, each.blocks, each.trials) for each in found} == {(2, 2, 4)}


def test_what_has_no_fixed_length_is_flagged_until_it_is_over():
    blocks = [CALIBRATION, {"kind": "wait", "duration_s": 99}, PULSES, {"kind": "rest"}]
    found = outlooks_of(PHASE | {"blocks": blocks})
    assert [each[4:] for each in found] == [
        (60, True, True, True),
        (60, True, True, True),
        (0, True, False, True),
        (0, False, False, True),
    ]


@pytest.mark.parametrize("block", [PULSES, {"kind": "stimulation", "duration_s": 30, "repeats": 3}])
def test_every_arm_of_a_blinded_study_has_the_same_outlook(block):
    arms = [{"label": "real"}, {"label": "sham", "strategy": "sham"}]
    protocol = PHASE | {"control": {"stimulation": "allocated"}}
    protocol |= {"blocks": [CALIBRATION, block | {"conditions": arms}]}
    assert outlooks_of(protocol, arm="real") == outlooks_of(protocol, arm="sham")
