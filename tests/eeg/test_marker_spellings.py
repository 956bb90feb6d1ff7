"""A protocol names a marker in the spelling of either of its routes."""

import mne
import numpy as np
import pytest

import closedloop
from closedloop.eeg.marker_routes import spelt_as
from tests.kit.streams import CAP_8, as_raw, microvolts


@pytest.mark.parametrize(
    ("text", "names", "expected"),
    [
        ("1", ["Stimulus/S 11", "Stimulus/S  1"], "Stimulus/S  1"),
        ("1", ["S  1", "1"], "1"),
        ("1", ["Response/R  1", "left1"], "1"),
        ("S  1", ["1"], "S  1"),
    ],
)
def test_only_a_bare_code_takes_another_spelling(text, names, expected):
    assert spelt_as(text, names) == expected


def test_an_evoked_biomarker_hears_the_annotation_that_a_trigger_has_replaced(tmp_path):
    data = np.column_stack([microvolts(30), np.zeros(7500)])
    onsets = np.arange(250, 7200, 300)
    for at in onsets:
        data[at : at + 5, -1] = 1e6
        data[at + 50 : at + 100, CAP_8.index("O1")] += 40
    raw = as_raw(data, [*CAP_8, "TRIG"], types=8 * ["eeg"] + ["stim"])
    raw.set_annotations(mne.Annotations(onsets / 250, 0, "Stimulus/S  1"))
    protocol = {
        "signal": {"chunk_ms": 40},
        "cleaning": {"bss_reg": "off", "decomposition": "pca"},
        "biomarkers": {"a": {"kind": "evoked", "channels": ["O1"], "markers": ["Stimulus/S  1"]}},
        "blocks": [{"kind": "calibration", "duration_s": 22}, {"kind": "rest"}],
    }
    session = closedloop.run(protocol, raw, tmp_path, report=False)
    assert session.events.query("kind == 'marker'").value.tolist() == len(onsets) * ["1"]
    assert session.biomarkers.a.median() > 0.9
