"""The Run step in the real window: an evoked map, an ROI and the current."""

import re
import subprocess
import sys

import mne
import numpy as np
import pytest

from testbench.rigs.processes import write_toml
from tests.kit.eeg import CAP_19, resting, saved

Qt = pytest.importorskip("PyQt6.QtCore").Qt
from testbench.measures.pixels import centre_of, green, pixels_of, warm  # noqa: E402

Z = 2
# A response on the left at 120 ms, and a larger one on the right at 400 ms. They are so large
# that the noise is too weak to be coloured, whichever ten epochs happen to be the latest.
WAVES = {"C3": (0.12, 50), "C4": (0.4, 80)}
MAP = {"kind": "evoked", "band_hz": [2, 20], "markers": ["beep"], "reject_uv": 500}
CURRENT = {"kind": "stimulation", "strategy": "open-loop", "frequency_hz": 10, "ramp_s": 0.5}


def with_responses(duration_s):
    raw = resting(duration_s, seed=1, alpha_uv=5)
    sites = mne.channels.make_standard_montage("fsaverage_1005").get_positions()["ch_pos"]
    onsets_s = np.arange(2, duration_s - 2, 1.2)
    since_s = (raw.times - 2) % 1.2
    for label, (latency_s, size_uv) in WAVES.items():
        away = np.linalg.norm([sites[each] - sites[label] for each in CAP_19], axis=1)
        wave = 1e-6 * size_uv * np.exp(-(((since_s - latency_s) / 0.025) ** 2))
        raw[:, :] = raw.get_data() + np.outer(np.exp(-((away / 0.08) ** 2)), wave)
    return raw.set_annotations(mne.Annotations(onsets_s, 0, "beep"))


def title(plot):
    return plot.plotItem.titleLabel.text


def test_an_evoked_map_is_stepped_through_and_the_keys_that_stop_still_do(operator, tmp_path):
    rest = {"kind": "rest", "duration_s": 22}
    settings = {"maps": {"beep": MAP}, "rois": {"<b>hand</b>": {"name": "left-m1"}}}
    settings |= {"cleaning": {"bss_reg": "off", "bad_channels": []}, "signal": {"chunk_ms": 40}}
    settings["blocks"] = [rest, CURRENT | {"duration_s": 250, "repeats": 2}]
    source = f"file:{saved(with_responses(700), tmp_path / 'eeg_raw.fif')}"
    operator.book(tmp_path, write_toml(tmp_path / "own.toml", settings), source, speed=5)
    operator.reach_run(saved(resting(20), tmp_path / "rest_raw.fif"))
    operator.go("Start")
    console, run = operator.console, operator.console.run
    brain, current = run.board.brain, run.board.current.widget

    def latency_ms():
        found = re.search(r"\(nAm\) at (−?\d+) ms", operator.words())
        return found and int(found[1].replace("−", "-"))

    def colour():
        """How many pixels of the axial slice are coloured, and their side of the midline."""
        midline, edge = (brain.slices.pixel_of((x, 0, 0), Z).x() for x in (0, -78))
        coloured = warm(pixels_of(brain.slices)[:-20])
        coloured[:, : round(edge)] = False
        return coloured.sum(), coloured.any() and np.sign(centre_of(coloured)[0] - midline)

    def step_to(wanted_ms):
        while abs(latency_ms() - wanted_ms) > 2:
            operator.press(Qt.Key.Key_Left if latency_ms() > wanted_ms else Qt.Key.Key_Right)

    def assert_stops(key):
        operator.wait(lambda: "1.00 mA pp" in title(current))
        operator.click(brain.latency.slider)
        operator.click(brain.to_roi)
        operator.press(key)
        operator.offered("Resume")
        operator.wait(lambda: "0.00 mA pp" in title(current))

    operator.wait(lambda: "1.00 mA pp" in title(current))
    assert title(current).startswith("Emulator output")
    assert "Trial 1 of 2" in operator.words()
    assert re.search(r"\| [78]:\d\d in all", operator.words())
    assert "Green: <b>hand</b>" in operator.words()
    assert operator.wait(latency_ms) == pytest.approx(400, abs=12)
    assert colour()[1] == 1

    step_to(120)
    assert brain.latency.cursor.value() == 120
    assert title(brain.latency.course).startswith("120 ms (peak at")
    assert colour()[1] == -1
    step_to(-160)
    assert colour()[0] == 0  # on a scale of its own, this noise would be as bright as the peak

    assert_stops(Qt.Key.Key_Space)
    ring = centre_of(green(pixels_of(brain.slices))[:, round(2 * brain.slices.width() / 3) :])
    assert ring[1] == pytest.approx(brain.slices.pixel_of((-38, -20, 58), Z).y(), abs=2)
    assert brain.slices.place_mm == (-38, -20, 58)
    operator.go("Resume")
    assert_stops(Qt.Key.Key_Escape)
    operator.click(brain.to_peak)
    assert title(brain.latency.course).endswith("(the peak)")
    operator.type(run.note, "ab")
    operator.press(Qt.Key.Key_Left)
    assert (run.note.cursorPosition(), brain.latency.held_ms) == (1, None)

    operator.click(run.end)
    operator.click(console.review.replay)
    operator.wait(lambda: "REPLAY" in operator.words() and "mean of" in operator.words())
    operator.click(run.pause)
    operator.offered("Resume")
    step_to(120)
    operator.go("Resume")
    operator.wait(lambda: "mean of 10" in operator.words())
    assert latency_ms() == 120  # also once further epochs have come
    assert green(pixels_of(brain.slices)).any()


def test_the_window_loads_none_of_the_heavy_libraries():
    heavy = "{'mne', 'nilearn', 'nibabel', 'scipy'}"
    code = f"import sys, closedloop.console.steps.run; print(sorted({heavy} & set(sys.modules)))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "[]\n"
