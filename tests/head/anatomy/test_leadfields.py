"""Prepared leadfields, against MNE's direct solution and the closed form for spheres."""

import mne
import numpy as np
import pytest

from closedloop.eeg.electrodes.montages import standard_positions
from closedloop.errors import InputError
from closedloop.head import bem, template
from closedloop.head.anatomy.shapes import Shape
from closedloop.head.anatomy.sources import place_sources
from closedloop.head.loading import load_head
from closedloop.head.mesh import sphere_mesh, unit
from closedloop.head.model import Surface
from closedloop.head.prepared import SourceSpace
from closedloop.head.warp import Warp, carry
from closedloop.tools.heads import make
from testbench.rigs.needs import need_module

NAMES = ["Fp1", "Fp2", "F7", "Fz", "F8", "T7", "C3", "Cz", "C4", "T8", "P7", "Pz", "P8", "O1", "O2"]
POINTS = template.CENTRE + 0.04 * sphere_mesh(20)[0]


def cap():
    return template.onto_scalp(np.array([standard_positions()[name] for name in NAMES]))


def relative_error(ours, theirs):
    ours, theirs = (gain - gain.mean(axis=0) for gain in (ours, theirs))
    return np.linalg.norm(ours - theirs) / np.linalg.norm(theirs)


@pytest.fixture(scope="module")
def conductor():
    return bem.solve(template.layers((150, 150, 300)), bem.Conductivities())


def test_the_stored_solution_gives_mnes_direct_one(conductor):
    stored = bem.StoredSolution.of(conductor).gain(cap(), POINTS)
    assert relative_error(stored, bem.forward_gain(cap(), POINTS, conductor)) < 0.005


@pytest.mark.parametrize(("solver", "count"), [("mne", 400), ("openmeeg", 160)])
def test_conductivities_give_the_closed_form_on_spheres(tmp_path, monkeypatch, solver, count):
    if solver == "openmeeg":
        need_module("openmeeg", "anatomy")
    directions, triangles = sphere_mesh(count)
    layers = [Surface(template.CENTRE + r * directions, triangles) for r in (0.1, 0.09, 0.08)]
    shape = Shape("spheres", layers, layers[0], template.fiducials())
    monkeypatch.setattr(make.shapes, "of_template", lambda _: shape)
    monkeypatch.setattr(make, "place_sources", lambda *_: SourceSpace(POINTS, POINTS))
    monkeypatch.setattr(make, "head_page", lambda *_: "")
    values = {"scalp_s_per_m": 0.6, "skull_s_per_m": 0.02, "brain_s_per_m": 0.2}
    make.make_head(template=True, out=tmp_path, solver=solver, **values)

    electrodes = template.CENTRE + 0.1 * unit(cap() - template.CENTRE)
    spheres = mne.make_sphere_model(
        template.CENTRE, 0.1, relative_radii=(0.8, 0.9, 1), sigmas=(0.2, 0.02, 0.6), verbose="error"
    )
    made = load_head(tmp_path)
    exact = bem.forward_gain(electrodes, POINTS, spheres)
    assert relative_error(made.leadfield(NAMES, electrodes).gain, exact) < 0.06
    assert not made.individual
    with pytest.raises(InputError, match="from the scalp"):
        made.leadfield(NAMES, electrodes * 1e3)


def test_cortical_sources_know_their_fsaverage_vertices():
    from nilearn.datasets import load_fsaverage

    sources = place_sources("surface", Warp(), template.layers((50, 50, 200))[2])
    right = sources.cortex[:, 0] == 1
    white = load_fsaverage()["white_matter"].parts["right"].coordinates
    np.testing.assert_allclose(sources.mni[right] * 1e3, white[sources.cortex[right, 1]], atol=1e-3)
    assert len(sources.mni) > 0.95 * 20484


def test_an_imported_forward_solution_is_turned_into_mni_axes(conductor, tmp_path):
    to_head = mne.transforms.get_ras_to_neuromag_trans(**template.fiducials())
    info = mne.create_info(NAMES, 1000.0, "eeg")
    positions = dict(zip(NAMES, carry(to_head, cap()), strict=True))
    info.set_montage(mne.channels.make_dig_montage(positions, coord_frame="head"), verbose="error")
    space = mne.setup_volume_source_space(pos={"rr": POINTS, "nn": unit(POINTS)}, verbose="error")
    trans = mne.Transform("mri", "head", to_head)
    forward = mne.make_forward_solution(info, trans, space, conductor, verbose="error")
    mne.write_forward_solution(tmp_path / "a-fwd.fif", forward, verbose="error")

    summary = make.make_head(forward=tmp_path / "a-fwd.fif", out=tmp_path / "head")
    assert "estimated" in summary["caveats"][0]
    made = load_head(tmp_path / "head")
    leadfield = made.leadfield([name.upper() for name in NAMES[::-1]], cap())
    np.testing.assert_allclose(leadfield.points, POINTS, atol=1e-3)
    assert relative_error(leadfield.gain[::-1], bem.forward_gain(cap(), POINTS, conductor)) < 0.01
    with pytest.raises(InputError, match="has no Oz"):
        made.leadfield(["Oz"], cap()[:1])


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({}, "exactly one"),
        ({"template": True, "t1": "t1.nii"}, "exactly one"),
        ({"template": True, "skull_s_per_m": 10}, "in S/m"),
        ({"template": True, "brain_s_per_m": float("nan")}, "in S/m"),
        ({"template": True, "solver": "openmeg"}, "Did you mean 'openmeeg'"),
        ({"forward": "a-fwd.fif", "skull_s_per_m": 0.02}, "its own conductivities"),
        ({"freesurfer": "nobody"}, "not a FreeSurfer subject"),
    ],
)
def test_options_that_make_no_head_are_refused(tmp_path, options, cause):
    with pytest.raises(InputError, match=cause):
        make.make_head(out=tmp_path / "head", **options)


def test_openmeeg_names_its_extra(tmp_path, monkeypatch):
    monkeypatch.setattr(make, "find_spec", lambda name: None)
    with pytest.raises(InputError, match="'anatomy' extra"):
        make.make_head(template=True, solver="openmeeg", out=tmp_path)
