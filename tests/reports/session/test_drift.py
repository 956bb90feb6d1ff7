"""The report measures each electrode's drift under current, and names those to re-gel."""

import mne
import numpy as np
import pytest

import closedloop
from closedloop.reports.session.drift import electrode_drifts
from tests.kit.eeg import CAP_19, resting


def under_current(folder, poor=(), ratio=1000):
    """Electrodes drift by 0.1%, the `poor` ones by 1.5%, and two pads by 2%."""
    raw, random = resting(60, seed=1), np.random.default_rng(0)
    walks = random.normal(size=(21, raw.n_times)).cumsum(axis=1)
    walks = (walks - walks.mean(axis=1, keepdims=True)) / walks.std(axis=1, keepdims=True)
    sizes = np.where(np.isin(CAP_19, poor), 0.015, 0.001)[:, None]
    pads = random.uniform(0.2, 1, (19, 2)) @ (1 + 0.02 * walks[19:])
    current = np.sin(2 * np.pi * 12 * raw.times) * np.clip(raw.times - 3, 0, 1)
    eeg = raw.get_data() + ratio * 1e-5 * pads * (1 + sizes * walks[:19]) * current
    info = mne.create_info([*CAP_19, "Monitor"], 250, ["eeg"] * 19 + ["misc"])
    protocol = {"signal": {"stimulation_reference": "Monitor", "chunk_ms": 40}}
    protocol |= {"cleaning": {"decomposition": "pca"}, "blocks": [{"kind": "rest"}]}
    source = mne.io.RawArray(np.vstack([eeg, current]), info, verbose="error")
    return closedloop.run(protocol, source, folder, calibration=resting(), report=False)


def test_the_electrodes_that_drift_are_named_and_the_pads_drift_is_blamed_on_none(tmp_path):
    session = under_current(tmp_path, ["T7", "Pz"])
    drifts = electrode_drifts(session)
    assert list(np.array(drifts.names)[drifts.poor]) == ["T7", "Pz"]
    assert drifts.shares[drifts.poor] == pytest.approx(0.015, rel=0.5)  # from one minute
    assert np.median(drifts.shares) < 0.0025
    page = closedloop.report(session.folder).read_text("utf-8")
    assert "Re-gel T7" in page or "Re-gel Pz" in page


def test_on_a_good_cap_none_is_named(tmp_path):
    assert electrode_drifts(under_current(tmp_path)).finding.endswith("none stands out.")


def test_with_no_artifact_nothing_is_said(tmp_path):
    assert electrode_drifts(under_current(tmp_path, ratio=0)) is None
