"""A lab's own phase estimator drives `phase-lock`, under the same checks as ours."""

import math
import shutil

import numpy as np
import pytest
from scipy.signal import butter, sosfreqz

import closedloop
from testbench.truths.phase import locking
from tests.kit.eeg import resting
from tests.kit.simulated import AT_OZ, after, current, simulate, true_alpha

LOCKING = {"duration_s": 60, "ramp_s": 2, "settle_s": 8, "target_deg": 90}


def endpoint_corrected_hilbert(spoil=lambda phase_deg: phase_deg):
    """Schreglmann 2021, written without any of the package's code."""

    def factory(training):
        length, rate_hz = round(training.rate_hz), training.rate_hz
        frequencies = np.fft.fftfreq(length, 1 / rate_hz)
        band = butter(1, training.settings.band_hz, "bandpass", fs=rate_hz, output="sos")
        response = sosfreqz(band, frequencies, fs=rate_hz)[1] * (frequencies > 0)
        window = np.zeros(length)

        def estimator(chunk):
            window[:] = np.append(window, chunk[:, 0])[-length:]
            return spoil(np.angle(np.fft.ifft(np.fft.fft(window) * response)[-1], deg=True))

        return estimator

    return factory


def own_phase(name, factory):
    closedloop.register("biomarker", name, factory)
    return {"biomarkers": {"phase": AT_OZ | {"kind": "phase", "estimator": name}}}


def test_it_locks_the_current_to_the_true_rhythm_and_is_verified(tmp_path):
    session = simulate(
        tmp_path, LOCKING, protocol=own_phase("theirs", endpoint_corrected_hilbert())
    )
    plv, mean_deg = locking(np.angle(after(current(session) / true_alpha(session), 10, 57)))
    assert plv > 0.55
    assert mean_deg == pytest.approx(90, abs=25)
    block = session.summary["blocks"][-1]
    assert block["lock_verified"]
    assert block["evidence"]["pauses"] >= 5

    elsewhere = shutil.copytree(session.folder, tmp_path / "elsewhere")
    saved = (elsewhere / "protocol.toml").read_text("utf-8")
    (elsewhere / "protocol.toml").write_text(saved.replace("theirs", "absent"), "utf-8")
    assert "by the lab&#39;s own &#39;absent&#39;" in closedloop.report(elsewhere).read_text(
        "utf-8"
    )


def test_the_current_follows_it_and_is_held_when_it_has_no_phase(tmp_path):
    chunks = []

    def until_it_gives_up(phase_deg):
        chunks.append(None)
        return phase_deg if len(chunks) < 1600 else math.nan  # which is some seconds into the block

    protocol = own_phase("tiring", endpoint_corrected_hilbert(until_it_gives_up))
    session = simulate(tmp_path, LOCKING | {"duration_s": 25}, protocol=protocol)
    gave_up_s = session.biomarkers.dropna().onset.max()
    assert 32 < gave_up_s < 42
    assert session.quality.query(f"onset > {gave_up_s + 0.1}").hold.notna().all()
    assert session.stimulation.query(f"onset > {gave_up_s + 5.2}").current_ma_pp.sum() == 0


@pytest.mark.parametrize(
    ("spoil", "complaint"),
    [
        (math.radians, "doesn't follow"),
        (lambda phase_deg: math.nan, "doesn't follow"),
        (lambda phase_deg: -phase_deg, "doesn't follow"),
        (lambda phase_deg: phase_deg + 90, r"is \+(8|9|10)\d° off"),
    ],
)
def test_one_that_gives_no_true_phase_is_refused_before_any_current(tmp_path, spoil, complaint):
    closedloop.register("biomarker", "wrong", endpoint_corrected_hilbert(spoil))
    phase = {"kind": "phase", "channels": ["O1"], "band_hz": [8, 12], "estimator": "wrong"}
    protocol = {"biomarkers": {"p": phase}, "blocks": [{"kind": "stimulation", "duration_s": 5}]}
    with pytest.raises(closedloop.InputError, match=f"'wrong' {complaint}.*Make it return degrees"):
        closedloop.run(protocol, resting(5), tmp_path / "out", calibration=resting(24))
    assert not (tmp_path / "out").exists()


def test_a_mistyped_estimator_is_named():
    phase = AT_OZ | {"kind": "phase", "estimator": "eccht"}
    with pytest.raises(closedloop.InputError, match="Did you mean 'echt'"):
        closedloop.check({"biomarkers": {"p": phase}, "blocks": [{"kind": "rest"}]})
