"""Before any current, the calibration says whether there is a rhythm to follow."""

import numpy as np
import pytest

import closedloop
from tests.kit.eeg import resting, rhythm

LOCK = {"kind": "stimulation", "duration_s": 1, "ramp_s": 0.5}


def forecast_of(folder, raw, channel="O1"):
    protocol = {
        "cleaning": {"decomposition": "pca"},
        "biomarkers": {"alpha": {"kind": "phase", "channels": [channel], "band_hz": [8, 12]}},
        "blocks": [LOCK],
    }
    session = closedloop.run(protocol, resting(2), folder, calibration=raw, report=False)
    [told] = session.events[session.events.kind == "forecast"].itertuples()
    assert told.onset <= session.stimulation.onset.min()
    return told.value, session.summary["forecasts"]["alpha"]


def test_a_stronger_rhythm_promises_a_better_lock(tmp_path):
    (_, weak), (text, strong) = (
        forecast_of(tmp_path / str(size), resting(alpha_uv=size)) for size in (6, 30)
    )
    assert weak["has_rhythm"]
    assert weak["plv"] + 0.1 < strong["plv"] < strong["best_plv"] < 1
    assert f"a PLV of about {strong['plv']:.2f}" in text
    assert "may help" not in text


def test_no_rhythm_is_said_so_with_the_advice_to_close_the_eyes(tmp_path):
    text, figures = forecast_of(tmp_path, resting(alpha_uv=0))
    assert not figures["has_rhythm"]
    assert "NO rhythm to follow at 8–12 Hz" in text
    assert text.endswith("close the eyes, if they were open and the rhythm is occipital alpha")


def test_a_better_place_is_named(tmp_path):
    raw = resting(alpha_uv=5)
    text, _ = forecast_of(tmp_path, raw, "Fz")
    assert "follow O1" in text or "follow O2" in text


@pytest.mark.parametrize("frequency_hz", [5.5, 18])
def test_a_better_band_is_named(tmp_path, frequency_hz):
    raw = resting(alpha_uv=0)
    wave = rhythm(raw.n_times, 250, np.random.default_rng(1), frequency_hz, 2).real
    raw.apply_function(lambda eeg: eeg + 1e-5 * wave, ["O1", "O2", "P3", "Pz", "P4"])
    text, _ = forecast_of(tmp_path, raw)
    low_hz, high_hz = map(int, text.rpartition("follow ")[2].split(" Hz")[0].split("–"))
    assert low_hz < frequency_hz < high_hz
