"""What may change in a running session."""

import pytest

from closedloop import InputError
from closedloop.protocol.base import load
from closedloop.protocol.live_changes import changeable, changed, needs_fitting, refitted
from closedloop.protocol.schema import Protocol

SETTINGS = {
    "biomarkers": {
        "mu.left": {"channels": ["C3"]},
        "erd": {"kind": "erd", "roi": "back"},
        "twice": {"kind": "expression", "formula": "2 * erd"},
    },
    "rois": {"back": {"mni_mm": [0, -88, 8]}},
    "maps": {"alpha": {"kind": "power", "band_hz": [8, 12]}},
    "blocks": [
        {"kind": "feedback", "duration_s": 9, "biomarker": "twice", "z": 1},
        {"kind": "stimulation", "duration_s": 9, "strategy": "amplitude"},
    ],
}
FIRST = load(Protocol, SETTINGS)
OF_FEEDBACK = {
    "blocks.1.z": 1,
    "blocks.1.smooth_s": 0.1,
    "biomarkers.erd.band_hz": (8, 13),
    "biomarkers.erd.span_s": 0.5,
    "inverse.regularisation": 0.05,
}
OTHERS = {
    "blocks.2.percentile": 50,
    "biomarkers.mu.left.band_hz": (8, 13),
    "maps.alpha.band_hz": (8, 12),
    "maps.alpha.recent": 10,
}


def test_only_thresholds_bands_regularisation_and_averaging_can_change():
    assert changeable(FIRST) == OF_FEEDBACK | OTHERS
    assert not any(map(needs_fitting, ("blocks.1.z", "blocks.1.smooth_s", "blocks.2.percentile")))


@pytest.mark.parametrize(
    ("key", "value", "message"),
    [
        ("blocks.2.current_ma_pp", 2, "can't change"),
        ("safety.max_minutes", 30, "can't change"),
        ("blocks.2.percentile", 100, "less than 100"),
        ("blocks.1.z", None, "required"),
        ("blocks.1.z", float("nan"), "finite"),
        ("biomarkers.erd.band_hz", [13, 8], "lower edge first"),
        ("biomarkers.erd.band_hz", [8, 60], "outside the 1–45 Hz"),
        ("biomarkers.mu.left.band_hz", [8, 14], "within the 8–13 Hz"),
    ],
)
def test_a_mistake_is_named(key, value, message):
    with pytest.raises(InputError, match=message):
        changed(FIRST, key, value, FIRST)


def test_a_band_that_drives_current_may_widen_again_to_what_was_armed():
    key = "biomarkers.mu.left.band_hz"
    assert changed(changed(FIRST, key, [9, 11], FIRST), key, [8, 13], FIRST) == FIRST


def test_regularisation_reaches_rois_and_the_formulas_on_them():
    assert refitted(FIRST, changed(FIRST, "inverse.regularisation", 1, FIRST)) == ["erd", "twice"]


def test_nothing_that_bears_on_blinded_feedback_can_change():
    blinded = load(Protocol, SETTINGS | {"control": {"sessions": ["donor"], "key": "study.key"}})
    assert changeable(blinded) == OTHERS
    for key, value in OF_FEEDBACK.items():
        with pytest.raises(InputError, match="blinded"):
            changed(blinded, key, value, blinded)
