"""The slices of the brain, judged by their pixels."""

import pickle

import nibabel
import numpy as np
import pytest

from closedloop.console.messages import Region
from closedloop.console.work.anatomy import regions_of, template_anatomy
from closedloop.launch.check import checked_protocol

pytest.importorskip("pyqtgraph")
from PyQt6.QtCore import Qt
from PyQt6.QtTest import QTest

from closedloop.console.plots.sections import Overlay
from closedloop.console.plots.slices import Slices
from testbench.measures.pixels import centre_of, cool, green, pixels_of, warm

X, Y, Z = range(3)
LEFT_M1 = (-38, -20, 58)
# Its x axis runs to the left, as in FSL's templates, so that a flip would show.
TO_MM = np.array([[-2, 0, 0, 90], [0, 2, 0, -126], [0, 0, 2, -72], [0, 0, 0, 1.0]])
VOXELS_MM = np.moveaxis(np.indices((91, 109, 91)), 0, -1) * np.diag(TO_MM)[:3] + TO_MM[:3, 3]
GRID_MM = 6.0 * np.mgrid[-12:13, -18:13, -8:14].reshape(3, -1).T


@pytest.fixture(scope="module")
def anatomy():
    return pickle.loads(pickle.dumps(template_anatomy()))


@pytest.fixture
def slices(qt, anatomy):
    made = Slices()
    made.resize(900, 400)  # a row, with a third of the width for each slice or nearly
    made.show_anatomy(anatomy)
    return made


def at(slices, place_mm, axis):
    point = slices.pixel_of(place_mm, axis)
    return np.array([point.x(), point.y()])


def grey_at(slices, place_mm, axis):
    x, y = at(slices, place_mm, axis).astype(int)
    return pixels_of(slices)[y, x].mean()


def in_slice(slices, mask, axis):
    """The part of a mask of pixels that lies within one slice's columns."""
    left, right = (at(slices, corner, axis)[0] for corner in ((-78, -112, 0), (78, 78, 0)))
    columns = np.arange(mask.shape[1])
    return mask & (left < columns) & (columns < right)


def test_the_template_has_its_landmarks_where_an_atlas_has_them(slices):
    slices.look_at((-4, 2, 20))
    ventricle, white_matter, outside = (-7, 8, 20), (-28, -15, 20), (-75, 60, 20)
    assert grey_at(slices, white_matter, Z) > 150
    slices.look_at((-4, 2, 14))
    assert grey_at(slices, ventricle, Z) < 60
    assert grey_at(slices, outside, Z) == 0


def test_left_is_on_the_left_the_front_on_the_right_or_top_and_up_is_up(slices):
    slices.look_at(LEFT_M1)
    slices.outline([Region("m1", LEFT_M1, 10)])
    pixels = pixels_of(slices)
    for axis in (Y, Z):
        brain = in_slice(slices, pixels.min(axis=2) > 120, axis)
        brain[:40] = brain[-40:] = False  # the labels
        assert centre_of(in_slice(slices, green(pixels), axis))[0] < centre_of(brain)[0] - 30
    assert at(slices, (0, 60, 0), X)[0] > at(slices, (0, -90, 0), X)[0]
    assert at(slices, (0, 60, 0), Z)[1] < at(slices, (0, -90, 0), Z)[1]
    assert at(slices, (0, 0, 60), Y)[1] < at(slices, (0, 0, -30), Y)[1]


def test_a_sphere_is_outlined_as_the_slice_cuts_it_and_dotted_where_that_misses(slices):
    slices.outline([Region("m1", LEFT_M1, 15)])
    per_mm = at(slices, (1, 0, 0), Z)[0] - at(slices, (0, 0, 0), Z)[0]
    counts = {}
    for z_mm, radius_mm in ((58, 15), (46, 9), (20, 15)):  # 9² + 12² = 15²
        slices.look_at((0, 0, z_mm))
        ring = in_slice(slices, green(pixels_of(slices)), Z)
        away = np.linalg.norm(np.argwhere(ring)[:, ::-1] + 0.5 - at(slices, LEFT_M1, Z), axis=1)
        assert away.mean() / per_mm == pytest.approx(radius_mm, abs=0.5)
        assert away.std() < 1
        counts[z_mm] = ring.sum()
    assert 10 < counts[20] < counts[58] / 2


def test_an_atlas_region_and_a_networks_nodes_are_outlined_where_their_voxels_lie(slices, tmp_path):
    boxes = {1: (40, -60, 30), 2: (-30, 20, 30)}
    atlas = sum(label * (abs(VOXELS_MM - centre).max(-1) <= 10) for label, centre in boxes.items())
    network = sum(np.exp(-((VOXELS_MM - c) ** 2).sum(-1) / 200) / n for n, c in boxes.items())
    for name, image in (("atlas", atlas), ("network", network[..., None] ** 0.5)):
        nibabel.save(nibabel.Nifti1Image(image.astype("f4"), TO_MM), tmp_path / f"{name}.nii")
    whole = {"mask": str(tmp_path / "network.nii"), "volume": 1}
    rois = {"box": {"mask": str(tmp_path / "atlas.nii"), "labels": [1]}, "whole": whole}
    rois |= {"node": whole | {"node": 2}, "named": {"name": "right-m1"}}
    protocol = checked_protocol({"rois": rois, "blocks": [{"kind": "calibration"}]})
    box, both, node, named = regions_of(protocol.rois)
    assert (node.centre_mm, node.radius_mm) == (boxes[2], 10)
    assert named.centre_mm == (38, -20, 58)
    np.testing.assert_allclose(both.centre_mm, boxes[1], atol=3)  # in a part, not between the two

    slices.look_at(box.centre_mm)
    slices.outline([box])
    edge = np.argwhere(in_slice(slices, green(pixels_of(slices)), Z))[:, ::-1]
    np.testing.assert_allclose(edge.min(axis=0), at(slices, (29, -49, 30), Z), atol=3)
    np.testing.assert_allclose(edge.max(axis=0), at(slices, (51, -71, 30), Z), atol=3)
    slices.outline([both])
    edge = np.argwhere(in_slice(slices, green(pixels_of(slices)), Z))[:, ::-1]
    away = [np.linalg.norm(edge - at(slices, each, Z), axis=1) for each in boxes.values()]
    assert min((each < 45).sum() for each in away) > 50
    assert np.minimum(*away).max() < 45


def test_a_maps_rise_is_warm_and_its_fall_cool_each_at_its_own_place(slices):
    rise, fall = (-36, -24, 48), (36, -54, 48)
    bumps = [np.exp(-((GRID_MM - place) ** 2).sum(axis=1) / 300) for place in (rise, fall)]
    slices.show_overlay(Overlay(GRID_MM, 40 * (bumps[0] - bumps[1]), 40, "%", signed=True))
    slices.look_at((0, 30, 48))
    pixels = pixels_of(slices)[:-20]  # without the scale
    for colour, place in ((warm, rise), (cool, fall)):
        np.testing.assert_allclose(centre_of(colour(pixels)), at(slices, place, Z), atol=4)
    scale = pixels_of(slices)[-20:]
    assert centre_of(cool(scale))[0] < 450 < centre_of(warm(scale))[0]


@pytest.mark.parametrize("size", [(900, 400), (500, 600)])
def test_a_click_gives_the_place_under_it(slices, size):
    slices.resize(*size)
    slices.look_at((10, -30, 20))
    clicks = []
    slices.clicked.connect(clicks.append)
    for axis in (X, Y, Z):
        point = slices.pixel_of(LEFT_M1, axis).toPoint()
        QTest.mouseClick(slices, Qt.MouseButton.LeftButton, pos=point)
    np.testing.assert_allclose(clicks, [(10, -20, 58), (-38, -30, 58), (-38, -20, 20)], atol=1)
