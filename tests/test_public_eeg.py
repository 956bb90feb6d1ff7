"""A sample of the studies in sims/, on public recordings."""

import numpy as np
import pytest

from testbench.measures import artifacts, blinks, locking, physiology
from testbench.measures.few_channels import alpha_by_cap
from tests.kit.machine import public_data


@pytest.fixture(autouse=True)
def recordings():
    public_data("eegmmidb")
    public_data("recordings/eeglab")


def test_closing_the_eyes_raises_alpha_at_the_back():
    occipital, frontal = physiology.alpha_rise(2)
    assert occipital > max(1.5, 1.2 * frontal)


def test_a_persons_blinks_are_removed_and_their_alpha_kept():
    similarity, alpha_kept, _ = blinks.compare(4, {"ours": {}}, {})["ours"]
    assert similarity > 0.92
    assert alpha_kept > 0.9


def test_real_eeg_is_recovered_from_under_the_artifact():
    assert artifacts.correlations(1, electrode_drift=0.002)[0] > 0.93


def test_one_channel_is_recovered_from_under_a_real_artifact():
    public_data("tacs")
    anchored, fixed_gain = artifacts.under_a_real_artifact(2)
    assert anchored > 0.6 > 2 * fixed_gain


def test_current_locks_to_a_real_rhythm_while_electrodes_drift():
    lock = locking.lock(target_deg=90, electrode_drift=0.002)
    assert lock.plv > 0.65
    assert abs(lock.offset_deg) < 15
    assert lock.flowing > 0.8
    assert lock.verified
    assert lock.forecast["plv"] == pytest.approx(lock.plv, abs=0.1)


def test_alpha_against_the_ears_is_the_same_on_1_4_and_64_channels():
    public_data("eegmmidb/S002R02.edf")
    courses = np.array(list(alpha_by_cap(2).values()))
    assert np.corrcoef(courses).min() > 0.98
    np.testing.assert_allclose(courses.mean(axis=1), courses[0].mean(), rtol=0.03)


def test_one_channel_with_a_position_is_recovered_from_under_the_artifact():
    scenario = {"artifact_ratio": 100, "electrode_drift": 0.002}
    assert artifacts.correlations(1, cap=["POz"], **scenario)[0] > 0.85
