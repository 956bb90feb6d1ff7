"""The keys of conditions, pulses, questions and blinding, and the order that they give."""

import pytest

import closedloop
from closedloop.protocol.base import load
from closedloop.protocol.schedule import schedule
from closedloop.protocol.schema import Protocol
from tests.kit.experiments import AT_O1, PEAK, PULSES, SHAM, TABLES, TROUGH

LOCK = {"kind": "stimulation", "duration_s": 20, "conditions": [PEAK, TROUGH, SHAM]}
FEEDBACK = {"kind": "feedback", "duration_s": 5}
SCALE = {"name": "mood", "text": "Well?", "scale": [1, 5]}
BLINDED = {"control": {"stimulation": "shuffled"}}
SOUND = PULSES | {"stimulus": "sound"}


def protocol(*blocks, **tables):
    return TABLES | {"blocks": list(blocks)} | tables


@pytest.mark.parametrize(
    ("mistake", "told"),
    [
        (protocol(PULSES | {"percentile": 50}), 'percentile has no effect on "phase-trigger"'),
        (protocol(LOCK | {"count": 10}), 'count has no effect on "phase-lock" or "sham"'),
        (protocol(LOCK | {"conditions": [SHAM | PEAK]}), "in 'peak', target_deg has no effect"),
        (protocol(PULSES | {"order": "fixed"}), "order has no effect"),
        (protocol(PULSES | {"repeats": 20, "conditions": [PEAK, TROUGH]}), "Set count"),
        (protocol(SOUND | {"current_ma_pp": 2}), "current_ma_pp has no effect on a sound"),
        (protocol(FEEDBACK | {"inhibit_s": 1}), "inhibit_s has no effect"),
        (protocol(FEEDBACK, biomarkers={"a": AT_O1 | {"baseline": "calibration"}}), "no effect"),
        (protocol(LOCK | {"offset_ma": 1}), "Direct current is not supported"),
        (protocol(LOCK | {"waveform": "square"}), "Only a sine"),
        (protocol(PULSES | {"paired_isi_ms": 3}), "Paired pulses and trains are not supported"),
        (protocol(PULSES | {"strategy": "tRNS"}), "Random-noise stimulation is not supported"),
        (protocol(PULSES | {"sleep_stage": "N3"}), "Sleep staging is not supported"),
        (protocol(FEEDBACK, biomarkers={"a": {"kind": "sleep-stage"}}), "Sleep staging is not"),
        (protocol(FEEDBACK, biomarkers={"a": {"kind": "Expression"}}), "Did you mean 'expression'"),
        (protocol(LOCK | {"display": "bar"}), r"It goes under \[blocks.feedback\]"),
        (protocol(LOCK | {"washout_s": 9}), "unknown key 'washout_s'. Choose from"),
        (protocol(LOCK | {"repets": 2}), "Did you mean 'repeats'"),
        (protocol(PULSES | {"conditions": [SHAM | {"strategy": "open-loop"}]}), "among pulses"),
        (protocol(LOCK | {"conditions": [SHAM | {"strategy": "replay"}]}), "not supported in"),
        (protocol(SOUND, PULSES), "two kinds of stimulus"),
        (protocol(LOCK | {"conditions": [PEAK, PEAK]}), "two conditions have one label"),
        (protocol(LOCK | {"feedback": {"repeats": 2}}), "Move repeats"),
        (protocol(PULSES | {"interval_s": [3, 2]}), "the shorter first"),
        (protocol(PULSES | {"when": {"size": [0, 100]}}), "leave some out"),
        (protocol(PULSES | {"when": {"sise": [50, 100]}}), "Did you mean 'size'"),
        (protocol(PULSES | {"when": {"phase": [50, 100]}}), "can't use 'phase'"),
        (protocol(PULSES | {"count": 9}, safety={"max_pulses": 8}), "over safety.max_pulses"),
        (protocol(LOCK | {"duration_s": 601, "repeats": 2}), "adds up to 60.1 minutes"),
        (
            protocol(
                LOCK | {"conditions": [PEAK | {"current_ma_pp": 2}]},
                safety={"max_current_ma_pp": 1.5},
            ),
            "current_ma_pp = 2 is over",
        ),
        (protocol(FEEDBACK | {"threshold_uv": 3, "z": 1}), "sets the threshold by itself"),
        (
            protocol(FEEDBACK | {"threshold_uv": 3}, biomarkers={"a": {"roi": "occipital"}}),
            "'a' is not in µV",
        ),
        (protocol({"kind": "rating"}), "it asks nothing"),
        (protocol({"kind": "rating", "questions": [SCALE | {"choices": ["a", "b"]}]}), "either"),
        (protocol(PULSES, responses={"r": {"rating": "mood"}}), "no question is named 'mood'"),
        (protocol(LOCK, responses={"r": {"channel": "EMG"}}), "needs pulses"),
        (protocol(PULSES, responses={"onset": {"channel": "EMG"}}), "can't head a column"),
        (protocol(PULSES, **BLINDED), "needs a stimulation block with conditions"),
        (protocol(LOCK | {"order": "fixed"}, **BLINDED), "the key decides"),
        (protocol(LOCK | {"conditions": [PEAK | {"instruction": "a"}, SHAM]}, **BLINDED), "away"),
        (protocol(FEEDBACK, biomarkers={"a": AT_O1 | {"spatial_filter": "ssd"}}), "two or more"),
        (protocol(FEEDBACK, biomarkers={"a": {"spatial_filter": "csp"}}), "its two markers"),
    ],
)
def test_a_mistake_is_told_with_its_remedy(mistake, told):
    with pytest.raises(closedloop.InputError, match=told):
        closedloop.check(mistake)


@pytest.mark.parametrize(
    "block",
    [
        LOCK | {"repeats": 2, "feedback": {"inhibit": {"size": 90}}, "questions": [SCALE]},
        LOCK
        | {
            "conditions": [
                PEAK,
                SHAM | {"strategy": "amplitude"},
                TROUGH | {"strategy": "phase-trigger"},
            ]
        },
        PULSES | {"interval_s": [0.3, 0.5], "count": 6, "conditions": [PEAK, SHAM]},
        SOUND | {"duration_s": 8 * 3600},
    ],
)
def test_a_saved_copy_means_the_same(block, tmp_path):
    written = load(Protocol, protocol(block))
    (tmp_path / "saved.toml").write_text(written.to_toml(), "utf-8")
    assert closedloop.check(tmp_path / "saved.toml") == closedloop.check(protocol(block))


@pytest.mark.parametrize(("keys", "least_s"), [({}, 0.3), ({"min_interval_s": 1}, 1)])
def test_a_drawn_interval_replaces_the_usual_least_one_but_not_a_written_one(keys, least_s):
    said = closedloop.check(protocol(PULSES | {"interval_s": [0.3, 2]} | keys))
    assert f"at least {least_s} s apart" in said


def order_of(block, whose, seed=0):
    steps = schedule(load(Protocol, protocol(block | {"repeats": 6})), seed, whose=whose)
    return [step.condition for step in steps]


def test_each_participant_has_an_order_of_their_own_in_whole_rounds():
    orders = [order_of(LOCK, whose) for whose in ("p01", "p02", "p01")]
    assert orders[0] == orders[2] != orders[1]
    assert order_of(LOCK, "p01", seed=1) != orders[0]
    for at in range(0, 18, 3):
        assert sorted(orders[1][at : at + 3]) == ["peak", "sham", "trough"]


def test_a_feedback_study_that_is_under_way_keeps_its_order():
    block = FEEDBACK | {"conditions": [{"label": "a"}, {"label": "b"}]}
    assert order_of(block, "p01") == order_of(block, "p02") == order_of(block, "")
    personal = block | {"order": "per-participant"}
    assert order_of(personal, "p01") != order_of(personal, "p02")
