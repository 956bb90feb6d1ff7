import mne
import numpy as np
import pytest

from closedloop.head.inverse import inverse_operator
from closedloop.protocol.tables.maps import Inverse

ALPHA = 0.1


@pytest.fixture(scope="module")
def problem():
    """A forward solution, the identity as MNE's data, and the covariance of one noisy source."""
    montage = mne.channels.make_standard_montage("biosemi32")
    info = mne.create_info(montage.ch_names, 100, "eeg").set_montage(montage)
    sphere = mne.make_sphere_model("auto", "auto", info)
    grid = mne.setup_volume_source_space(pos=25.0, sphere=sphere, exclude=10)
    forward = mne.make_forward_solution(info, None, grid, sphere)
    lead = forward["sol"]["data"] = forward["sol"]["data"] - forward["sol"]["data"].mean(axis=0)
    eeg = np.random.default_rng(0).normal(size=(32, 500)) + 0.1 * np.outer(
        lead[:, 40], np.sin(np.arange(500))
    )
    identity = mne.EvokedArray(np.eye(32), info).set_eeg_reference(projection=True)
    return forward, identity, np.cov(eeg - eeg.mean(axis=0))


def assert_same_but_for_scale(method, problem, theirs):
    forward, _, covariance = problem
    gain = forward["sol"]["data"].reshape(32, -1, 3)
    ours = inverse_operator(Inverse(method=method, regularisation=ALPHA), gain, covariance)[
        0
    ].transpose(1, 2, 0)
    if method in ("sloreta", "lcmv"):  # these have no unit
        ours = ours * np.linalg.norm(theirs) / np.linalg.norm(ours)
    assert np.linalg.norm(ours - theirs) < 1e-3 * np.linalg.norm(theirs)


@pytest.mark.parametrize(
    ("method", "theirs", "depth"),
    [
        ("mne", "MNE", None),
        ("weighted-mne", "MNE", {"exp": 0.8, "limit": None, "combine_xyz": "fro"}),
        ("sloreta", "sLORETA", None),
    ],
)
def test_minimum_norms_equal_mnes(problem, method, theirs, depth):
    forward, identity, _ = problem
    noise = mne.make_ad_hoc_cov(identity.info)
    inverse = mne.minimum_norm.make_inverse_operator(identity.info, forward, noise, depth=depth)
    estimate = mne.minimum_norm.apply_inverse(identity, inverse, ALPHA, theirs, "vector")
    assert_same_but_for_scale(method, problem, estimate.data)


def test_lcmv_equals_mnes(problem):
    forward, identity, covariance = problem
    data = mne.Covariance(covariance, identity.ch_names, [], identity.info["projs"], 499)
    # MNE's loading is relative to the mean of all 32 eigenvalues, one of which is zero.
    filters = mne.beamformer.make_lcmv(
        identity.info, forward, data, ALPHA * 32 / 31, pick_ori="vector", rank={"eeg": 31}
    )
    assert_same_but_for_scale("lcmv", problem, mne.beamformer.apply_lcmv(identity, filters).data)


@pytest.mark.parametrize("noise", [0.01, 0.3])
def test_automatic_regularisation_finds_the_true_noise(problem, noise):
    lead, random = problem[0]["sol"]["data"], np.random.default_rng(1)
    brain = lead @ random.normal(size=(lead.shape[1], 5000))
    eeg = brain + np.sqrt(noise * 32 / 31) * brain.std() * random.normal(size=brain.shape)
    covariance, gain = np.cov(eeg - eeg.mean(axis=0)), lead.reshape(32, -1, 3)
    alphas = [
        inverse_operator(Inverse(method=m, regularisation="auto"), gain, covariance)[1]
        for m in ("mne", "eloreta")
    ]
    assert alphas[0] == pytest.approx(noise, rel=0.15)
    assert noise / 3 < alphas[1] < noise * 3
