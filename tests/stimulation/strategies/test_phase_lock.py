"""The closed loop under an artifact a thousand times the EEG."""

import numpy as np
import pytest

from testbench.truths.phase import locking
from tests.kit.simulated import after, current, flow, simulate, true_alpha

LOCK = {"duration_s": 60}


def true_lock(session):
    delivered, rhythm = (after(signal(session), 20, 55) for signal in (current, true_alpha))
    flowing = np.abs(delivered) > 0.25
    return *locking(np.angle(delivered / rhythm)[flowing]), flowing.mean()


@pytest.fixture(scope="module")
def sessions(tmp_path_factory):
    blocks = {
        0: LOCK,
        180: LOCK | {"target_deg": 180},
        "sham": LOCK | {"strategy": "sham", "biomarker": "phase"},
    }
    return {
        name: simulate(tmp_path_factory.mktemp("lock"), block) for name, block in blocks.items()
    }


@pytest.mark.parametrize("target_deg", [0, 180])
def test_current_locks_to_the_true_rhythm(sessions, target_deg):
    plv, mean_deg, flowing = true_lock(sessions[target_deg])
    assert plv > 0.65
    assert abs((mean_deg - target_deg + 180) % 360 - 180) < 20
    assert flowing > 0.8


def test_a_true_lock_is_verified(sessions):
    assert sessions[0].summary["blocks"][-1]["lock_verified"]


def test_in_phase_current_raises_the_rhythm_and_anti_phase_lowers_it(sessions):
    size = {name: after(true_alpha(each), 20, 55).std() for name, each in sessions.items()}
    assert size[180] < 0.9 * size["sham"] < 1.1 * size["sham"] < size[0]


def test_sham_is_one_ramp_up_and_down(sessions):
    delivered = flow(sessions["sham"])
    assert np.ptp(after(delivered, 4, 6)) == pytest.approx(1, abs=0.05)
    assert not after(delivered, 10.2, 60).any()


def test_a_dead_head_is_never_verified_and_its_current_ramps_down(tmp_path):
    session = simulate(tmp_path, LOCK, {"rhythms": []}, report=True)
    assert not session.summary["blocks"][-1]["lock_verified"]
    assert not after(flow(session), 30, 60).any()
    assert "NOT verified" in (session.folder / "report.html").read_text("utf-8")


def test_the_published_methods_lock_on_its_own_artifact_is_not_believed(tmp_path):
    session = simulate(tmp_path, LOCK, protocol={"cleaning": {"ac_reg": "published"}})
    assert not session.summary["blocks"][-1]["lock_verified"]


def test_a_biomarker_that_goes_with_the_artifact_is_not_believed(tmp_path):
    under_a_pad = simulate(tmp_path, LOCK, {"pads": ["Cz", "Oz"], "electrode_drift": 0.01})
    assert true_lock(under_a_pad)[0] < 0.7
    assert not under_a_pad.summary["blocks"][-1]["lock_verified"]


def test_a_saturated_amplifier_is_a_fault_and_the_recording_goes_on(tmp_path):
    session = simulate(tmp_path, {"duration_s": 10}, {"clip_mv": 5})
    assert "saturated" in session.summary["faults"][0]
    assert not after(flow(session), 6, 10).any()
    assert session.raw.times[-1] > 33.9


def test_a_seed_gives_the_same_session(tmp_path):
    one, same, other = (
        simulate(tmp_path / name, {"duration_s": 3}, seed=seed)
        for name, seed in (("one", 5), ("same", 5), ("other", 6))
    )
    assert one.biomarkers.equals(same.biomarkers)
    assert one.stimulation.equals(same.stimulation)
    assert not one.biomarkers.equals(other.biomarkers)
