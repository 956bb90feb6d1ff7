import numpy as np
import pytest
from hypothesis import given, settings

from closedloop.dsp.ac_reg.anchored import AnchoredAcReg
from closedloop.dsp.ac_reg.published import PublishedAcReg
from testbench.truths.literal import ac_reg_sample
from tests.kit.cuts import chunk_lengths, in_chunks
from tests.kit.eeg import resting

RATE_HZ, BUFFER = 250, 125


def stimulated(duration_s, ratio, frequency_hz=10, lag_deg=2):
    """EEG, the same under an artifact with lags, drift and sidebands, and the current."""
    truth = resting(duration_s, seed=1).get_data().T
    random, times = np.random.default_rng(2), np.arange(len(truth))[:, None] / RATE_HZ
    gains, lags, pulse, drift = random.normal(size=(4, truth.shape[1]))
    envelope = 1 + 0.003 * pulse * np.sin(2 * np.pi * 1.1 * times) + 2e-4 * drift * times
    turned, ramp = 2 * np.pi * frequency_hz * times, np.minimum(0.01 + times / 3, 1)
    artifact = ramp * gains * envelope * np.cos(turned + np.radians(lag_deg) * lags)
    artifact *= ratio * truth.std() / artifact.std()
    return truth, truth + artifact, (ramp * np.cos(turned))[:, 0]


def anchored(frequency_hz=10):
    return AnchoredAcReg(np.cov(resting().get_data()), RATE_HZ, frequency_hz)


def mean_correlation(one, other):
    return np.mean([np.corrcoef(*pair)[0, 1] for pair in zip(one.T, other.T, strict=True)])


@pytest.mark.parametrize(("ratio", "lag_deg"), [(0.3, 40), (3, 30), (100, 0), (1000, 2)])
@pytest.mark.parametrize("chunk", [1, 10, 200])
def test_published_mode_equals_the_papers_equations(ratio, lag_deg, chunk):
    truth, eeg, current = stimulated(4, ratio, lag_deg=lag_deg)
    cleaner = PublishedAcReg(eeg.shape[1], RATE_HZ)
    cleaned = in_chunks(cleaner, [chunk], eeg, current, np.ones(len(eeg), bool))
    literal = [
        ac_reg_sample(eeg[stop - BUFFER : stop].T, current[stop - BUFFER : stop])
        for stop in range(BUFFER, len(eeg) + 1)
    ]
    assert not np.allclose(literal, eeg[BUFFER - 1 :], atol=truth.std() / 100)
    np.testing.assert_allclose(cleaned[BUFFER - 1 :], literal, atol=1e-5 * truth.std())


@pytest.mark.parametrize("frequency_hz", [1, 6, 10, 20, 70])
def test_anchored_mode_recovers_the_eeg_from_a_thousandfold_artifact(frequency_hz):
    truth, eeg, current = stimulated(30, 1000, frequency_hz)
    cleaned = anchored(frequency_hz)(eeg, current, np.ones(len(eeg), bool))
    assert mean_correlation(cleaned[20 * RATE_HZ :], truth[20 * RATE_HZ :]) > 0.95


def test_anchored_mode_leaves_eeg_alone_that_has_no_artifact():
    truth, _, current = stimulated(20, 0)
    np.testing.assert_array_equal(anchored()(truth, current, np.ones(len(truth), bool)), truth)


@pytest.mark.parametrize("make", [anchored, lambda: PublishedAcReg(19, RATE_HZ)])
def test_nothing_is_removed_while_the_reference_is_silent(make):
    _, eeg, current = stimulated(3, 100)
    np.testing.assert_array_equal(make()(eeg, current, np.zeros(len(eeg), bool)), eeg)


@settings(max_examples=8)
@given(chunk_lengths)
def test_anchored_mode_is_causal_and_blind_to_cuts(lengths):
    truth, eeg, current = stimulated(6, 1000)
    active = np.ones(len(eeg), bool)
    start = in_chunks(anchored(), lengths, eeg[:1000], current[:1000], active[:1000])
    whole = anchored()(eeg, current, active)
    np.testing.assert_allclose(start, whole[:1000], atol=1e-6 * truth.std())


def test_learning_waits_for_catch_up_and_comes_to_the_same_without_it():
    _, eeg, current = stimulated(4, 1000)
    active, tended, ranks = np.ones(len(eeg), bool), anchored(), []

    def tend(*chunk):
        cleaned, before = tended(*chunk), tended.rank
        tended.catch_up()
        ranks.append(tended.rank - before)
        return cleaned

    cleaned = in_chunks(tend, [2], eeg, current, active)
    assert sum(ranks) == tended.rank > 1
    np.testing.assert_array_equal(cleaned, in_chunks(anchored(), [2], eeg, current, active))
