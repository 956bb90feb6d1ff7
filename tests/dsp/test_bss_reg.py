import numpy as np
import pytest
from hypothesis import given, settings

from closedloop.dsp.bss_reg import Anchor, BssReg
from testbench.sessions import session
from testbench.truths.literal import bss_reg_sample
from tests.kit.cuts import chunk_lengths, in_chunks
from tests.kit.eeg import resting

RATE_HZ = 250


def eeg_of(**options):
    eeg = resting(**options).get_data().T
    return eeg - eeg.mean(axis=1, keepdims=True)


@pytest.fixture(scope="module")
def blinking():
    """The EEG with and without blinks, and the best filter for the blinks' known map."""
    dirty, truth = eeg_of(blinks=12), eeg_of()
    blink_map = np.linalg.svd(dirty - truth, full_matrices=False)[2][0]
    return dirty, truth, np.linalg.pinv(np.cov(truth.T), 1e-8) @ blink_map[:, None]


@pytest.mark.parametrize("components", [1, 4])
@pytest.mark.parametrize(("chunk", "buffer"), [(1, 125), (7, 125), (300, 125), (7, 25), (7, 500)])
def test_published_mode_equals_the_papers_equations(components, chunk, buffer):
    eeg = eeg_of(duration_s=6, blinks=2)
    unmixing = np.random.default_rng(0).normal(size=(eeg.shape[1], components))
    cleaned = in_chunks(BssReg(unmixing, RATE_HZ, buffer_s=buffer / RATE_HZ), [chunk], eeg)
    literal = [
        bss_reg_sample(eeg[stop - buffer : stop].T, unmixing.T)
        for stop in range(buffer, len(eeg) + 1)
    ]
    np.testing.assert_allclose(cleaned[buffer - 1 :], literal, atol=1e-7 * eeg.std())


def test_a_protocols_shorter_buffer_takes_more_of_the_brain():
    def kept(buffer_ms):
        cleaning = {"bss_reg": "published", "buffer_ms": buffer_ms}
        protocol = {"cleaning": cleaning, "blocks": [{"kind": "rest"}]}
        with session(protocol, resting(10, seed=1), calibration=resting(blinks=12)) as ran:
            return ran.clean.get_data("O1", tmin=3).var()

    assert kept(50) < 0.9 * kept(2000)


def test_anchored_mode_removes_blinks_and_leaves_the_rest(blinking):
    dirty, truth, unmixing = blinking
    cleaned = BssReg(unmixing, RATE_HZ, Anchor.learn(dirty, unmixing, RATE_HZ))(dirty)
    assert (cleaned - truth).std() < 0.2 * (dirty - truth).std()
    assert np.corrcoef(cleaned[:, -1], truth[:, -1])[0, 1] > 0.99


def test_anchored_mode_keeps_the_alpha_that_the_published_one_eats(blinking):
    dirty, truth, unmixing = blinking
    others = np.diff(np.eye(dirty.shape[1])[:, :12])  # from the front half, far from alpha
    unmixing = np.hstack([unmixing / np.linalg.norm(unmixing), others])
    unmixing = unmixing @ np.linalg.inv(np.linalg.qr(dirty @ unmixing)[1])  # uncorrelated, as ICA's
    anchored, published = (
        BssReg(unmixing, RATE_HZ, anchor)(dirty)[:, -1].var() / truth[:, -1].var()
        for anchor in (Anchor.learn(dirty, unmixing, RATE_HZ), None)
    )
    assert published < 0.8 < 0.95 < anchored < 1.05


@settings(max_examples=10)
@given(chunk_lengths)
def test_cutting_the_stream_changes_nothing(blinking, lengths):
    dirty, _, unmixing = blinking
    anchor, start = Anchor.learn(dirty, unmixing, RATE_HZ), dirty[:1500]
    whole = BssReg(unmixing, RATE_HZ, anchor)(dirty)[:1500]
    np.testing.assert_allclose(
        in_chunks(BssReg(unmixing, RATE_HZ, anchor), lengths, start), whole, atol=1e-12
    )


def test_flat_input_gives_no_nan():
    assert not BssReg(np.ones((4, 2)), RATE_HZ)(np.zeros((300, 4))).any()
