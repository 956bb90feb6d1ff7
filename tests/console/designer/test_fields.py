"""What is typed into a field, and where a mistake is shown."""

from pathlib import Path

import pytest

import closedloop
from closedloop.built_in import BIOMARKERS, STRATEGIES

pytest.importorskip("tomlkit")
from closedloop.console.designer.draft import Draft
from closedloop.console.designer.mistakes import examined
from closedloop.console.designer.starters import keys_at, starters, takes_at
from closedloop.console.typed import field_text, key_label, parsed

SMR = Draft.of("smr-training").values


@pytest.mark.parametrize(
    ("place", "typed", "meant"),
    [
        (("biomarkers", "smr", "band_hz"), "12–15", [12, 15]),
        (("biomarkers", "smr", "around_peak_hz"), "-2, −0.5", [-2, -0.5]),
        (("biomarkers", "smr", "channels"), " C4-A1, EEG C3 ", ["C4-A1", "EEG C3"]),
        (("biomarkers", "smr", "channels"), "1, 2", ["1", "2"]),
        (("biomarkers", "smr", "weights"), "C3 = 1; FC1 = -0.25", {"C3": 1, "FC1": -0.25}),
        (("biomarkers", "smr", "weights"), "C3 = 1, C3 = 2", "C3 = 1, C3 = 2"),
        (("signal", "reference"), "average", "average"),
        (("signal", "reference"), "A1", ["A1"]),
        (("signal", "line_hz"), "50", 50),
        (("cleaning", "bad_channels"), "[]", []),
        (("screen", "full"), "Yes", True),
        (("blocks", 0, "cues"), "a = Open, please; b = Close", {"a": "Open, please", "b": "Close"}),
        (("blocks", 1, "rest_s"), "2, 4", [2, 4]),
        (("blocks", 1, "rest_s"), "1,5", "1,5"),
        (("blocks", 1, "instruction"), "[42]", "[42]"),
        (("blocks", 1, "instruction"), " ", None),
    ],
)
def test_a_field_is_read_as_its_key_takes_it_and_a_doubt_is_never_guessed(place, typed, meant):
    takes = takes_at(SMR, place)
    assert parsed(typed, takes) == meant
    assert parsed(field_text(meant, takes), takes) == meant


@pytest.mark.parametrize("value", [["Yes, really", "No"], [" a"], ['say "hi"', "[b]"]])
def test_texts_that_would_be_cut_are_shown_in_quotes(value):
    takes = takes_at(SMR, ("biomarkers", "smr", "channels"))
    assert parsed(field_text(value, takes), takes) == value


def test_a_label_gives_the_unit():
    labels = map(key_label, ("current_ma_pp", "bss_reg", "rois", "mni_mm", "max_slew_ma_pp_per_s"))
    assert list(labels) == ["Current (mA pp)", "BSS-REG", "ROIs", "MNI (mm)", "Max slew (mA pp/s)"]


def test_every_kind_can_be_added_and_offers_only_the_keys_that_it_reads():
    assert [each.kind for each in starters(takes_at(SMR, ("biomarkers",)))] == list(BIOMARKERS)
    blocks = [each.kind for each in starters(takes_at(SMR, ("blocks",)))]
    assert [each for each in blocks if ":" in each] == [f"stimulation: {s}" for s in STRATEGIES]
    assert "over_hz" not in keys_at(SMR, ("biomarkers", "smr"))
    ratio = {"biomarkers": {"r": {"kind": "ratio"}}}
    assert keys_at(ratio, ("biomarkers", "r"))["over_hz"].required


@pytest.mark.parametrize(
    ("name", "place", "value", "blamed"),
    [
        ("smr-training", ("biomarkers", "smr", "band_hz"), [15, 12], None),
        ("smr-training", ("biomarkers", "smr", "band_hz"), [12, 90], None),
        ("smr-training", ("biomarkers", "smr", "channels"), None, ("biomarkers", "smr")),
        ("smr-training", ("blocks", 1, "biomarker"), "srm", None),
        ("smr-training", ("blocks", 1, "rest_s"), "1,5", None),
        ("smr-training", ("blocks", 1, "durration_s"), 5, None),
        ("blinded-tacs", ("blocks", 1, "conditions", 1, "current_ma_pp"), 9, None),
        ("blinded-tacs", ("blocks", 1, "conditions", 1, "label"), None, None),
        ("blinded-tacs", ("safety", "max_current_ma_pp"), 0.5, ("blocks", 1, "current_ma_pp")),
    ],
)
def test_a_mistake_is_placed_and_worded_as_by_check(name, place, value, blamed):
    draft = Draft.of(name)
    draft.put({place: value})
    with pytest.raises(closedloop.InputError) as refusal:
        closedloop.check(draft.values)
    protocol, (finding,) = examined(draft.values, Path())
    assert protocol is None
    assert (finding.place, f"The protocol: {finding.message}") == (
        blamed or place,
        str(refusal.value),
    )
