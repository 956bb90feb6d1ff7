"""Pads on the scalp, and their field against what is known without the finite elements."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial import ConvexHull

import closedloop
from closedloop import InputError
from closedloop.field.footprints import footprints, wrapped
from closedloop.field.solver import field_in, solve_field
from closedloop.field.strengths import strengths_of
from closedloop.head.cap.scalp_fit import Scalp
from closedloop.head.loading import TemplateHead
from closedloop.head.mesh import sphere_mesh
from closedloop.head.model import Surface
from closedloop.head.template import CENTRE
from closedloop.protocol.base import load
from closedloop.protocol.schema import Protocol
from closedloop.protocol.tables.pads import Pad, shares
from closedloop.protocol.tables.rois import Roi
from testbench.measures import fields
from testbench.rigs.needs import need_module

CZ, OZ = {"site": "Cz", "size_mm": 20}, {"site": "Oz", "size_mm": 20}
REST = {"blocks": [{"kind": "rest"}]}


@pytest.mark.parametrize(
    ("pads", "message"),
    [
        ([CZ], "two or more"),
        ([CZ, OZ | {"site": "Ozz"}], "pads #2: 'Ozz' is no 10-05 site. Did you mean 'Oz'"),
        ([CZ, CZ | {"site": "CPz", "size_mm": 60}], r"#1 \(Cz\) and #2 \(CPz\) overlap"),
        ([CZ, OZ | {"size_mm": [5, 7]}], "pads #2.size_mm: give millimetres"),
        ([CZ, OZ | {"mni_mm": [0, -115, 15]}], "either site"),
        ([CZ, {"mni_mm": [-38, -20, 58], "size_mm": 20}], r"-38, -20, 58 is 2\d mm from the scalp"),
        ([CZ | {"share": 1}, OZ], "Oz has no share"),
        ([CZ | {"share": 1}, OZ | {"share": -0.5}], "negative ones to -0.5"),
    ],
)
def test_a_mistake_in_the_pads_is_refused_by_name(pads, message):
    with pytest.raises(InputError, match=message):
        closedloop.check(REST | {"pads": pads})


def test_shares_cancel_exactly():
    assert shares(fields.RING) == [1, -0.25, -0.25, -0.25, -0.25]
    thirds = [Pad(**CZ, share=share) for share in (0.33, 0.33, -1, 0.33)]
    assert shares(thirds) == pytest.approx([1 / 3, 1 / 3, -1, 1 / 3], abs=1e-12)


def test_a_protocol_without_pads_is_stored_as_ever():
    assert "pads" not in load(Protocol, "alpha-tacs").to_toml()


def test_a_pad_keeps_its_size_on_a_curved_scalp():
    rays, triangles = sphere_mesh(4000)
    ball, top = Scalp(Surface(CENTRE + 0.08 * rays, triangles)), CENTRE + np.array([0, 0, 0.08])
    points = wrapped((40, 100), CENTRE + np.array([0.08, 0, 0]), top, ball) - CENTRE
    arcs_mm = 80 * np.ptp(np.arctan2(points[:, 1:], points[:, :1]), axis=0)
    assert arcs_mm[1] == pytest.approx(100, abs=3)
    assert 1e3 * np.ptp(points[:, 1]) == pytest.approx(40, abs=3)
    disc = wrapped(20, top, top, ball)
    assert 1e6 * ConvexHull(disc[:, :2]).volume == pytest.approx(np.pi * 10**2, rel=0.15)


@pytest.fixture(scope="module")
def sphere():
    need_module("pyamg", "anatomy")
    return fields.sphere(4)


def test_in_a_layered_sphere_it_is_the_closed_forms(sphere):
    ratios, angles = fields.against_sphere(sphere)
    assert np.abs(ratios - 1).max() < 0.1
    assert np.median(angles) < 1


def test_all_of_the_current_crosses_between_the_pads(sphere):
    assert fields.crossing_ma(sphere, fields.caps(), 0.05)[0] == pytest.approx(1, abs=1e-3)


def test_a_pad_beyond_the_model_is_refused(sphere):
    top, side = fields.caps()
    with pytest.raises(InputError, match="beyond the modelled head"):
        solve_field(sphere, [top, replace(side, points=1.3 * side.points)])


def test_the_bundled_example_agrees_with_the_bem_and_with_intracranial_recordings():
    need_module("pyamg", "anatomy")
    head = TemplateHead()
    pads = footprints(load(Protocol, "alpha-tacs-field").pads, head)
    field = field_in(None, pads)
    # The BEM has no fluid to shunt the current, nor white matter to crowd it.
    ratios, angles = fields.against_bem(field, pads)
    assert 0.55 < np.median(ratios) < 1
    assert np.median(angles) < 15
    found = strengths_of(field, head, {"back": Roi(name="occipital")})
    # Huang et al. 2017 found up to 0.8 V/m at 2 mA, which is 0.2 V/m peak at 1 mA pp.
    assert 0.2 / 3 < found.grey_matter.max_peak_v_per_m < 0.2
    assert found.rois["back"].outward_peak_v_per_m > 0.7 * found.rois["back"].mean_peak_v_per_m
