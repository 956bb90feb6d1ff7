"""The unit of EEG that has no broad background to be judged by."""

import numpy as np
import pytest
from scipy.signal import butter, sosfilt

from closedloop.eeg.layout import read_content, read_labels
from closedloop.eeg.stream import Header
from closedloop.protocol.tables.signal import Signal


@pytest.mark.parametrize("top_hz", [2, 4])
@pytest.mark.parametrize("unit", ["V", "µV", ""])
def test_a_low_passed_trace_keeps_its_unit(unit, top_hz):
    noise = np.random.default_rng(0).normal(size=(4000, 1))
    trace = sosfilt(butter(6, top_hz, fs=200, output="sos"), noise, axis=0)
    uv_per_unit = 1e6 if unit == "V" else 1
    layout = read_labels(Header("sleep", 200, ("Fz",), ("",), (unit,)), Signal())
    samples = 30 * trace / trace.std() / uv_per_unit
    assert read_content(layout, Signal(), samples).scales == (uv_per_unit,)


@pytest.mark.parametrize("frequency_hz", [0.1, 10])
def test_millivolts_of_drift_or_artifact_are_no_slow_waves(frequency_hz):
    samples = np.random.default_rng(0).normal(0, 0.02, (4000, 1))
    samples[:, 0] += 20 * np.sin(2 * np.pi * frequency_hz * np.arange(4000) / 200)
    layout = read_labels(Header("amplifier", 200, ("Fz",), ("",), ("",)), Signal())
    assert read_content(layout, Signal(), samples).scales == (1e3,)
