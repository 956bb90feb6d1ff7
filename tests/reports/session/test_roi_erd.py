import shutil

import mne
import numpy as np
import pandas as pd
import pytest

import closedloop
from closedloop.reports.session.roi_erd import roi_erds
from tests.kit.eeg import resting

ONSETS = np.arange(4, 40, 4)
MARKER = "<b>go</b>"
PROTOCOL = {
    "signal": {"chunk_ms": 100},
    "cleaning": {"bss_reg": "off"},
    "inverse": {"method": "mne"},
    "rois": {"back": {"name": "occipital"}, "front": {"name": "mpfc"}},
    "blocks": [{"kind": "rest"}],
}


@pytest.fixture(scope="module")
def session(tmp_path_factory):
    """A steady 10 Hz wave at the back has 0.6 of its size for 2 s. One trial has a jolt."""
    raw = resting(42, seed=1, alpha_uv=0)
    pattern = (resting(2, alpha_uv=1).get_data() - resting(2, alpha_uv=0).get_data()).std(axis=1)
    wave = 40 * np.sin(20 * np.pi * raw.times) * np.where(raw.times % 4 < 2, 0.6, 1)
    eeg = raw.get_data() / 4 + np.outer(pattern, wave)  # the background would dilute the change
    eeg[:10, round(20.4 * 250) : round(20.5 * 250)] += 600e-6
    raw = mne.io.RawArray(eeg, raw.info, verbose="error")
    raw.set_annotations(mne.Annotations([*ONSETS, 5], 0, [MARKER] * len(ONSETS) + ["rare"]))
    return closedloop.run(PROTOCOL, raw, tmp_path_factory.mktemp("erd"), calibration=resting())


def erds_of(session, **tables):
    protocol = session.files.read_protocol()
    return roi_erds(session, protocol.model_validate(PROTOCOL | tables))


def test_the_change_is_found_at_its_size_time_frequency_and_place(session):
    [erd] = erds_of(session)
    assert (erd.name, erd.marked, erd.used) == (MARKER, len(ONSETS), len(ONSETS) - 1)
    back, front = erd.percent[:, erd.frequencies_hz == 10][:, 0]
    true = 100 * (0.6**2 - 1)
    assert back[(erd.times_s > 0.3) & (erd.times_s < 1.7)] == pytest.approx(true, abs=5)
    assert back[erd.times_s < -0.25] == pytest.approx(0, abs=8)
    assert erd.times_s[np.argmax(back < true / 2)] == pytest.approx(0, abs=0.06)
    assert abs(front.mean()) < abs(back.mean())
    change, low, high = erd.bands[8, 13][0]
    assert low < change < high < -50
    assert erd.percent[0, erd.frequencies_hz > 20][:, erd.times_s > 0.3].mean() > true / 4


def test_an_erd_map_chooses_the_markers_and_the_times(session):
    spans = {"window_s": [2.3, 3], "baseline_s": [0.3, 2]}
    erd_map = {"kind": "erd", "band_hz": [8, 13], "markers": [MARKER]}
    [erd] = erds_of(session, maps={"back": erd_map | spans})
    assert erd.bands[8, 13][0, 0] == pytest.approx(100 * (1 / 0.6**2 - 1), rel=0.15)
    assert erds_of(session, maps={"few": erd_map | {"markers": ["rare"]}}) == []


def test_the_report_shows_it_with_the_marker_as_text(session):
    page = session.files.report_file.read_text("utf-8")
    assert "<td>&lt;b&gt;go&lt;/b&gt;</td><td>8 of 9</td>" in page
    assert "Blue is desynchronisation" in page


def test_epochs_in_a_stimulation_block_are_left_out(session, tmp_path):
    copy = closedloop.Session(shutil.copytree(session.folder, tmp_path / "copy"))
    state = pd.DataFrame([{"sample": 33 * 250, "kind": "state", "value": "stimulation"}])
    events = copy.events
    copy.events = pd.concat([events[events.value != "done"], state], ignore_index=True)
    assert erds_of(copy)[0].used == 6  # of the markers up to 28 s, all but the jolt's
