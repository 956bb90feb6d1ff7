import numpy as np
import pytest
from scipy.ndimage import uniform_filter1d

import closedloop
from closedloop.stimulation.strategies.amplitude import AmplitudeStrategy
from closedloop.stimulation.strategies.base import Moment, Setup
from testbench.truths.phase import locking
from tests.kit.simulated import (
    AT_OZ,
    CALIBRATION_S,
    RATE_HZ,
    after,
    current,
    flow,
    simulate,
    true_alpha,
)

BURSTS = {"strategy": "phase-trigger", "duration_s": 40, "ramp_s": 1, "min_interval_s": 0.9}


@pytest.mark.parametrize("profile", ["generator", "scpi-generator"])
def test_bursts_run_at_their_angle_to_the_true_rhythm(tmp_path, profile):
    session = simulate(tmp_path, BURSTS | {"target_deg": 90, "duration_s": 70}, stimulator=profile)
    delivered, rhythm = current(session), true_alpha(session)
    bursts = session.stimulation.query("burst_s > 0 and outcome == 'acknowledged'")
    onsets = (bursts.onset * RATE_HZ).round().astype(int).to_numpy()
    # The current is read a little later, away from the burst's edge, and turned back.
    turned = np.exp(2j * np.pi * bursts.frequency_hz.to_numpy() * 25 / RATE_HZ)
    plv, mean_deg = locking(np.angle(delivered[onsets + 25] / turned / rhythm[onsets]))
    assert len(bursts) > 15
    assert bursts.onset.diff().min() >= 0.9
    assert plv > 0.8
    assert abs(mean_deg - 90) < 15
    assert np.abs(delivered.real).max() == pytest.approx(0.5, abs=0.01)
    assert abs(delivered.real.mean()) < 1e-3


def test_triggers_fall_on_the_true_peak_between_chunks(tmp_path):
    session = simulate(
        tmp_path, BURSTS, {"artifact_ratio": 0}, stimulator="trigger-box", report=True
    )
    triggers = session.stimulation.dropna(subset="burst_s")
    samples = triggers.onset.to_numpy() * RATE_HZ
    rhythm = true_alpha(session)
    plv, mean_deg = locking(np.angle(np.interp(samples, np.arange(len(rhythm)), rhythm)))
    assert plv > 0.8
    assert abs(mean_deg) < 15
    assert np.ptp(samples % 5) > 3
    assert triggers.current_ma_pp.isna().all()
    assert f"{len(triggers)} triggers" in (session.folder / "report.html").read_text("utf-8")


def test_current_follows_the_true_amplitude(tmp_path):
    block = {"strategy": "amplitude", "biomarker": "size", "duration_s": 60, "ramp_s": 0.5}
    rhythms = [{"mni_mm": [0, -88, 8], "frequency_hz": 10, "bandwidth_hz": 0.2}]
    session = simulate(tmp_path, block | {"response": "proportional"}, {"rhythms": rhythms})
    size = uniform_filter1d(np.abs(true_alpha(session)), RATE_HZ)
    assert np.corrcoef(after(np.abs(current(session)), 20.5, 58.5), after(size, 20, 58))[0, 1] > 0.6


def test_current_never_keeps_itself_going_by_its_own_artifact(tmp_path):
    block = {"strategy": "amplitude", "biomarker": "size", "duration_s": 70, "ramp_s": 0.5}
    rhythms = [{"mni_mm": [0, -88, 8], "frequency_hz": 10, "bandwidth_hz": 0.2}]
    scenario = {"rhythms": rhythms, "pads": ["Cz", "Oz"]}
    session = simulate(tmp_path, block | {"response": "proportional"}, scenario)
    settled = session.biomarkers.query(f"onset > {CALIBRATION_S + 20}")
    assert settled["size"].max() < 1.5e6 * np.abs(true_alpha(session)).max()


def test_a_threshold_has_hysteresis():
    block = AmplitudeStrategy(
        kind="stimulation", duration_s=9, strategy="amplitude", hysteresis=0.2
    )
    strategy = block.start(Setup(block, 10, np.linspace(0, 100, 101), None, -90, None, 0))
    values = [40, 55, 65, 55, 45, 35, 55]
    currents = [strategy(Moment(0, 0, 100, value, False)).current_ma_pp for value in values]
    assert currents == [0, 0, 1, 1, 1, 0, 0]


def test_a_decoded_response_sets_the_current(tmp_path):
    p300 = {"kind": "evoked", "channels": ["Cz", "Pz", "Oz"], "markers": ["target", "standard"]}
    block = {"kind": "stimulation", "strategy": "evoked", "duration_s": 50, "frequency_hz": 6}
    blocks = [{"kind": "calibration", "duration_s": 60}, block | {"ramp_s": 0.5}]
    session = simulate(
        tmp_path, {}, {"oddball": {}}, {"biomarkers": {"p300": p300}, "blocks": blocks}
    )
    trials = session.events.query("kind == 'marker' and 76 < onset < 108")
    levels = np.abs(current(session))[((trials.onset + 1.3) * RATE_HZ).astype(int)]
    assert ((levels > 0.25) == (trials.value == "target")).mean() > 0.8


def test_random_phase_is_locked_to_nothing_and_can_be_replayed(tmp_path):
    donor = simulate(tmp_path / "donor", {"duration_s": 45, "target_deg": "random", "settle_s": 8})
    assert locking(np.angle(after(current(donor) / true_alpha(donor), 10, 40)))[0] < 0.4
    replay = {"strategy": "replay", "duration_s": 45, "session": str(donor.folder)}
    yoked = simulate(tmp_path / "yoked", replay, seed=1)
    assert np.corrcoef(flow(yoked), flow(donor))[0, 1] > 0.97


def test_interleaved_current_leaves_clean_windows_and_starts_in_phase(tmp_path):
    session = simulate(tmp_path, {"duration_s": 40, "on_s": 0.5, "off_s": 1.5, "ramp_s": 1})
    delivered, rhythm = current(session), true_alpha(session)
    assert not any(
        after(flow(session), start + 0.1, start + 1.5).any() for start in range(0, 40, 2)
    )
    starts = ((CALIBRATION_S + np.arange(5.56, 38, 2)) * RATE_HZ).astype(int)
    assert np.abs(delivered[starts]).mean() > 0.3
    agreement = np.cos(np.angle(delivered / rhythm)[starts])
    assert np.average(agreement, weights=np.abs(rhythm[starts])) > 0.7  # a trough has no phase


def test_a_labs_own_biomarker_and_strategy_run_behind_the_gate(tmp_path):
    closedloop.register("biomarker", "range", lambda training: np.ptp)
    closedloop.register(
        "strategy", "greedy", lambda setup: lambda moment: closedloop.Request(50, 7)
    )
    protocol = {"biomarkers": {"range": AT_OZ | {"kind": "range"}}}
    block = {"strategy": "greedy", "duration_s": 4, "ramp_s": 1, "current_ma_pp": 0.6}
    session = simulate(tmp_path, block, protocol=protocol)
    assert np.ptp(flow(session)) == pytest.approx(0.6, abs=0.01)
    assert (session.biomarkers.range.dropna() > 0).sum() == 200


def test_a_strategy_that_raises_ends_at_zero_with_its_session_kept(tmp_path):
    def broken(moment):
        return closedloop.Request(1, 10 + 0 / (moment.elapsed_s < 2))

    closedloop.register("strategy", "broken", lambda setup: broken)
    with pytest.raises(ZeroDivisionError):
        simulate(
            tmp_path, {"strategy": "broken", "duration_s": 9, "settle_s": 0, "biomarker": "size"}
        )
    session = closedloop.Session(tmp_path / "session")
    assert session.summary["states"][-1] == "aborted"
    assert session.stimulation.iloc[-1][["current_ma_pp", "outcome"]].tolist() == [
        0,
        "acknowledged",
    ]
