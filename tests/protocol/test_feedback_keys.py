import math
from collections import Counter
from contextlib import suppress

import nibabel
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as some

import closedloop
from closedloop.launch.check import checked_protocol
from closedloop.protocol.schedule import schedule
from closedloop.protocol.tables.formula import Formula
from tests.kit.eeg import resting

ALPHA = {"alpha": {"channels": ["O1"]}}
FEEDBACK = {"kind": "feedback", "duration_s": 5}


def protocol(biomarker=None, block=None, **tables):
    biomarkers = ALPHA | ({"it": biomarker} if biomarker else {})
    return {"biomarkers": biomarkers, "blocks": [FEEDBACK | (block or {})]} | tables


def expression(formula):
    return protocol({"kind": "expression", "formula": formula})


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        (expression("alpah * 2"), "named 'alpah'. Did you mean 'alpha'"),
        (expression("it + alpha"), "no biomarker above it is named 'it'"),
        (expression("alpha.real"), "can't hold 'alpha.real'"),
        (expression("print(alpha)"), "no function 'print'"),
        (expression("alpha +"), "is no formula"),
        (expression("-" * 500 + "alpha"), "too long"),
        (protocol({"kind": "ratio", "channels": ["Cz"]}), "needs over_hz"),
        (protocol({"kind": "laterality", "channels": ["C3"]}), "two places"),
        (protocol({"channels": ["C3"], "measure": "plv"}), "measure has no effect"),
        (
            protocol({"kind": "connectivity", "channels": ["C3", "C4"], "span_s": 0.5}),
            "longer window",
        ),
        (protocol({"roi": "left-ml"}), "Did you mean 'left-m1'"),
        (protocol(block={"display": "picture", "picture": "absent.png"}), "Can't read the picture"),
        (protocol(block={"display": "picture", "picture": __file__}), "it is no image"),
        (protocol(block={"display": "disk"}), "Did you mean 'disc'"),
        (protocol(block={"display": "absent.py"}), "no display file"),
        (protocol(block={"inhibit": {"jaw": 95}}), "no biomarker 'jaw'"),
        (protocol(block={"z": 1, "adapt_s": 30}), "z sets the threshold"),
        (protocol(block={"baseline": "rest"}), "needs a rest before it"),
        (protocol(control={"biomarker": "alpha"}), "trained by a block too"),
        (protocol(control={"sessions": ["absent"]}), "is no session"),
    ],
)
def test_a_mistake_is_named(settings, message):
    with pytest.raises(closedloop.InputError, match=message):
        closedloop.check(settings)


@given(some.text("ab019.e+-*/() ,_'[]logmax", max_size=20), some.floats(), some.floats())
def test_a_formula_is_refused_or_gives_a_number_or_nan(text, a, b):
    with suppress(ValueError):
        formula = Formula(text)
        assert not math.isinf(formula(dict.fromkeys(formula.names, b) | {"a": a}))


def test_a_formula_follows_the_rules_of_arithmetic():
    assert Formula("-a ** 2 + max(b, 1) / 4 * log(exp(2))")({"a": 3, "b": 6}) == pytest.approx(-6)
    assert math.isnan(Formula("9 ** 9 ** 9 ** a")({"a": 9}))
    assert math.isnan(Formula("min(1, a)")({"a": math.nan}))


def test_trials_are_balanced_shuffled_and_seeded():
    conditions = [{"label": label} for label in "abc"]
    plan = checked_protocol(
        protocol(block={"conditions": conditions, "repeats": 20, "rest_s": [1, 2]})
    )

    def order(seed):
        return "".join(step.condition for step in schedule(plan, seed) if step.part == "trial")

    assert order(1) == order(1) != order(2)
    assert Counter(order(1)) == {"a": 20, "b": 20, "c": 20}
    assert "aaa" not in order(1)
    rests = [step.block.duration_s for step in schedule(plan, 1) if step.block.kind == "rest"]
    assert 1 <= min(rests) < 1.2 < 1.8 < max(rests) <= 2


@pytest.fixture
def atlas(tmp_path):
    """With its x axis flipped, as many are: 3 lies around the left M1, and 5 around the right."""
    affine = np.array([[-2, 0, 0, 90], [0, 2, 0, -126], [0, 0, 2, -72], [0, 0, 0, 1]])
    places = np.stack(np.indices((91, 109, 91)), axis=-1) @ affine[:3, :3] + affine[:3, 3]
    labels = sum(
        n * (np.linalg.norm(places - [x, -20, 58], axis=-1) < 12) for n, x in ((3, -38), (5, 38))
    )
    nibabel.Nifti1Image(labels.astype(np.int16), affine).to_filename(tmp_path / "atlas.nii.gz")
    return tmp_path / "atlas.nii.gz"


def test_an_atlas_label_is_the_region_that_it_covers(atlas, tmp_path):
    rois = {
        "masked": {"mask": str(atlas), "labels": [3]},
        "named": {"name": "Left-M1", "radius_mm": 12},
    }
    biomarkers = {name: {"roi": name} for name in (*rois, "right-m1")}
    settings = {"rois": rois, "biomarkers": biomarkers, "blocks": [{"kind": "rest"}]}
    values = closedloop.run(
        settings, resting(8, seed=1), tmp_path / "out", calibration=resting()
    ).biomarkers
    assert values.masked.corr(values.named) > 0.99 > values.masked.corr(values["right-m1"])
    atlas.unlink()
    assert "labels 3" in closedloop.check(tmp_path / "out" / "protocol.toml")


@pytest.mark.parametrize(
    ("labels", "message"), [([4], "no label 4. It has 3, 5"), ([], "Give labels")]
)
def test_an_atlas_needs_one_of_its_labels(atlas, labels, message):
    with pytest.raises(closedloop.InputError, match=message):
        closedloop.check(protocol(rois={"it": {"mask": str(atlas), "labels": labels}}))
