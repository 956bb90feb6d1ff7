"""`make_head` with finite elements, on coarse voxels and with the registration known."""

import json
import shutil
from dataclasses import replace

import nibabel
import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from closedloop.errors import InputError
from closedloop.head import bem, template
from closedloop.head.anatomy import shapes
from closedloop.head.anatomy.registration import Registration
from closedloop.head.cap.placement import from_template
from closedloop.head.fem import building, spline
from closedloop.head.fem.loading import conductor_of
from closedloop.head.leadfield import source_grid
from closedloop.head.loading import load_head
from closedloop.head.model import Surface
from closedloop.head.prepared import NamedGain, write_head
from closedloop.head.tissues import labelled, refining, warping
from closedloop.head.tissues.volume import CODES, MILLI, look_up
from closedloop.head.warp import Warp, carry
from closedloop.tools.heads import make
from testbench.rigs.needs import need_module
from testbench.truths.layered_sphere import errors
from tests.head.anatomy.test_leadfields import NAMES, cap

TO_SCAN = np.eye(4)
TO_SCAN[:3] = np.column_stack([Rotation.from_rotvec([0.3, 0.2, -0.4]).as_matrix(), [20, -30, 9]])
SIMNIBS = {"white": 1, "grey": 2, "csf": 3, "skull": 4, "skin": 5}
HOLE_MM = np.array([60, -20, 55])


@pytest.fixture(scope="module")
def tissues():
    """The template's."""
    need_module("pyamg", "anatomy")
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(refining, "FINE_M", 0.002)
        patch.setattr(building, "VOXEL_MM", 5.0)
        patch.setattr(spline, "SITES", 64)
        made = refining._template()
        patch.setattr(refining, "of_template", lambda: made)
        yield made


def in_scan(values, tissues):
    return nibabel.Nifti1Image(values, TO_SCAN @ np.linalg.inv(MILLI) @ tissues.to_head)


def at(conductor, volume, points):
    return look_up(volume, carry(np.linalg.inv(conductor.to_head), points))


@pytest.fixture(scope="module")
def folder(tissues, tmp_path_factory):
    """Made from the template's tissues as someone's labels, tilted, and with a hole."""
    scratch = tmp_path_factory.mktemp("fem")
    labels = np.array([SIMNIBS.get(name, 0) for name in CODES], np.uint8)[tissues.codes]
    bone = np.argwhere(labels == 4)
    bore = np.linalg.norm(carry(tissues.to_head, bone) * 1e3 - HOLE_MM, axis=1) < 12
    labels[tuple(bone[bore].T)] = 5
    in_scan(labels, tissues).to_filename(scratch / "labels.nii")
    (scratch / "own.toml").write_text('base = "simnibs"\n[s_per_m]\nskin = 0.3\nfat = 0.1')
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(labelled, "register", lambda seen: Registration(Warp(), TO_SCAN, seen, 1, 0))
        options = {"labels": scratch / "labels.nii", "tissues": scratch / "own.toml"}
        make.make_head(out=scratch / "head", solver="fem", **options)
    return scratch / "head"


def test_the_head_serves_any_cap_much_as_the_bem_does(folder):
    head = load_head(folder)
    leadfield = from_template(cap(), head).leadfield(NAMES, head)
    assert head.individual
    assert set(map(tuple, leadfield.points)) <= set(map(tuple, source_grid()))
    deep = np.flatnonzero(np.linalg.norm(leadfield.points - template.CENTRE, axis=1) < 0.05)[::20]
    layers = bem.solve(template.layers((150, 150, 300)), bem.Conductivities(scalp=0.3))
    theirs = bem.StoredSolution.of(layers).gain(cap(), leadfield.points[deep])
    rdm, magnitude = errors(leadfield.gain[:, deep], theirs)
    assert np.median(rdm) < 0.25
    assert 0.7 < np.median(magnitude) < 1.4


def test_the_hole_and_an_idle_conductivity_are_told(folder):
    hole, idle = json.loads((folder / "head.json").read_text("utf-8"))["caveats"]
    assert "has a hole, where current leaks" in hole
    assert "(right, top)" in hole
    assert "fat changed nothing" in idle
    page = (folder / "report.html").read_text("utf-8")
    assert "current leaks" in page
    assert page.count('src="data:image/png') == 2


def test_the_three_layers_are_stored_on_the_labels_grid(folder, tissues):
    stored = nibabel.load(folder / "tissues.nii.gz")
    np.testing.assert_allclose(stored.affine, in_scan(tissues.codes, tissues).affine, atol=1e-4)
    assert (stored.get_fdata() != tissues.layers()).mean() < 0.001


def test_sources_lie_in_the_grey_matter_of_the_heads_own_conductor(folder):
    conductor = conductor_of(folder, building.VOXEL_MM)
    assert at(conductor, conductor.grey, load_head(folder).sources.points).all()
    assert 0.3 in conductor.conductivity


def test_a_bem_head_is_refined_in_its_own_frame(folder, tmp_path):
    head = load_head(folder)
    old = replace(head, conductor=bem.StoredSolution(*np.zeros((3, 1, 3))))
    s_per_m = {"scalp": 0.5, "skull": 0.02, "brain": 0.25}
    write_head(old, tmp_path, {"s_per_m": s_per_m, "head_to_t1_mm": TO_SCAN.tolist()})
    assert json.loads((tmp_path / "head.json").read_text("utf-8"))["format"] == 1
    with pytest.raises(InputError, match=r"tissues\.nii\.gz or head\.json is missing"):
        conductor_of(tmp_path, 5)
    shutil.copy(folder / "tissues.nii.gz", tmp_path)
    conductor = conductor_of(tmp_path, 5)
    # The thalamus, the centrum semiovale, and the scalp at the vertex.
    places = np.array([[8, -18, 6], [-26, -12, 34], [0, -20, 99]]) / 1e3
    assert at(conductor, conductor.conductivity, places).tolist() == [0.25, 0.1429, 0.5]


def test_an_imported_forward_solution_has_no_conductor(folder, tmp_path):
    imported = NamedGain(np.array(["Cz"]), np.zeros((1, 1, 3)))
    write_head(replace(load_head(folder), conductor=imported), tmp_path, {})
    with pytest.raises(InputError, match="no anatomy"):
        conductor_of(tmp_path, 5)


def test_warped_labels_follow_the_brain_and_meet_the_scalp(tissues):
    model, shrunk = shapes.of_template((200, 200, 200)), np.diag([0.85, 0.95, 0.9, 1])

    def moved(surface, outward_m):
        points = carry(shrunk, surface.vertices)
        offsets = points - template.CENTRE
        away = np.linalg.norm(offsets, axis=1, keepdims=True)
        return Surface(points + outward_m * offsets / away, surface.triangles)

    # A T1 that shows nothing leaves the outline to the scalp, here 5 mm thicker than the model's.
    person = replace(
        model,
        scalp=moved(model.scalp, 0.005),
        layers=[moved(each, 0) for each in model.layers],
        warp=Warp(shrunk),
        to_scan=TO_SCAN,
        tissues=nibabel.Nifti1Image(np.zeros((2, 2, 2), np.uint8), np.eye(4)),
        findings=[""],
    )
    shape, carried = warping.warped(model, tissues, person)
    grey = carry(tissues.to_head, np.argwhere(tissues.mask("grey")))
    assert at(carried, carried.mask("grey"), carry(shrunk, grey)).mean() > 0.9
    assert at(carried, carried.mask("skin"), moved(model.scalp, 0.003).vertices).mean() > 0.9
    assert float(shape.findings[-1].split()[6]) == pytest.approx(5, abs=0.5)


def test_a_warp_is_undone_by_its_inverse():
    grid = np.indices((30, 30, 30))
    to_grid = np.diag([200, 200, 200, 1.0])
    warp = Warp(MILLI @ TO_SCAN @ np.diag([900, 1100, 950, 1]), 0.004 * np.sin(grid / 4), to_grid)
    points = np.random.default_rng(0).uniform(0.02, 0.12, (50, 3))
    np.testing.assert_allclose(warp.inverted()(warp(points)), points, atol=1e-4)


def test_brightness_outweighs_the_template_within_the_brain():
    rng = np.random.default_rng(0)
    truth = rng.integers(0, 3, 3000)
    hinted = np.where(rng.random(3000) < 0.7, truth, rng.integers(0, 3, 3000))
    brightness = np.array([0.25, 0.65, 1])[truth] + rng.normal(0, 0.05, 3000)
    found = refining._posteriors(0.1 + 0.7 * np.eye(3)[:, hinted], brightness).argmax(axis=0)
    assert (found == truth).mean() > 0.98


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"labels": "a.nii", "solver": "mne"}, "Add --solver fem"),
        ({"labels": "a.nii", "template": True}, "goes alone"),
        ({"labels": "a.nii"}, "no labelled volume"),
        ({"template": True, "tissues": "mida"}, "Add --labels"),
        ({"template": True, "tissues": "charm"}, "neither a file nor"),
        ({"template": True, "skull_s_per_m": 0.02}, "from --tissues"),
    ],
)
def test_options_that_would_be_ignored_are_refused(tmp_path, options, cause):
    need_module("pyamg", "anatomy")
    with pytest.raises(InputError, match=cause):
        make.make_head(out=tmp_path / "head", **{"solver": "fem"} | options)
