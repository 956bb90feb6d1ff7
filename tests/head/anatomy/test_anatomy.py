"""Heads from images. The synthetic T1 is the MNI brain, bent and tilted, within known shells."""

import json
import shutil
from dataclasses import replace

import mne
import nibabel
import numpy as np
import pytest
from nilearn.datasets import load_mni152_template
from scipy import ndimage
from scipy.io import loadmat
from scipy.spatial import KDTree
from scipy.spatial.transform import Rotation

from closedloop.errors import InputError
from closedloop.head import bem
from closedloop.head.anatomy import segmentation, shapes
from closedloop.head.anatomy.image import Volume, read_t1
from closedloop.head.anatomy.registration import register
from closedloop.head.loading import load_head
from closedloop.head.mesh import sphere_mesh
from closedloop.head.warp import carry
from closedloop.tools.heads.make import make_head
from tests.kit.machine import public_data

TURN = Rotation.from_euler("xyz", [25, -10, 15], degrees=True).as_matrix()
MIDDLE_MM = np.array([30.0, -40, 60])
# Left-handed, with its axes out of order and its voxels not cubic.
AFFINE = np.array([[0, 0, 2.4, -66], [2, 0, 0, -156], [0, -2, 0, 166], [0, 0, 0, 1]])
GRID = (116, 108, 80)


def true_mni(points_mm):
    mni = (points_mm - MIDDLE_MM) @ TURN / [0.88, 0.93, 0.9]
    mni[..., 0] += 4 * np.cos(mni[..., 1] / 30)
    return mni + np.array([0, -18, 10])


def dice(first, second):
    return 2 * (first & second).sum() / (first.sum() + second.sum())


def save(path, values, affine=AFFINE):
    nibabel.Nifti1Image(np.asarray(values, np.float32), affine).to_filename(path)
    return path


@pytest.fixture(scope="module")
def phantom():
    mni = load_mni152_template(resolution=1)
    places = true_mni(carry(AFFINE, np.moveaxis(np.indices(GRID), 0, -1)))
    brain = Volume(mni.get_fdata(), mni.affine).at(places)
    sizes = (2, 2, 2.4)
    swollen = ndimage.distance_transform_edt(brain < 0.3, sizes) <= 10
    height = ndimage.distance_transform_edt(
        ndimage.distance_transform_edt(swollen, sizes) <= 10, sizes
    )
    labels = (height < 16).astype(int) + (height < 9) + (height < 3)
    values = np.choose(labels, [0, 0.9, 0.08, np.maximum(brain, 0.15)])
    values *= np.linspace(0.75, 1.25, GRID[0])[:, None, None]
    noise = np.random.default_rng(0).normal(0, 0.03, (2, *GRID))
    return 700 * np.hypot(values + noise[0], noise[1]), labels


@pytest.fixture(scope="module")
def fit(phantom, tmp_path_factory):
    return register(read_t1(save(tmp_path_factory.mktemp("t1") / "t1.nii", phantom[0])).volume)


@pytest.fixture(scope="module")
def quick(fit):
    """Coarse meshes, and one registration for every image on the phantom's grid."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(bem, "VERTICES", (200, 200, 400))
        patch.setattr(shapes, "register", lambda volume: fit)
        yield patch


@pytest.fixture(scope="module")
def folder(phantom, quick, tmp_path_factory):
    scratch = tmp_path_factory.mktemp("head")
    make_head(save(scratch / "t1.nii", phantom[0]), out=scratch / "a&b")
    return scratch / "a&b"


def to_t1(folder, points):
    return carry(np.array(json.loads((folder / "head.json").read_text())["head_to_t1_mm"]), points)


def test_tissues_are_found_on_the_images_own_grid(folder, phantom):
    tissues = nibabel.load(folder / "tissues.nii.gz")
    np.testing.assert_allclose(tissues.affine, AFFINE, atol=1e-5)
    for label in (1, 2, 3):
        assert dice(tissues.get_fdata() >= label, phantom[1] >= label) > 0.95


def test_mni_coordinates_land_where_the_brain_was_bent_to(folder):
    made = load_head(folder)
    found = true_mni(to_t1(folder, made.from_mni(made.sources_mni) * 1e3))
    assert np.linalg.norm(found - made.sources_mni * 1e3, axis=1).mean() < 1.5
    assert made.individual
    assert made.fiducials["lpa"][0] < -0.05 < 0.05 < made.fiducials["rpa"][0]


def test_the_page_is_escaped_and_stands_alone(folder):
    page = (folder / "report.html").read_text("utf-8")
    assert "a&amp;b" in page
    assert page.count("src=") == page.count('src="data:image/png') == 3


def test_a_head_is_never_overwritten(folder):
    with pytest.raises(InputError, match="never overwritten"):
        make_head(template=True, out=folder)


@pytest.mark.parametrize(
    ("change", "cause"), [({"format": 3}, "format 3"), ({"identity": "other"}, "damaged")]
)
def test_a_head_that_cannot_be_trusted_is_refused(folder, tmp_path, change, cause):
    shutil.copy(folder / "head.npz", tmp_path)
    facts = json.loads((folder / "head.json").read_text())
    (tmp_path / "head.json").write_text(json.dumps(facts | change))
    with pytest.raises(InputError, match=cause):
        load_head(tmp_path)


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda values: np.stack([values, values], axis=-1), "4-D"),
        (lambda values: values[:, :40], "cropped"),
        (lambda values: values[:, :, 40], "single slice"),
        (np.zeros_like, "blank"),
    ],
)
def test_an_unusable_image_is_refused_by_cause(phantom, tmp_path, spoil, cause):
    with pytest.raises(InputError, match=cause):
        make_head(save(tmp_path / "t1.nii", spoil(phantom[0])), out=tmp_path / "head")
    assert not (tmp_path / "head").exists()


def test_an_image_without_an_orientation_is_refused(phantom, tmp_path):
    with pytest.raises(InputError, match="left can't be told from right"):
        read_t1(save(tmp_path / "t1.nii", phantom[0], affine=None))


def test_a_skull_stripped_image_is_refused(phantom, fit):
    inside = Volume((phantom[1] == 3) * 1.0, AFFINE).at(carry(fit.to_scan, fit.even.points()))
    stripped = Volume(fit.even.values * inside, fit.even.affine)
    with pytest.raises(InputError, match="skull-stripped"):
        segmentation.segment("t1", replace(fit, even=stripped))


def test_an_image_without_its_crown_is_refused(fit):
    lower = Volume(fit.even.values[:, :, :-24], fit.even.affine)
    with pytest.raises(InputError, match="cropped"):
        segmentation.segment("t1", replace(fit, even=lower))


def write_subject(subject, phantom, depths):
    """With surfaces around the phantom's labels, in the order scalp, outer and inner skull."""
    (subject / "mri").mkdir()
    (subject / "bem").mkdir()
    image = nibabel.MGHImage(phantom[0].astype(np.float32), AFFINE)
    image.to_filename(subject / "mri" / "T1.mgz")
    to_surface = image.header.get_vox2ras_tkr() @ np.linalg.inv(AFFINE)
    directions, triangles = sphere_mesh(1500)
    rays = MIDDLE_MM + directions[:, None] * np.arange(0, 130, 0.5)[:, None]
    written = []
    for name, depth in zip(("outer_skin", "outer_skull", "inner_skull"), depths, strict=True):
        inside = Volume((phantom[1] >= depth).astype(float), AFFINE).at(rays) > 0.5
        written.append(MIDDLE_MM + directions * inside.sum(axis=1)[:, None] / 2)
        mne.write_surface(
            subject / "bem" / f"{name}.surf", carry(to_surface, written[-1]), triangles
        )
    return written


def test_a_freesurfer_subject_keeps_its_own_surfaces(phantom, quick, tmp_path):
    written = write_subject(tmp_path, phantom, (1, 2, 3))
    shape = shapes.of_freesurfer(tmp_path, (300, 300, 400))
    for theirs, ours in zip(written, shape.layers, strict=True):
        # Their vertices are 8 mm apart.
        assert KDTree(theirs).query(carry(shape.to_scan, ours.vertices * 1e3))[0].mean() < 4
        radii = [
            np.linalg.norm(each - MIDDLE_MM, axis=1).mean()
            for each in (theirs, carry(shape.to_scan, ours.vertices * 1e3))
        ]
        assert radii[1] == pytest.approx(radii[0], abs=1)


def test_surfaces_that_cross_are_refused(phantom, tmp_path):
    write_subject(tmp_path, phantom, (1, 3, 2))
    with pytest.raises(InputError, match=r"cross: the inner skull .* beyond the outer skull"):
        make_head(freesurfer=tmp_path, out=tmp_path / "head")


def test_colin_agrees_with_fieldtrips_segmentation():
    truth = loadmat(public_data("mri/standard_seg.mat"), simplify_cells=True)["mri"]["seg"]
    scan = read_t1(public_data("mri/ch2.nii.gz"))
    fit = register(scan.volume)
    labels = segmentation.label_tissues(scan, fit, segmentation.segment(scan.name, fit))
    for label in (1, 2, 3):
        assert dice(labels >= label, truth >= label) >= 0.93
