"""Finite elements against closed forms: Ohm's law, and the series for concentric spheres."""

from dataclasses import replace

import mne
import numpy as np
import pytest
from scipy import ndimage

from closedloop.errors import InputError
from closedloop.head import bem
from closedloop.head.fem import multigrid, reciprocity, spline
from closedloop.head.fem.building import VOXEL_MM
from closedloop.head.fem.conductor import Conductor
from closedloop.head.fem.meshing import coarsened, conductor_from
from closedloop.head.fem.solver import Solver
from closedloop.head.mesh import sphere_mesh, unit
from closedloop.head.template import CENTRE
from closedloop.head.tissues import skull
from closedloop.head.tissues.table import S_PER_M
from closedloop.head.tissues.volume import CODES
from closedloop.head.warp import Warp, carry
from testbench.rigs.needs import need_module
from testbench.truths.layered_sphere import as_tissues, errors, series

RADII, NAMES = (0.078, 0.080, 0.086, 0.092), ["grey", "csf", "skull", "skin"]
SIGMAS = [S_PER_M[name] for name in NAMES]
DIRECTIONS = sphere_mesh(40)[0]


@pytest.fixture(autouse=True)
def _pyamg():
    need_module("pyamg", "anatomy")


def test_the_series_is_mnes_sphere_model():
    electrodes, points = sphere_mesh(30)[0] * RADII[-1], DIRECTIONS * 0.06
    relative = np.divide(RADII, RADII[-1])
    spheres = mne.make_sphere_model(
        (0, 0, 0), RADII[-1], relative_radii=relative, sigmas=SIGMAS, verbose="error"
    )
    theirs = bem.forward_gain(electrodes, points, spheres)
    rdm, magnitude = errors(series(electrodes, points, RADII, SIGMAS), theirs)
    assert rdm.max() < 0.01
    np.testing.assert_allclose(magnitude, 1, atol=0.01)


def test_spheres_give_the_series():
    fine, electrodes = as_tissues(RADII, NAMES), sphere_mesh(12)[0] * RADII[-1]
    conductor = conductor_from(fine, coarsened(fine, VOXEL_MM), S_PER_M)
    points = np.concatenate([DIRECTIONS * RADII[0] * each for each in (0.3, 0.7, 0.9)])
    gain = reciprocity.gain(conductor, electrodes, points)
    rdm, magnitude = errors(gain, series(electrodes, points, RADII, SIGMAS))
    assert np.median(rdm[:, -len(DIRECTIONS) :]) < 0.05
    np.testing.assert_allclose(magnitude, 1, atol=0.1)


@pytest.fixture
def bar():
    """Of two materials in series, with voxels of 1 × 2 × 3 mm, mirrored and turned."""
    conductivity = np.full((20, 6, 6), 0.5)
    conductivity[10:] = 0.1
    to_head = np.array([[0, 2, 0, 5], [0.6, 0, 2.4, 0], [0.8, 0, -1.8, 9], [0, 0, 0, 1e3]]) / 1e3
    conductor = Conductor(conductivity, conductivity == 0.5, conductivity > 0, to_head)
    solver = Solver(conductor)
    shares = np.outer(*[[0.5, 1, 1, 1, 1, 1, 0.5]] * 2) / 36
    currents = np.zeros(len(solver.nodes))
    currents[solver.numbers[0]], currents[solver.numbers[-1]] = 1e-3 * shares, -1e-3 * shares
    return conductor, solver, currents


def test_a_bar_obeys_ohms_law(bar):
    conductor, solver, currents = bar
    density = 1e-3 / (0.012 * 0.018) * np.array([0, 0.6, 0.8])
    field = solver.field(solver.potentials(currents))
    np.testing.assert_allclose(field, density / conductor.conductivity[..., None], atol=1e-2)


def test_a_dipole_at_a_border_takes_grey_matters_field(bar):
    conductor, solver, currents = bar
    border = carry(conductor.to_head, np.array([[9.45, 2.2, 3.1], [10.6, 2, 3], [15, 2, 3]]))
    points, near = reciprocity.into_grey(conductor, border, 0.003)
    assert near.tolist() == [True, True, False]
    np.testing.assert_array_equal(points[0], border[0])
    slopes = reciprocity._dipoles(conductor, solver, points) @ solver.potentials(currents)
    in_grey = 1e-3 / (0.012 * 0.018) / 0.5
    np.testing.assert_allclose(np.linalg.norm(slopes.reshape(3, 3), axis=1), in_grey, rtol=1e-3)


def test_no_answer_is_better_than_a_wrong_one(bar, monkeypatch):
    conductor, solver, currents = bar
    with pytest.raises(ValueError, match="sum to zero"):
        solver.potentials(np.abs(currents))
    with pytest.raises(ValueError, match="one piece"):
        Solver(replace(conductor, conductivity=conductor.conductivity * (np.arange(6) != 3)))
    monkeypatch.setattr(multigrid, "_MOST_STEPS", 2)
    with pytest.raises(InputError, match="did not converge"):
        solver.potentials(currents)


def test_the_spline_gives_the_series_between_its_sites():
    scalp, points = sphere_mesh(4000)[0] * RADII[-1], sphere_mesh(200)[0] * 0.9 * RADII[0]
    sites = spline.choose_sites(scalp + CENTRE, points + CENTRE, spline.SITES) - CENTRE
    electrodes, points = sphere_mesh(90)[0][:64] * RADII[-1], points[:120:8]
    solved = spline.ScalpSpline(sites, series(sites, points, RADII, SIGMAS))
    rdm, _ = errors(solved.gain(electrodes, points), series(electrodes, points, RADII, SIGMAS))
    assert rdm.max() < 0.02


def leaks(tissues):
    """Where a voxel inside the skull shares a node with soft tissue or air outside it."""
    outside = ~tissues.inside & ~tissues.mask("skull")
    found = tissues.inside & ndimage.binary_dilation(outside, np.ones((3, 3, 3)))
    return carry(tissues.to_head, np.argwhere(found))


def drilled(*holes):
    """A small head, with dura that is labelled skin. Each hole is a direction and a radius."""
    head = as_tissues((0.030, 0.032, 0.034, 0.037, 0.043), ["grey", "csf", "skin", "skull", "skin"])
    points = carry(head.to_head, np.moveaxis(np.indices(head.codes.shape), 0, -1))
    for direction, radius_m in holes:
        axis = unit(np.array(direction, float))
        bore = (np.linalg.norm(np.cross(points, axis), axis=-1) < radius_m) & (points @ axis > 0)
        head.codes[bore & head.mask("skull")] = CODES["skin"]
    return head


@pytest.mark.parametrize("voxel_mm", [2, 3, 5])
def test_coarse_voxels_open_no_hole_in_a_thin_skull(voxel_mm):
    coarse = coarsened(drilled(), voxel_mm)
    assert not len(leaks(coarse))
    assert coarse.mask("grey").sum() * voxel_mm**3 == pytest.approx(4.19 * 30**3, rel=0.1)


def test_a_skull_thinner_than_its_voxels_keeps_its_resistance():
    fine = as_tissues((0.034, 0.037, 0.05), ["grey", "skull", "skin"])
    # Far better conductors on both sides leave the shell as all of the resistance.
    conductor = conductor_from(fine, coarsened(fine, 4), {"grey": 100, "skull": 0.01, "skin": 100})
    solver = Solver(conductor)
    currents = np.zeros(len(solver.nodes))
    away = np.linalg.norm(solver.nodes, axis=1)
    currents[away < 0.02], currents[away > 0.049] = (
        1 / (away < 0.02).sum(),
        -1 / (away > 0.049).sum(),
    )
    shell_ohm = (1 / 0.034 - 1 / 0.037) / (4 * np.pi * 0.01)
    assert currents @ solver.potentials(currents) == pytest.approx(shell_ohm, rel=0.07)


@pytest.mark.parametrize("close", [False, True])
def test_a_hole_is_measured_and_the_foramen_magnum_is_natural(close):
    head = drilled(((-1, 0, 1), 0.006), ((0, 0, -1), 0.01), ((1, 0, 0), 0.001))
    tissues, (hole,), floor_mm2 = skull.enclose(head.codes, head.to_head, Warp(), close)
    assert hole.area_mm2 == pytest.approx(np.pi * 6**2, rel=0.2)
    np.testing.assert_allclose(hole.mni_mm, 35.5 * unit(np.array([-1, 0, 1])), atol=2.5)
    assert "left" in str(hole)
    assert floor_mm2 == pytest.approx(np.pi * 10**2, rel=0.2)
    assert (tissues.inside != head.inside).sum() < 0.02 * head.inside.sum()

    x, _, z = leaks(coarsened(tissues, 2)).T
    assert (z < -0.025).any()
    assert (z > 0.015).any() != close
    assert not (x > 0.025).any()
