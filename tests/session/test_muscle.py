"""A tense jaw earns nothing: it is removed where a calibration has learnt it, and else held."""

import numpy as np
import pytest

import closedloop
from closedloop.calibration.calibration import load_calibration
from closedloop.errors import InputError
from testbench.measures.muscle import (
    THETA_BETA,
    agreement,
    guided,
    temple_noise,
    trained,
    training,
)
from testbench.recordings import with_samples
from testbench.sessions import session
from tests.kit.eeg import CAP_19, resting

CAP = [*CAP_19, *"FT7 FT8 TP7 TP8 FC5 FC6 CP5 CP6 FC1 FC2 CP1 CP2".split()]  # noqa: SIM905


def at_ease(seed):
    """Real scalps have 0.1 to 0.7 µV²/Hz at high frequencies, in which mild muscle can hide."""
    raw = resting(40, labels=CAP, seed=seed)
    floor = np.random.default_rng(-seed % 100).normal(0, 6e-6, (len(CAP), raw.n_times))
    return with_samples(raw, raw.get_data() + floor)


REST, TASK, OTHER = map(at_ease, (1, 2, 3))
# It covers too few channels for the whole cap to be held.
NOISE = temple_noise(TASK, 20, seed=4, spread_mm=30) * [[name[-1] in "1357"] for name in CAP]
AT_FC5 = THETA_BETA | {"channels": ["FC5"]}
LOWER_THETA_BETA = training(AT_FC5, "down")


def fitted(recording, folder):
    short = TASK.copy().crop(0, 2)
    return closedloop.run(LOWER_THETA_BETA, short, folder, calibration=recording, report=False)


def remarks(ran):
    return " ".join(ran.events.value[ran.events.kind == "calibration"])


@pytest.fixture(scope="module")
def plain(tmp_path_factory):
    return fitted(REST, tmp_path_factory.mktemp("plain") / "session").folder


@pytest.fixture(scope="module")
def untouched(plain):
    return trained(LOWER_THETA_BETA, TASK, 0, plain)


@pytest.mark.parametrize("band_hz", [(1, 45), (1, 24)])
def test_muscle_that_would_earn_a_reward_is_held_whatever_the_band_pass(plain, untouched, band_hz):
    def outcome(**cleaning):
        protocol = training(AT_FC5, "down", **cleaning)
        protocol["signal"]["band_hz"] = band_hz
        return trained(protocol, TASK, NOISE * (TASK.times > 20), plain)

    assert untouched.held < 1
    unguarded, guarded = outcome(muscle_percent="off"), outcome()
    late = np.arange(len(guarded.holds)) > 0.55 * len(guarded.holds)
    assert not unguarded.holds.any()
    assert np.nanmedian(unguarded.values[late] / untouched.values[late]) < 0.8
    assert guarded.holds[late].all()
    assert not guarded.holds[: len(late) // 2 - 1].any()


def test_a_clench_is_held_for_as_long_as_it_lingers_in_the_biomarker(plain, untouched):
    clenched = trained(LOWER_THETA_BETA, TASK, 2.5 * NOISE * (TASK.times % 5 > 4), plain)
    lowered = clenched.values < 0.7 * untouched.values
    assert lowered.mean() > 0.25  # longer than the clenches themselves
    assert clenched.holds[lowered].mean() > 0.95
    assert clenched.held < 70


@pytest.mark.parametrize(
    ("biomarker", "is_held"),
    [
        ({"weights": {"Pz": 1, "CP1": -0.5, "CP2": -0.5}, "band_hz": [15, 25]}, False),
        ({"channels": ["O1"], "band_hz": [8, 13]}, False),
        ({"roi": "right-stg", "band_hz": [15, 25]}, False),
        ({"channels": ["FC5"], "band_hz": [15, 25]}, True),
        ({"roi": "left-stg", "band_hz": [15, 25]}, True),
    ],
)
def test_muscle_is_judged_in_the_biomarkers_own_signal_and_band(plain, biomarker, is_held):
    short = TASK.copy().crop(0, 8)
    held = trained(training(biomarker, "up"), short, NOISE[:, : short.n_times], plain).held
    assert held > 90 if is_held else held == 0


def test_the_brains_own_beta_is_no_muscle_nor_is_an_inhibit_watched(plain):
    protocol = training(THETA_BETA, "down")
    protocol["biomarkers"]["temples"] = {"channels": ["T7"], "band_hz": [20, 30]}
    protocol["blocks"][0]["inhibit_uv"] = {"temples": 1000}
    beta = 10e-6 * np.sin(2 * np.pi * 20 * TASK.times) * (np.array(CAP) == "Cz")[:, None]
    outcome = trained(protocol, TASK, beta + NOISE / 2, plain)
    assert outcome.held == 0
    assert outcome.rewarded > 85


def test_a_guided_calibration_removes_muscle_and_keeps_it_out_of_the_baseline(plain, tmp_path):
    ran = fitted(guided(REST, OTHER, temple_noise(OTHER, 30, seed=5)), tmp_path / "guided")
    assert remarks(ran) == ""
    assert ran.summary["blocks"][0]["threshold"] == pytest.approx(
        closedloop.Session(plain).summary["blocks"][0]["threshold"], rel=0.05
    )
    at_cz, both_sides = training(THETA_BETA, "down"), temple_noise(TASK, 30, seed=4)
    untouched, unlearnt = (trained(at_cz, TASK, each, plain) for each in (0, both_sides))
    calm, tense = (trained(at_cz, TASK, each, ran.folder) for each in (0, both_sides))
    assert unlearnt.held > 90
    assert agreement(calm, untouched) > 0.95
    assert agreement(tense, untouched) > 0.9
    assert np.nanmedian(unlearnt.values / untouched.values) < 0.5
    assert 1 / 1.3 < np.nanmedian(tense.values / calm.values) < 1.1  # within `muscle_percent`
    assert tense.held < 10


def test_the_operator_hears_of_a_calibration_full_of_muscle_or_of_unheeded_cues(plain, tmp_path):
    assert remarks(closedloop.Session(plain)) == ""
    tense = with_samples(REST, REST.get_data() + temple_noise(REST, 30, seed=6))
    assert "full of muscle" in remarks(fitted(tense, tmp_path / "tense"))
    assert "learnt no muscle" in remarks(fitted(guided(REST, OTHER, 0 * NOISE), tmp_path / "idle"))


def test_a_guard_that_has_no_band_to_listen_in_says_so(plain):
    gamma = training({"channels": ["Cz"], "band_hz": [30, 44]}, "up")
    cut = REST.copy().pick(["Cz", "Pz"]).filter(None, 45, h_trans_bandwidth=4)
    with session(gamma, cut.copy().crop(0, 2), calibration=cut) as ran:
        assert "Muscle in 'trained' can't be told from the brain" in remarks(ran)


def test_a_guided_calibration_needs_rest_after_its_artifacts(tmp_path):
    short = guided(REST, OTHER, NOISE).crop(0, 50)
    short.annotations.rename({text: f"Comment/{text}" for text in short.annotations.description})
    with pytest.raises(InputError, match="of rest beside its guided artifacts"):
        fitted(short, tmp_path / "short")
    brief = {"blocks": [{"kind": "calibration", "guided": True, "duration_s": 45}]}
    with pytest.raises(InputError, match="Set duration_s to 60 or more"):
        closedloop.run(brief, "sim:default", tmp_path / "brief")


@pytest.mark.parametrize(("percent", "warned"), [("off", True), (30, False)])
def test_the_report_says_whether_the_reward_followed_the_muscle(plain, tmp_path, percent, warned):
    seconds = np.random.default_rng(0).random(41) < 0.4
    added = NOISE * seconds[(TASK.times // 2).astype(int)]
    protocol = training({"channels": ["FC5"], "band_hz": [15, 25]}, "up", muscle_percent=percent)
    raw = with_samples(TASK, TASK.get_data() + added)
    ran = closedloop.run(protocol, raw, tmp_path / "session", calibration=plain)
    page = ran.files.report_file.read_text("utf-8")
    assert ("The reward rose with the EMG" in page) == warned
    assert "The reward rose with the EOG" not in page
    assert "<td>EOG</td><td>the EEG nearest the eyes</td>" in page


def test_a_dry_run_follows_the_cues_replays_and_leaves_a_recording_that_serves_again(tmp_path):
    protocol = training(AT_FC5, "down")
    calibration = {"kind": "calibration", "guided": True, "duration_s": 62}
    protocol["blocks"] = [calibration, protocol["blocks"][0] | {"duration_s": 10}]
    (scenario := tmp_path / "tense.toml").write_text(
        'format = 1\nmontage = "biosemi32"\nrate_hz = 250\nclenches_per_minute = 30'
    )
    ran = closedloop.run(protocol, f"sim:{scenario}", tmp_path / "dry", report=False)
    cues = ran.events[ran.events.kind == "cue"]
    assert cues.value.str.removeprefix("guided: ").to_list() == (
        "blink eyes jaw relax frown jaw relax rest".split()  # noqa: SIM905
    )
    assert cues.onset.to_list() == pytest.approx([0, 7, 14, 20, 23, 28, 34, 40], abs=0.06)
    jaw, relaxed = (np.diff(ran.raw.get_data("T7", tmin=at, tmax=at + 4)).std() for at in (15, 35))
    assert jaw > 10 * relaxed
    assert remarks(ran) == ""
    origins = [each.reason.partition(":")[0] for each in load_calibration(ran.folder).verdicts]
    assert origins.count("eyes") == 2
    assert origins.count("muscle") > 4

    again = closedloop.replay(ran.folder, tmp_path / "replay", report=False)
    assert again.quality.hold.equals(ran.quality.hold)
    np.testing.assert_allclose(again.biomarkers.trained, ran.biomarkers.trained)

    recording = ran.raw.copy().crop(0, 62)
    with session(LOWER_THETA_BETA, recording.copy().crop(0, 2), calibration=recording) as later:
        thresholds = (each.summary["blocks"][-1]["threshold"] for each in (later, ran))
        assert next(thresholds) == pytest.approx(next(thresholds), rel=0.02)
