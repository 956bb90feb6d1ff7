import mne
import numpy as np
import pytest

from closedloop.eeg.electrodes.montages import builtin_montage
from closedloop.errors import InputError
from closedloop.head.cap.coregistration import place
from closedloop.head.eloreta import eloreta
from closedloop.head.leadfield import template_leadfield
from closedloop.head.roi import main_axis, moment_rows, sources_in
from closedloop.protocol.tables.rois import Roi
from closedloop.simulation.sphere import sphere_gain

LABELS = list(builtin_montage("biosemi64").electrodes)


@pytest.fixture(scope="module")
def head():
    leadfield = template_leadfield(place(LABELS, None))
    gain = leadfield.gain.astype(float)
    return leadfield.points, gain, eloreta(gain)


def peaks(kernel, fields):
    power = (fields.T @ kernel.reshape(len(kernel), -1)).reshape(len(fields.T), -1, 3) ** 2
    return power.sum(axis=2).argmax(axis=1)


def test_every_noise_free_dipole_is_found_exactly(head):
    points, gain, kernel = head
    moments = np.random.default_rng(0).normal(size=points.shape)
    fields = np.einsum("csk,sk->cs", gain, moments)
    found = np.concatenate([peaks(kernel, part) for part in np.array_split(fields, 16, axis=1)])
    np.testing.assert_array_equal(found, np.arange(len(points)))


def test_dipoles_of_another_head_model_are_found_nearby(head):
    points, _, kernel = head
    sites = np.array([[0, -88, 8], [-38, -20, 58], [38, -20, 58], [-58, -32, 6], [0, 50, 20]]) / 1e3
    fields = np.einsum("csk,sk->cs", sphere_gain(place(LABELS, None), sites), sites)
    assert np.linalg.norm(points[peaks(kernel, fields)] - sites, axis=1).max() < 0.02


def test_the_operator_equals_mnes():
    info = mne.create_info(LABELS, 100, "eeg").set_montage("biosemi64")
    sphere = mne.make_sphere_model("auto", "auto", info)
    grid = mne.setup_volume_source_space(pos=25.0, sphere=sphere, exclude=10)
    forward = mne.make_forward_solution(info, None, grid, sphere)
    identity = mne.EvokedArray(np.eye(64), info).set_eeg_reference(projection=True)
    noise = mne.make_ad_hoc_cov(identity.info)
    inverse = mne.minimum_norm.make_inverse_operator(identity.info, forward, noise, depth=None)
    options = {"method_params": {"force_equal": False, "eps": 1e-8, "max_iter": 60}}
    theirs = mne.minimum_norm.apply_inverse(identity, inverse, 0.05, "eLORETA", "vector", **options)
    ours = eloreta(forward["sol"]["data"].reshape(64, -1, 3)).transpose(1, 2, 0)
    assert np.linalg.norm(ours - theirs.data) < 1e-3 * np.linalg.norm(ours)


def test_a_moment_spread_over_an_roi_reads_as_itself(head):
    points, gain, kernel = head
    sources = sources_in("m1", Roi(mni_mm=(-38, -20, 58)), points)
    moment = np.array([3e-9, -1e-9, 8e-9])
    field = gain[:, sources].mean(axis=1) @ moment
    np.testing.assert_allclose(field @ moment_rows(kernel, gain, sources), moment)


@pytest.mark.parametrize("sign", [1, -1])
def test_an_rois_sign_points_out_of_the_head(sign):
    moments = sign * np.outer(np.sin(np.arange(100)), [0.1, 1, 0])
    assert main_axis(moments, Roi(mni_mm=(0, -88, 8)))[1] < -0.9


def test_an_roi_outside_the_brain_is_refused(head):
    with pytest.raises(InputError, match="outside the brain"):
        sources_in("nose", Roi(mni_mm=(0, 110, -30)), head[0])
