import numpy as np
import pytest

from closedloop.dsp.pulse_blanking import PulseBlanker
from tests.kit.eeg import resting

RATE_HZ, PULSE = 1000, 3000
EEG = np.column_stack([resting(5, RATE_HZ, ["C3", "O1", "Fz"]).get_data().T, np.zeros(5000)])
AFTER_S = np.arange(5000 - PULSE)[:, None] / RATE_HZ
DECAY = np.array([5e-3, -2e-3, 0]) * (np.exp(-AFTER_S / 0.04) + 0.05)


def blanked(recorded, chunk=10, expected=range(PULSE - 60, PULSE + 100)):
    blanker = PulseBlanker(4, RATE_HZ)
    pieces = [blanker(recorded[at : at + chunk], at in expected) for at in range(0, 5000, chunk)]
    return np.concatenate([each for each, _ in pieces]), sum(was for _, was in pieces) * chunk


def with_artifact(artifact):
    recorded = EEG.copy()
    recorded[PULSE:, :3] += artifact
    return recorded


@pytest.mark.parametrize("chunk", [1, 10, 50])
def test_a_decay_and_its_lasting_step_are_taken_out(chunk):
    passed, replaced = blanked(with_artifact(DECAY), chunk)
    assert np.array_equal(passed[:PULSE], EEG[:PULSE])
    assert np.abs(passed).max() < 2 * np.abs(EEG).max()
    assert np.ptp((passed - EEG)[PULSE + 500 :], axis=0).max() < 1e-6
    assert 150 < replaced < 400


def test_a_saturated_amplifier_is_waited_for():
    recorded = with_artifact(0)
    recorded[PULSE : PULSE + 400, :3] = 0.1
    assert np.abs(blanked(recorded)[0]).max() < 2 * np.abs(EEG).max()


def test_eeg_with_no_artifact_or_no_trigger_is_left_alone():
    assert np.array_equal(blanked(EEG)[0], EEG)
    assert np.array_equal(blanked(with_artifact(DECAY), expected=())[0], with_artifact(DECAY))


def test_a_burst_that_the_reference_records_is_left_to_ac_reg():
    recorded = EEG.copy()
    recorded[PULSE:] += np.sin(2 * np.pi * 10 * AFTER_S) * [5e-3, 2e-3, 1e-3, 1]
    passed, _ = blanked(recorded, expected=range(PULSE - 60, 5000))
    assert np.array_equal(passed[PULSE + 900 :], recorded[PULSE + 900 :])
