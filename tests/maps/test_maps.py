import time

import mne
import nibabel
import numpy as np
import pandas as pd
import pytest

import closedloop
from tests.kit.eeg import CAP_19, resting
from tests.kit.machine import public_data

RATE_HZ, ONSETS = 250, np.arange(4, 56, 4)
EVOKED = {"kind": "evoked", "band_hz": [1, 20], "markers": ["go"]}
PROTOCOL = {
    "signal": {"chunk_ms": 40},
    "cleaning": {"bss_reg": "off"},
    "rois": {"near": {"mni_mm": [6, -84, 10]}},
    "biomarkers": {
        "usual": {"roi": "occipital"},
        "beamformed": {"roi": "occipital", "inverse": {"method": "lcmv", "regularisation": "auto"}},
        "far": {"roi": "mpfc"},
    },
    "maps": {
        "response": EVOKED | {"recent": 3, "reject_uv": 200},
        "blocking": {"kind": "erd", "band_hz": [8, 13], "markers": ["go"], "reject_uv": 300},
        "alpha": {"kind": "power", "band_hz": [8, 13], "reject_uv": 300},
        "never": EVOKED | {"markers": ["goo"]},
    },
    "blocks": [{"kind": "rest"}],
}


@pytest.fixture(scope="module")
def source():
    """After each marker: alpha at half its size, and a wave at Cz. One trial has a jolt."""
    raw, background = resting(60, seed=1), resting(60, seed=1, alpha_uv=0).get_data()
    since = raw.times % 4
    eeg = background + (raw.get_data() - background) * np.where(since < 2, 0.5, 1)
    eeg[CAP_19.index("Cz")] += 20e-6 * np.exp(-(((since - 0.3) / 0.05) ** 2))
    eeg[:10, round(20.4 * RATE_HZ) : round(20.5 * RATE_HZ)] += 600e-6
    raw = mne.io.RawArray(eeg, raw.info, verbose="error")
    return raw.set_annotations(mne.Annotations(ONSETS, 0, "go"))


@pytest.fixture(scope="module")
def session(source, tmp_path_factory):
    return closedloop.run(PROTOCOL, source, tmp_path_factory.mktemp("maps"), calibration=resting())


def kept_onsets(session, name):
    trials = pd.read_csv(session.folder / "maps" / f"{name}-trials.tsv", sep="\t")
    return trials.onset[trials.rejected.isna()].to_numpy()


def offline_average(raw, onsets):
    raw = raw.copy().load_data().set_eeg_reference().filter(1, 20)
    events = np.column_stack([np.round(onsets * raw.info["sfreq"]), 0 * onsets, 0 * onsets + 1])
    return mne.Epochs(raw, events.astype(int), tmin=-0.2, tmax=0.8, baseline=(None, 0)).average()


def peak_mm(session, name, sign=1):
    image = nibabel.load(session.folder / "maps" / f"{name}.nii.gz")
    peak = np.unravel_index((sign * image.get_fdata()).argmax(), image.shape)
    return (image.affine @ [*peak[:3], 1])[:3], image.get_fdata()[peak], peak[3:]


def test_the_response_equals_mnes_offline_average_without_the_spoilt_trial(source, session):
    assert list(kept_onsets(session, "response")) == [at for at in ONSETS if at != 20]
    online = mne.read_evokeds(session.folder / "maps" / "response-ave.fif")[0]
    offline = offline_average(source, kept_onsets(session, "response"))
    np.testing.assert_allclose(online.data, offline.data, atol=1e-3 * offline.data.std())
    np.testing.assert_allclose(online.times, offline.times, atol=1e-6)


def test_every_sample_of_it_is_reconstructed(session):
    place, _, (sample,) = peak_mm(session, "response")
    assert np.linalg.norm(place - [0, -10, 70]) < 25
    estimate, recent = (
        mne.read_source_estimate(session.folder / "maps" / f"{stem}-vl.stc")
        for stem in ("response", "response-recent")
    )
    assert estimate.times[sample] == pytest.approx(0.3, abs=0.03)
    assert (
        len(estimate.data)
        == mne.read_source_spaces(session.folder / "maps" / "sources-src.fif")[0]["nuse"]
    )
    assert (
        recent.data[:, :40].mean() > 1.4 * estimate.data[:, :40].mean()
    )  # fewer trials, more noise


def test_power_and_its_fall_lie_where_the_rhythm_is(session):
    (power_at, _, _), (erd_at, percent, _) = (
        peak_mm(session, "alpha"),
        peak_mm(session, "blocking", -1),
    )
    assert power_at[1] < -75
    assert erd_at[1] < -60
    assert percent == pytest.approx(-75, abs=15)


def test_a_biomarker_may_have_its_own_inverse(session):
    values = session.biomarkers
    assert 0.7 < values.usual.corr(values.beamformed) < 0.9999


def test_the_report_warns_of_rois_that_cant_be_told_apart_and_of_absent_markers(session):
    page = (session.folder / "report.html").read_text("utf-8").replace("&#39;", "'")
    (warning,) = [line for line in page.split("<li>") if "told apart" in line]
    assert {"'near'", "'occipital'"} <= set(warning.split())
    assert "None of its markers came after calibration (seen: go)" in page


def test_maps_grow_while_the_session_runs(session, source, tmp_path):
    block = {"kind": "feedback", "duration_s": 5, "biomarker": "usual"}
    protocol = PROTOCOL | {"maps": {"alpha": PROTOCOL["maps"]["alpha"]}, "blocks": [block]}
    seen = set()
    with closedloop.start(
        protocol, source, tmp_path, calibration=session.folder, report=False
    ) as live:
        while live.running:
            if "alpha" in live.view.maps and (tmp_path / "maps" / "alpha.nii.gz").exists():
                seen.add(live.view.maps["alpha"].sum())
            time.sleep(0.05)
    assert len(seen) >= 2


def test_eeglabs_square_response_equals_mnes(tmp_path):
    path = public_data("recordings/eeglab/eeglab_data.set")
    maps = {"square": EVOKED | {"markers": ["square"]}}
    protocol = {
        "signal": {"chunk_ms": 100},
        "cleaning": {"bss_reg": "off"},
        "maps": maps,
        "blocks": [{"kind": "rest"}],
    }
    session = closedloop.run(protocol, path, tmp_path, calibration=path, report=False)
    online, onsets = (
        mne.read_evokeds(tmp_path / "maps" / "square-ave.fif")[0],
        kept_onsets(session, "square"),
    )
    offline = offline_average(mne.io.read_raw(path).drop_channels(["EOG1", "EOG2"]), onsets)
    assert len(onsets) > 60
    np.testing.assert_allclose(online.data, offline.data, atol=1e-3 * offline.data.std())
