"""References, bipolar names and weights, on sinusoids whose sizes add up in closed form."""

import html

import mne
import numpy as np
import pytest

import closedloop
from testbench.rigs.processes import write_toml

RATE_HZ = 125
CAP = {"Fp1": 14, "Fp2": 15, "F3": 16, "F4": 16, "C3": 25, "C4": 30, "O1": 22, "O2": 20}
CAP |= {"A1": 4, "A2": 10}
BLOCKS = [{"kind": "calibration", "duration_s": 20}, {"kind": "rest"}]


def recording(sizes_uv, seconds=26):
    """One 10 Hz rhythm of the given size in each channel, with a little noise."""
    times = np.arange(seconds * RATE_HZ) / RATE_HZ
    eeg = np.outer(list(sizes_uv.values()), np.sin(2 * np.pi * 10 * times))
    eeg += np.random.default_rng(0).normal(0, 2, eeg.shape)
    return mne.io.RawArray(eeg * 1e-6, mne.create_info(list(sizes_uv), RATE_HZ, "eeg"))


@pytest.fixture
def run(tmp_path_factory):
    def run(source, biomarkers, signal=None, **options):
        protocol = {"signal": {"chunk_ms": 80} | (signal or {}), "biomarkers": biomarkers}
        out = tmp_path_factory.mktemp("session")
        source = recording(source) if isinstance(source, dict) else source
        return closedloop.run(
            protocol | {"blocks": BLOCKS}, source, out, **{"report": False} | options
        )

    return run


def rhythm_uv(raw, label, start_s, stop_s):
    samples = raw.get_data(label, units="uV", tmin=start_s, tmax=stop_s)[0]
    return 2 * abs(np.mean(samples * np.exp(2j * np.pi * 10 * np.arange(len(samples)) / RATE_HZ)))


@pytest.mark.parametrize(
    ("reference", "subtracted_uv"),
    [(None, 17.2), ("average", 17.2), ("recorded", 0), (["A1", "a2"], 7), (["A1"], 4)],
)
def test_channels_follow_the_reference_and_differences_dont(run, reference, subtracted_uv):
    biomarkers = {
        "site": {"channels": ["C4"]},
        "bipolar": {"channels": ["C4-A1"]},
        "laplacian": {"weights": {"C4": 1, "F4": -0.5, "O2": -0.5}},
        "doubled": {"weights": {"C4": 2}},
    }
    session = run(CAP, biomarkers, {"reference": reference} if reference else {})
    site_uv = 30 - subtracted_uv
    found = session.biomarkers.median()[list(biomarkers)]
    np.testing.assert_allclose(found, [site_uv, 26, 12, 2 * site_uv], rtol=0.06)
    for span_s in ((2, 18), (21, 26)):  # before the calibration is fitted, and after
        assert rhythm_uv(session.clean, "C4", *span_s) == pytest.approx(site_uv, rel=0.03)


def test_an_roi_does_not_depend_on_the_reference(run, tmp_path):
    scenario = write_toml(tmp_path / "s.toml", {"montage": "biosemi32", "rate_hz": RATE_HZ})
    protocol = {"biomarkers": {"a": {"roi": "occipital"}, "ear": {"channels": ["C4-A1"]}}}
    protocol["blocks"] = [BLOCKS[0], {"kind": "rest", "duration_s": 12}]
    courses = []
    for number, reference in enumerate(["average", "recorded", ["A1"]]):
        signal = {"signal": {"reference": reference, "chunk_ms": 80}}
        out = tmp_path / str(number)
        session = closedloop.run(protocol | signal, f"sim:{scenario}", out, report=False)
        courses.append(session.biomarkers.dropna()[["a", "ear"]])
    assert "A1" in session.clean.ch_names  # which a dry run adds to its cap
    assert "eyes" in str(np.load(out / "calibration.npz")["facts"])  # so BSS-REG is at work
    for course in courses[1:]:
        np.testing.assert_allclose(course, courses[0], rtol=1e-3)


def test_two_channels_keep_their_own_signals_and_say_so(run):
    asymmetry = {"kind": "laterality", "channels": ["F3", "F4"]}
    session = run({"F3": 20, "F4": 10}, {"asymmetry": asymmetry, "left": {"channels": ["F3"]}})
    np.testing.assert_allclose(session.biomarkers.median()[1:], [0.6, 20], rtol=0.05)
    assert session.summary["reference"] == "recorded"
    assert "the reference is kept as recorded" in " ".join(session.summary["notes"])


def test_one_channel_trains_reports_and_replays(run, tmp_path):
    session = run({"Cz": 20}, {"a": {"channels": ["Cz"]}}, report=True)
    assert session.biomarkers.a.median() == pytest.approx(20, rel=0.05)
    assert session.quality.hold.isna().all()
    page = html.unescape((session.folder / "report.html").read_text("utf-8"))
    assert "at Cz, against the amplifier's reference." in page
    again = closedloop.replay(session.folder, tmp_path, report=False)
    assert again.biomarkers.equals(session.biomarkers)


@pytest.mark.parametrize(
    ("sizes_uv", "label", "signal", "expected_uv"),
    [
        ({"C4": 30, "A1": 4, "C4-A1": 11}, "C4-A1", {}, 11),
        (CAP | {"C4-A1": 11}, "C4-A1", {}, 11),
        ({"EEG C4-A1": 11, "EEG C3-A2": 30}, "C4", {}, 11),
        ({f"{site}-A1": CAP[site] for site in list(CAP)[:8]}, "C4-A1", {}, 30),
        ({"C4": 30, "Cz": 9}, "C4-A1", {"recording_reference": "A1"}, 30),
        ({"C4": 30, "A2": 10}, "C4", {"recording_reference": "A1", "reference": ["A1", "A2"]}, 25),
        ({"Ch1": 30, "Ch2": 10, "Ch3": 12}, "Ch1-Ch2", {}, 20),
        ({"E12": 30, "E13": 10, "A1": 4}, "E12-A1", {}, 26),
    ],
)
def test_a_bipolar_name_is_the_channel_of_that_label_or_else_a_difference(
    run, sizes_uv, label, signal, expected_uv
):
    session = run(sizes_uv, {"a": {"channels": [label]}}, signal)
    assert session.biomarkers.a.median() == pytest.approx(expected_uv, rel=0.06)


TWO = {"F3": 20, "F4": 10}
BIPOLAR = {"Fp1-F3": 20, "F3-C3": 10, "C3-P3": 10}
SIDES = {"left": {"channels": ["F3"]}, "right": {"channels": ["F4"]}}
AVERAGE = {"reference": "average"}


@pytest.mark.parametrize(
    ("sizes_uv", "biomarkers", "signal", "complaint"),
    [
        (TWO, {"a": {"kind": "laterality", "channels": ["F3", "F4"]}}, AVERAGE, "mirror images"),
        (
            TWO,
            SIDES | {"a": {"kind": "expression", "formula": "log(right / left)"}},
            AVERAGE,
            "one value",
        ),
        (TWO, {"a": {"kind": "connectivity", "channels": ["F3-F4", "F4-F3"]}}, {}, "mirror images"),
        (
            TWO,
            {"a": {"kind": "laterality", "channels": ["F3", "F4"]}},
            {"reference": ["F4"]},
            "zero",
        ),
        (
            {"Cz": 20},
            {"a": {"channels": ["Cz"]}},
            AVERAGE,
            "could never change against the average",
        ),
        (CAP, {"a": {"channels": ["A1"]}}, {"reference": ["A1"]}, "its signal is zero"),
        (CAP, {"a": {"weights": {"C4": 0}}}, {}, "its signal is zero"),
        (CAP, {"a": {"weights": {"C4-A1": 1, "C4": -1, "A1": 1}}}, {}, "its signal is zero"),
        (CAP, {"a": {"kind": "phase", "channels": list(CAP)}}, {}, "its signal is zero"),
        (CAP, {"a": {"kind": "ratio", "channels": ["C4"], "over_hz": [8, 13]}}, {}, "by itself"),
        (
            TWO,
            {"a": {"channels": ["F3-A1"]}},
            {},
            "no channel 'F3-A1'.*recording_reference = \"A1\"",
        ),
        (TWO, {"a": {"channels": ["F3"]}}, {"reference": ["M1"]}, "reference.*EEG channel 'M1'"),
        (
            CAP,
            {"a": {"channels": ["C4-A1"]}},
            {"exclude": ["A1"]},
            "'A1' is listed in signal.exclude",
        ),
        (CAP, {"a": {"channels": ["C4-A1A2"]}}, {}, "Name 'C4', and set signal.reference"),
        ({"E1": 9, "E2": 5, "E3": 1}, {"a": {"channels": ["E1-A1"]}}, {}, "no channel 'E1-A1'"),
        (BIPOLAR, {"a": {"channels": ["F3"]}}, {}, "no such channel as 'F3'"),
        (BIPOLAR, {"a": {"channels": ["F3-C3"]}}, AVERAGE, "bipolar.*Remove the key"),
        (BIPOLAR, {"a": {"roi": "occipital"}}, {}, "one common reference"),
        (CAP, {"a": {"channels": ["C4"]}}, {"reference": "A1"}, "channels in brackets"),
        (CAP, {"a": {"channels": ["C4"], "weights": {"C3": 1}}}, {}, "Give only one"),
    ],
)
def test_what_could_only_give_a_wrong_number_is_refused_before_recording(
    tmp_path, sizes_uv, biomarkers, signal, complaint
):
    protocol = {"signal": signal, "biomarkers": biomarkers, "blocks": BLOCKS}
    with pytest.raises(closedloop.InputError, match=complaint):
        closedloop.run(protocol, recording(sizes_uv, 21), tmp_path / "out")
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize("sizes_uv", [{"C4": 30, "C3": 20}, {"C4": 30, "C3": 20, "A1": 4, "O1": 9}])
def test_a_lead_that_comes_off_a_small_cap_holds_only_the_biomarkers_that_need_it(run, sizes_uv):
    raw = recording(sizes_uv, 28)
    raw[0, 23 * RATE_HZ :] = 0
    own, other = (
        run(raw, {"a": {"channels": [label]}}, {"reference": "recorded"}) for label in ("C4", "C3")
    )
    assert own.quality.query("onset > 23.5").hold.notna().all()
    assert other.quality.query("onset > 25").hold.isna().all()
    assert other.biomarkers.query("onset > 25").a.median() == pytest.approx(20, rel=0.06)

    raw[0, :] = 0
    with pytest.raises(
        closedloop.InputError, match="'a' needs C4, which is bad in the calibration"
    ):
        run(raw, {"a": {"channels": ["C4"]}})


@pytest.mark.parametrize(("band_hz", "held"), [([4, 8], True), ([0.5, 2], False)])
def test_on_one_channel_a_blink_is_held_unless_slow_waves_are_followed(run, band_hz, held):
    raw = recording({"Fz": 10}, 30)
    blink = 40e-6 * np.exp(-0.5 * ((raw.times - 24) / 0.06) ** 2)
    eyes_closed = 40e-6 * np.sin(2 * np.pi * 10 * raw.times) * np.clip(raw.times - 26, 0, 1)
    background = np.random.default_rng(1).normal(0, 10e-6, len(blink))
    raw[0, :] = raw.get_data()[0] + background + 2 * blink + eyes_closed
    session = run(raw, {"a": {"channels": ["Fz"], "band_hz": band_hz}}, {"band_hz": [0.3, 45]})
    holds = session.quality.dropna(subset="hold")
    assert set(holds.hold) == ({"blink"} if held else set())
    assert holds.onset.between(23.9, 26).all()  # the high-pass rebounds, and then the eyes close


@pytest.mark.parametrize(
    ("biomarker", "signal", "words"),
    [
        ({"channels": ["C4"]}, {}, "at C4, against the average of all channels (as recorded, if"),
        (
            {"channels": ["C4"]},
            {"reference": ["A1", "A2"]},
            "at C4, against the mean of A1 and A2.",
        ),
        (
            {"channels": ["C4"]},
            {"reference": "recorded"},
            "at C4, against the amplifier's reference.",
        ),
        ({"channels": ["C4-A1"]}, {}, "the channel of that label, or else C4 minus A1."),
        ({"weights": {"C3": 1, "F3": -0.5, "P3": -0.5}}, {}, "of C3 − 0.5 × F3 − 0.5 × P3, whose"),
        ({"roi": "occipital"}, {"reference": "recorded"}, "which no reference affects"),
    ],
)
def test_check_says_what_each_biomarker_is_referred_to(biomarker, signal, words):
    assert words in closedloop.check(
        {"signal": signal, "biomarkers": {"a": biomarker}, "blocks": BLOCKS}
    )


@pytest.mark.parametrize("kept", [["O1"], ["O1", "O2"]])
def test_current_on_a_tiny_cap_is_never_taken_to_be_locked(tmp_path, kept):
    scenario = write_toml(tmp_path / "s.toml", {"montage": "biosemi16", "rate_hz": 250})
    cap = mne.channels.make_standard_montage("biosemi16").ch_names
    lock = {"kind": "stimulation", "strategy": "phase-lock", "current_ma_pp": 1, "duration_s": 25}
    protocol = {
        "signal": {"chunk_ms": 20, "exclude": [label for label in cap if label not in kept]},
        "biomarkers": {"alpha": {"kind": "phase", "channels": ["O1"]}},
        "blocks": [BLOCKS[0], lock | {"biomarker": "alpha"}],
    }
    summary = closedloop.run(protocol, f"sim:{scenario}", tmp_path / "out", report=False).summary
    assert summary["states"][-1] == "done"
    assert "AC-REG copes with an artifact of about 100 times" in " ".join(summary["notes"])
    assert not summary["blocks"][-1]["lock_verified"]
    if len(kept) == 1:
        assert summary["blocks"][-1]["evidence"]["trusted_share"] == 0
