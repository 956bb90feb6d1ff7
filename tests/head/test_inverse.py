import mne
import numpy as np
import pytest
from nilearn.datasets import load_fsaverage
from scipy.spatial import KDTree
from scipy.spatial.transform import Rotation

from closedloop.eeg.electrodes.montages import builtin_montage
from closedloop.errors import InputError
from closedloop.head.anatomy.sources import cortical_normals, template_sources
from closedloop.head.cap.coregistration import place
from closedloop.head.inverse import inverse_operator, oriented_operator
from closedloop.head.model import Leadfield
from closedloop.head.roi import moment_rows
from closedloop.protocol.tables.maps import Inverse
from testbench.truths import literal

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


def assert_same_but_for_scale(method, problem, theirs, noise="white"):
    forward, _, covariance = problem
    gain = forward["sol"]["data"].reshape(32, -1, 3)
    settings = Inverse(method=method, regularisation=ALPHA, noise=noise)
    ours = inverse_operator(settings, gain, covariance)[0].transpose(1, 2, 0)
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


@pytest.mark.parametrize("theirs", ["eLORETA", "sLORETA", "MNE"])
def test_the_calibrations_noise_covariance_gives_what_mne_makes_of_it(problem, theirs):
    forward, identity, covariance = problem
    measured = mne.Covariance(covariance, identity.ch_names, [], [], 499)
    noise = mne.cov.regularize(measured, identity.info, eeg=0.1, proj=False, rank="full")
    inverse = mne.minimum_norm.make_inverse_operator(identity.info, forward, noise, depth=None)
    exact = {"force_equal": False, "eps": 1e-8, "max_iter": 60} if theirs == "eLORETA" else None
    estimate = mne.minimum_norm.apply_inverse(
        identity, inverse, ALPHA, theirs, "vector", method_params=exact
    )
    with pytest.raises(AssertionError):
        assert_same_but_for_scale(theirs.lower(), problem, estimate.data, "white")
    assert_same_but_for_scale(theirs.lower(), problem, estimate.data, "calibration")


@pytest.mark.parametrize(
    ("other", "remedy"),
    [({"method": "lcmv"}, "Remove noise"), ({"regularisation": "auto"}, "as a number")],
)
def test_a_noise_covariance_is_refused_where_it_means_nothing(other, remedy):
    with pytest.raises(ValueError, match=remedy):
        Inverse(noise="calibration", **other)


def test_loreta_equals_its_equations_on_a_grid_however_that_lies_in_mni_space(problem):
    forward, _, covariance = problem
    lead, points = forward["sol"]["data"], forward["source_rr"]
    settings = Inverse(method="loreta", regularisation=ALPHA)
    theirs = literal.loreta(lead, points, 0.025, ALPHA)
    imported = Rotation.from_rotvec([0.3, 0.1, -0.2]).apply(points) * [1.15, 0.95, 1.05]
    for places in (points, imported.astype(np.float32)):
        ours, _ = inverse_operator(settings, lead.reshape(32, -1, 3), covariance, places)
        np.testing.assert_allclose(ours.reshape(32, -1).T, theirs, atol=1e-6 * np.abs(theirs).max())


def test_loreta_on_the_cortical_surface_gives_the_maps_that_it_gives_on_the_grid():
    (grid, _), (points, cortex) = map(template_sources, ("volume", "surface"))
    points = points[cortex[:, 1] < 2562]  # fsaverage4
    electrodes = place(list(builtin_montage("biosemi32").electrodes), None)
    dipoles = np.array([[0, -88, 8], [-38, -20, 58], [58, -32, 6], [0, 50, 20], [0, -52, 18]]) / 1e3
    fields = unbounded_gain(electrodes, dipoles).reshape(32, -1).T

    def maps(method, points):
        gain = unbounded_gain(electrodes, points)
        kernel, _ = inverse_operator(Inverse(method=method), gain, np.eye(32), points)
        return np.linalg.norm(np.tensordot(fields, kernel, 1), axis=2)

    expected = maps("loreta", grid)[:, KDTree(grid).query(points)[1]]
    smooth, rough = (
        np.median(
            [np.corrcoef(*pair)[0, 1] for pair in zip(maps(m, points), expected, strict=True)]
        )
        for m in ("loreta", "weighted-mne")
    )
    assert smooth > max(0.8, rough)


def unbounded_gain(electrodes, points):
    apart = electrodes[:, None] - points
    return apart / np.linalg.norm(apart, axis=2, keepdims=True) ** 3


def test_loreta_bears_sources_that_coincide_or_stand_alone(problem):
    forward, _, covariance = problem
    gain, grid = forward["sol"]["data"].reshape(32, -1, 3), forward["source_rr"]
    alone = np.vstack([grid[:-1], grid[0] + 0.25])
    for points in (alone, np.vstack([grid[:-1], grid[0]]), grid[:3] * [1, 1.1, 1.3]):
        kernel, _ = inverse_operator(
            Inverse(method="loreta"), gain[:, : len(points)], covariance, points
        )
        assert np.isfinite(kernel).all()


@pytest.mark.parametrize("theirs", ["eLORETA", "sLORETA", "MNE"])
def test_sources_along_the_cortexs_normals_equal_mnes_fixed_ones(problem, theirs):
    forward, identity, covariance = problem
    points = forward["source_rr"]
    cortex = np.column_stack([np.arange(len(points)) % 2, np.arange(len(points))])
    normals = cortical_normals(cortex)
    leadfield = Leadfield(points, forward["sol"]["data"].reshape(32, -1, 3), cortex)
    settings = Inverse(method=theirs.lower(), regularisation=ALPHA, orientation="normal")
    kernel, _ = oriented_operator(settings, leadfield, covariance)

    sources = mne.setup_volume_source_space(pos={"rr": points, "nn": normals})
    sphere = mne.make_sphere_model("auto", "auto", identity.info)
    forward = mne.make_forward_solution(identity.info, None, sources, sphere)
    noise = mne.make_ad_hoc_cov(identity.info)
    inverse = mne.minimum_norm.make_inverse_operator(
        identity.info, forward, noise, depth=None, fixed=True, use_cps=False
    )
    fixed = mne.minimum_norm.apply_inverse(identity, inverse, ALPHA, theirs).data.T
    expected = fixed[..., None] * normals
    if theirs == "sLORETA":
        kernel = kernel * np.linalg.norm(expected) / np.linalg.norm(kernel)
    assert np.linalg.norm(kernel - expected) < 1e-3 * np.linalg.norm(expected)
    # An ROI of one such source has one direction, and must not blow the others up.
    rows = moment_rows(kernel, leadfield.gain, np.array([5]))
    assert np.linalg.matrix_rank(rows, 1e-6 * np.abs(rows).max()) == 1


def test_the_normals_are_mnes_and_a_head_without_a_cortex_has_none(problem):
    white = load_fsaverage("fsaverage5")["white_matter"].parts["right"]
    surface = {"rr": white.coordinates.astype(float), "tris": white.faces}
    expected = mne.surface.complete_surface_info(surface)["nn"]
    ours = cortical_normals(np.column_stack([np.ones(100, int), np.arange(100)]))
    np.testing.assert_allclose(ours, expected[:100], atol=1e-6)
    volume = Leadfield(np.zeros((1, 3)), np.ones((32, 1, 3)))
    with pytest.raises(InputError, match="--sources surface"):
        oriented_operator(Inverse(orientation="normal"), volume, problem[2])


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
