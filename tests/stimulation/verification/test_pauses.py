"""What the pauses in the current conclude, on signals whose truth is known."""

import numpy as np
import pytest

from closedloop.stimulation.verification.pauses import Pauses
from tests.kit.eeg import rhythm

RATE_HZ, CHUNK = 200, 10


def judged(seed, brain, residue, prominence, at_rest=8):
    """Return the verdict on 40 s, and whether a doubt arose. A residue stops in each pause."""
    random, pauses, doubted = np.random.default_rng(seed), Pauses(10, RATE_HZ, 1), False
    alpha, left = (rhythm(40 * RATE_HZ, RATE_HZ, random, 10, 2).real for _ in range(2))
    eeg = brain * alpha + random.normal(size=len(alpha))
    for start in range(0, len(eeg), CHUNK):
        cut, flowing = slice(start, start + CHUNK), not pauses.muted(start / RATE_HZ, True)
        chunk = eeg[cut] + flowing * residue * left[cut]
        pauses.update(chunk[:, None], (cut.stop - 1) / RATE_HZ, 10)
        doubted |= pauses.doubt is not None
    return pauses.summary(prominence, at_rest)["continuous"], doubted


def test_a_broad_rhythm_passes_on_a_dozen_pauses_and_is_hardly_ever_doubted():
    passed, doubted = np.sum([judged(seed, 0.8, 0, 8) for seed in range(40)], axis=0)
    assert passed >= 36
    assert doubted <= 1


@pytest.mark.parametrize(("residue", "prominence"), [(0.2, 1.7), (0.4, 3.6), (1.5, 38)])
def test_a_residue_of_the_artifact_passes_only_by_rare_chance_however_prominent(
    residue, prominence
):
    assert sum(judged(seed, 0, residue, prominence)[0] for seed in range(100)) <= 2  # p = 0.005


def test_a_large_residue_is_doubted():
    assert all(judged(seed, 0, 1.5, 38)[1] for seed in range(10))


def test_a_peak_that_the_calibration_lacked_needs_the_full_proof():
    assert sum(judged(seed, 0, 0.1, 4, at_rest=1.5)[0] for seed in range(100)) <= 2
