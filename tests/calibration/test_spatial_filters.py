"""Personal spatial filters find a planted rhythm that no single channel shows as well."""

import mne
import numpy as np
import pytest

import closedloop
from testbench.truths.phase import analytic
from tests.kit.eeg import CAP_19, resting, rhythm

RATE_HZ, BAND_HZ = 125, [9, 12]
PATTERN = np.array([{"C3": 1, "P3": 0.4, "F3": -0.5, "T7": 0.3}.get(name, 0) for name in CAP_19])


def with_mu(seed, alpha_uv=0, gain=1.0):
    """Return a recording with a weak rhythm under C3, and that rhythm."""
    raw = resting(60, RATE_HZ, seed=seed, alpha_uv=alpha_uv)
    mu = 3 * gain * rhythm(raw.n_times, RATE_HZ, np.random.default_rng(seed + 9), 10.5).real
    return mne.io.RawArray(raw.get_data() + 1e-6 * np.outer(PATTERN, mu), raw.info), mu


def run(biomarkers, source, out, blocks=({"kind": "rest"},), **options):
    tables = {"signal": {"chunk_ms": 40}, "cleaning": {"bss_reg": "off", "decomposition": "pca"}}
    protocol = tables | {"biomarkers": biomarkers, "blocks": list(blocks)}
    return closedloop.run(protocol, source, out, **{"report": False} | options)


def follows(session, name, mu):
    values = session.biomarkers.dropna()
    truth = np.abs(analytic(mu, BAND_HZ, RATE_HZ))[np.round(values.onset * RATE_HZ).astype(int)]
    return np.corrcoef(values[name], truth)[0, 1], values[name].mean() / truth.mean()


def test_ssd_follows_the_rhythm_on_new_eeg_in_the_microvolts_of_its_strongest_channel(tmp_path):
    ssd = {"spatial_filter": "ssd", "band_hz": BAND_HZ}
    biomarkers = {"ssd": ssd, "plain": {"channels": ["C3"], "band_hz": BAND_HZ}}
    raw, mu = with_mu(1)
    session = run(biomarkers, raw, tmp_path, calibration=with_mu(0)[0], report=True)
    r, size = follows(session, "ssd", mu)
    assert r > 0.85 > follows(session, "plain", mu)[0] + 0.1
    assert size == pytest.approx(1, abs=0.2)
    page = (tmp_path / "report.html").read_text("utf-8")
    assert "whose pattern peaks at C3" in page
    assert "The pattern of each personal spatial filter" in page


def test_csp_takes_the_rhythm_that_tells_the_cues_apart_and_not_the_strongest(tmp_path):
    moving = np.arange(60 * RATE_HZ) // (4 * RATE_HZ) % 2 * (np.arange(60 * RATE_HZ) < 40 * RATE_HZ)
    raw, mu = with_mu(0, alpha_uv=20, gain=2 - 1.4 * moving)
    csp = {"spatial_filter": "csp", "between": ["still", "move"], "band_hz": BAND_HZ}
    cued = {"kind": "calibration", "duration_s": 40, "cue_s": 4}
    cued["cues"] = {"still": "Keep still", "move": "Clench your fist"}
    biomarkers = {"csp": csp, "ssd": {"spatial_filter": "ssd", "band_hz": BAND_HZ}}
    biomarkers["plain"] = {"channels": ["C3"], "band_hz": BAND_HZ}
    session = run(biomarkers, raw, tmp_path / "first", [cued, {"kind": "rest"}])
    r = {name: follows(session, name, mu)[0] for name in biomarkers}
    assert r["csp"] > r["plain"] + 0.2
    assert r["ssd"] < 0.4
    again = closedloop.replay(session.folder, tmp_path / "again", report=False)
    assert again.biomarkers.equals(session.biomarkers)


def test_csp_without_its_markers_is_refused(tmp_path):
    csp = {"spatial_filter": "csp", "between": ["a", "b"], "channels": ["C3", "C4", "Cz"]}
    with pytest.raises(closedloop.InputError, match="0 s after the marker 'a'"):
        run({"csp": csp}, resting(2), tmp_path, calibration=resting(20))


def test_ssd_finds_no_rhythm_to_stimulate_by_in_noise(tmp_path):
    block = {
        "kind": "stimulation",
        "strategy": "phase-trigger",
        "stimulus": "trigger",
        "duration_s": 20,
    }
    noise = [resting(length_s, RATE_HZ, seed=length_s, alpha_uv=0) for length_s in (20, 30)]
    phase = {"kind": "phase", "spatial_filter": "ssd", "band_hz": BAND_HZ}
    session = run({"phase": phase}, noise[0], tmp_path, [block], calibration=noise[1])
    assert session.stimulation.empty
