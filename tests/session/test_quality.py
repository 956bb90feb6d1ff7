"""What goes wrong with the EEG during a session is repaired, or holds the loop until it clears."""

import numpy as np
import pytest

import closedloop
from tests.kit.eeg import CAP_19, resting

RATE_HZ = 250
PROTOCOL = {"biomarkers": {"alpha": {"channels": ["O1"]}}, "blocks": [{"kind": "feedback"}]}
SPAN = slice(5 * RATE_HZ, 10 * RATE_HZ)


@pytest.fixture(scope="module")
def intact(tmp_path_factory):
    folder = tmp_path_factory.mktemp("intact")
    source, rest = resting(20, seed=1), resting(blinks=10)
    return closedloop.run(PROTOCOL, source, folder, calibration=rest, report=False)


def spoilt(intact, folder, channels, change):
    raw = resting(20, seed=1)
    picks = [CAP_19.index(name) for name in channels]
    raw[picks, SPAN] = change(raw.get_data()[picks, SPAN])
    return closedloop.run(PROTOCOL, raw, folder, calibration=intact.folder, report=False)


def noise(size):
    return lambda eeg: eeg + size * np.random.default_rng(0).normal(size=eeg.shape)


def holds(session, start_s, stop_s):
    return session.quality.hold[session.quality.onset.between(start_s, stop_s)]


def test_good_eeg_raises_no_hold(intact):
    assert intact.quality.hold.isna().all()
    assert "channel" not in set(intact.events.kind)


@pytest.mark.parametrize(
    "change", [np.zeros_like, noise(300e-6), lambda eeg: eeg * np.nan], ids=["flat", "noisy", "nan"]
)
def test_a_lead_that_breaks_is_repaired_and_taken_back(intact, tmp_path, change):
    session = spoilt(intact, tmp_path, ["P3"], change)
    events = session.events[session.events.kind == "channel"]
    assert [value.split(":")[0] for value in events.value] == ["P3 repaired", "P3 is back"]
    assert 4.99 <= events.onset.iloc[0] < 5.5 < 10 < events.onset.iloc[1] < 16
    assert session.biomarkers.alpha.corr(intact.biomarkers.alpha) > 0.98
    assert holds(session, 6.5, 10).isna().all()


def test_a_clenched_jaw_holds_the_rewards_and_clears_by_itself(intact, tmp_path):
    session = spoilt(intact, tmp_path, CAP_19, noise(25e-6))
    assert holds(session, 5.2, 10).notna().all()
    assert holds(session, 11.5, 20).isna().all()
    rewards = session.events.onset[session.events.kind == "reward"]
    assert not rewards.between(5.2, 10).any()
    assert (rewards > 11).any()


def test_a_failed_cap_pauses_the_session_until_it_is_back(intact, tmp_path):
    session = spoilt(intact, tmp_path, CAP_19[:16], np.zeros_like)
    assert session.summary["states"] == ["setup", "feedback", "paused", "feedback", "done"]
    assert session.summary["faults"] == ["too many channels are bad"]
