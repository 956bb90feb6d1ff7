"""Measured electrodes onto a head, where the truth is known."""

from dataclasses import replace

import mne
import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from closedloop import InputError
from closedloop.eeg.electrodes.montages import builtin_montage, read_electrodes
from closedloop.eeg.stream import Montage
from closedloop.head.cap.placement import from_measured, from_template, is_measured
from closedloop.head.loading import TemplateHead
from closedloop.head.mesh import unit
from closedloop.head.model import Surface
from closedloop.head.template import CENTRE, onto_scalp
from tests.kit.machine import public_data

STRETCH = np.array([0.93, 1.06, 0.97])
STANDARD = mne.channels.make_standard_montage("fsaverage_1005").get_positions()["ch_pos"]
NAMES = mne.channels.make_standard_montage("biosemi64").ch_names
# The cap sits a little askew, so that the labels alone don't give the answer.
ASKEW = Rotation.from_euler("xz", [4, 3], degrees=True)
ON_TEMPLATE = onto_scalp(ASKEW.apply([STANDARD[name] - CENTRE for name in NAMES]) + CENTRE)
TRUE = ON_TEMPLATE * STRETCH


class Template(TemplateHead):
    scalp = TemplateHead().scalp


class LongHead(TemplateHead):
    identity, description, individual = "long", "the long head", True
    scalp = Surface(Template.scalp.vertices * STRETCH, Template.scalp.triangles)

    @property
    def fiducials(self):
        return {name: at * STRETCH for name, at in super().fiducials.items()}

    def from_mni(self, points):
        return points * STRETCH


def moved(montage, degrees=(130, -70, 200), shift=(0.3, -0.1, 0.5), scale=1.0):
    def move(at):
        return Rotation.from_euler("xyz", degrees, degrees=True).apply(at * scale) + shift

    return replace(
        montage,
        electrodes={label: move(at) for label, at in montage.electrodes.items()},
        fiducials={label: move(at) for label, at in montage.fiducials.items()},
        shape=tuple(map(move, montage.shape)),
    )


def digitised(start="fiducials", points=TRUE):
    """With fiducials that were found some 7 mm from the model's."""
    slips = np.array([[0, 5, -5], [3, 0, 6], [0, -4, -6]]) / 1e3
    marks = {
        n: at + slip for (n, at), slip in zip(LongHead().fiducials.items(), slips, strict=True)
    }
    names = NAMES if start in ("labels", "both") else [f"S{n}" for n in range(len(NAMES))]
    with_marks = start in ("fiducials", "both")
    return Montage(dict(zip(names, points, strict=True)), marks if with_marks else {})


def placed(montage, head=None):
    return from_measured(list(montage.electrodes), montage, head or LongHead())


def worst_mm(found, expected):
    return np.linalg.norm(found - expected, axis=1).max() * 1e3


@pytest.mark.parametrize("start", ["fiducials", "labels", "shape"])
@pytest.mark.parametrize("degrees", [(5, -8, 10), (0, 0, 180), (130, -70, 200)])
def test_a_known_rotation_and_shift_is_recovered(start, degrees):
    noisy = TRUE + np.random.default_rng(0).normal(0, 0.0003, TRUE.shape)
    found = placed(moved(digitised(start, noisy), degrees))
    assert worst_mm(found.positions, TRUE) < 2
    assert found.head_size == 1
    assert f"by their {start}" in found.coregistration


def test_electrodes_that_stand_off_the_scalp_do_not_pull_the_cap_down():
    found = placed(moved(digitised(points=TRUE + 0.006 * unit(TRUE - CENTRE))))
    assert found.residual_mm == pytest.approx(6, abs=0.7)
    assert np.linalg.norm(found.positions - TRUE, axis=1).mean() < 0.002


def test_the_template_is_scaled_to_a_child():
    child = Montage(dict(zip(NAMES, ON_TEMPLATE, strict=True)), Template().fiducials)
    found = placed(moved(child, scale=0.85), Template())
    assert found.head_size == pytest.approx(0.85, abs=0.005)
    assert worst_mm(found.positions, ON_TEMPLATE) < 1


def test_standard_positions_follow_the_head():
    assert worst_mm(from_template(ON_TEMPLATE, LongHead()).positions, TRUE) < 1
    assert from_template(ON_TEMPLATE, Template()).positions is ON_TEMPLATE


def changed(montage, **points):
    return replace(montage, electrodes={**montage.electrodes, **points})


BOTH = digitised("both")
AT, MARKS = BOTH.electrodes, BOTH.fiducials
MISTAKES = [
    (moved(digitised("labels"), scale=np.array([-1, 1, 1])), "are mirrored"),
    (moved(digitised("fiducials"), scale=np.array([1, 1, -1])), "are mirrored"),
    (replace(BOTH, fiducials={**MARKS, "lpa": MARKS["rpa"], "rpa": MARKS["lpa"]}), "are swapped"),
    (replace(BOTH, fiducials={**MARKS, "nasion": AT["Fz"]}), "fiducials"),
    (digitised("both", np.roll(TRUE, 9, axis=0)), "labels don't match the cap"),
    (changed(BOTH, C3=AT["C1"], C1=AT["C3"]), "labels C1, C3 don't match"),
    (changed(BOTH, Cz=AT["Cz"] + [0, 0, 0.035]), "Cz .* off the scalp"),
    (moved(BOTH, scale=1.2), "don't fit the long head"),
    (moved(BOTH, scale=0.88), "don't fit the long head"),
    (moved(BOTH, scale=np.array([1.2, 0.85, 1])), "don't fit the long head"),
]


@pytest.mark.parametrize(("montage", "message"), MISTAKES)
def test_a_mistake_is_named(montage, message):
    with pytest.raises(InputError, match=message):
        placed(montage)


def test_a_round_cap_with_nothing_to_tell_its_front_is_refused():
    with pytest.raises(InputError, match="front from back"):
        placed(digitised("shape", 0.095 * unit(TRUE - CENTRE)), Template())


def test_no_makers_layout_counts_as_measured():
    names = mne.channels.get_builtin_montages()
    assert not [name for name in names if is_measured(moved(builtin_montage(name)))]
    assert is_measured(BOTH)


@pytest.mark.parametrize(
    "name",
    [
        *("captrak_coords.bvct", "brainvision_test.hpts", "colin27_1020.elc"),
        *("GSN-HydroCel-257.sfp", "bids/sub-01_electrodes.tsv", "headshape_ds003645.pos"),
    ],
)
def test_public_files_land_in_one_place_however_they_are_turned(name):
    montage = read_electrodes(public_data(f"electrodes/{name}"))
    found = placed(montage, Template())
    assert found.residual_mm < 4
    assert worst_mm(placed(moved(montage), Template()).positions, found.positions) < 2
