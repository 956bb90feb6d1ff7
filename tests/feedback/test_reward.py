import numpy as np
import pytest

from closedloop.feedback.reward import Reward
from closedloop.protocol.tables.feedback import FeedbackBlock

BASELINE, LATER = np.random.default_rng(0).normal(10, 2, (2, 5000))


def rewarded(values, held=False, **keys):
    reward = Reward(FeedbackBlock(kind="feedback", **{"smooth_s": 0} | keys), BASELINE)
    return np.array([reward.update(value, held, 0.1) or reward.rewarded for value in values])


@pytest.mark.parametrize(
    ("keys", "share"),
    [({}, 0.4), ({"success_percent": 70, "smooth_s": 0.5}, 0.7), ({"z": 1}, 0.159)],
)
@pytest.mark.parametrize(("direction", "better"), [("up", 30), ("down", -10)])
def test_resting_values_are_rewarded_as_often_as_asked(keys, share, direction, better):
    assert rewarded(LATER, direction=direction, **keys).mean() == pytest.approx(share, abs=0.04)
    assert rewarded([better], direction=direction, **keys).all()


def test_an_adaptive_threshold_follows_a_learner():
    assert rewarded(LATER + 4)[500:].mean() > 0.9
    assert rewarded(LATER + 4, adapt_s=30)[500:].mean() == pytest.approx(0.4, abs=0.02)


def test_a_reward_waits_for_the_dwell_time():
    values = [20, 20, 0, 20, 20, 20, 20, np.nan, 20]
    assert list(rewarded(values, dwell_s=0.25)) == [0, 0, 0, 0, 0, 1, 1, 0, 0]


def test_nothing_is_rewarded_in_a_hold():
    assert not rewarded([20] * 5, held=True).any()


@pytest.mark.parametrize(("direction", "expected"), [("up", [0, 1]), ("down", [1, 0])])
def test_a_threshold_in_microvolts_ignores_the_baseline(direction, expected):
    assert list(rewarded([2.9, 3.1], threshold_uv=3, direction=direction)) == expected
