"""The Methods section says what a session did, and cites what it used."""

import ast
import html
import json
import re
import shutil

import mne
import numpy as np
import pytest

import closedloop
from closedloop.calibration.calibration import calibration_of
from closedloop.feedback.allocation import seal, unblind
from closedloop.reports.session.methods.conduct import Conduct
from closedloop.reports.session.methods.literature import LITERATURE
from closedloop.reports.session.methods.section import methods
from closedloop.store.reader import UnsealedSession
from tests.kit.eeg import resting, saved
from tests.kit.machine import ROOT
from tests.kit.source import modules
from tests.kit.steering import ALPHA, LABELS, RATE_HZ, steer

FEEDBACK = {"kind": "feedback", "duration_s": 3}
CURRENT = {"kind": "stimulation", "duration_s": 4, "ramp_s": 1}
STEADY = CURRENT | {"strategy": "open-loop", "frequency_hz": 6}
PHASE = {"kind": "phase", "channels": ["O1"]}
STORED = ROOT / "tests" / "format-1"


def written(session):
    conduct = Conduct(session, session.files.read_protocol(), calibration_of(session.files))
    return methods(conduct, [], None)


def text_of(session):
    return " ".join(written(session).paragraphs)


def edited(session, folder, **changes):
    """A copy whose summary says otherwise, as that of a session with real hardware would."""
    copy = shutil.copytree(session.folder, folder)
    (copy / "summary.json").write_text(json.dumps(session.summary | changes))
    return closedloop.Session(copy)


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    """Runs a protocol on a short recording. All sessions share one calibration."""
    folder = tmp_path_factory.mktemp("methods")
    eeg = saved(resting(60, RATE_HZ, LABELS, seed=1), folder / "eeg_raw.fif")
    first = {"blocks": [{"kind": "calibration", "duration_s": 20}]}
    calibration = steer(first, eeg, folder / "calibration", {}).folder

    def run(blocks, acts=None, flags=None, **tables):
        out = tmp_path_factory.mktemp("session")
        protocol = {"biomarkers": {"alpha": ALPHA}, "blocks": blocks} | tables
        return steer(protocol, eeg, out, acts or {}, calibration=calibration, **flags or {})

    run.calibration = closedloop.Session(calibration)
    return run


@pytest.fixture(scope="module")
def stimulated(run):
    return run([STEADY | {"current_ma_pp": 0.6}, {"kind": "rest", "duration_s": 1}])


def test_a_report_ends_with_its_methods_and_their_references(tmp_path):
    raw = resting(26, blinks=12)
    raw.apply_function(lambda samples: 0 * samples, picks=["T7"])
    raw.apply_function(
        lambda samples: samples + 3e-5 * np.sin(2 * np.pi * 60 * raw.times),
        picks=["Cz", "Fz", "Pz", "O1", "O2", "C3", "C4", "P3", "P4", "F3", "F4"],
    )
    name = "<i>beta</i>"
    block = FEEDBACK | {"direction": "down", "success_percent": 65, "dwell_s": 0.2}
    protocol = {
        "signal": {"band_hz": [2, 40], "chunk_ms": 30},
        "cleaning": {"decomposition": "fastica-symmetric"},
        "inverse": {"method": "sloreta", "regularisation": 0.1},
        "rois": {"hand": {"mni_mm": [-38, -20, 58], "radius_mm": 12}},
        "biomarkers": {name: {"kind": "erd", "roi": "hand", "band_hz": [15, 25]}},
        "blocks": [{"kind": "calibration", "duration_s": 22}, block],
    }
    session = closedloop.run(protocol, raw, tmp_path)
    page = (tmp_path / "report.html").read_text("utf-8")
    assert re.findall("<h[23]>(.*?)</h", page)[-2:] == ["Methods", "References"]
    text, references = (
        re.search(f'<div id="{part}">(.*?)</div>', page, re.S)[1]
        for part in ("methods", "references")
    )
    assert name not in text
    text = html.unescape(text)
    with np.load(tmp_path / "calibration.npz") as stored:
        components, sources = len(stored["maps"]), len(stored["points"])
    for fact in (
        "a dry run on EEG that was played back",
        "at 250 Hz from 19 channels",
        "chunks of 8 samples (32 ms)",
        f"closedloop {closedloop.__version__}",
        f"MNE-Python {mne.__version__}",
        "high-pass at 2 Hz, a fourth-order Butterworth low-pass at 40 Hz and a notch at 60 Hz",
        "22 s of calibration EEG, acquired in this session",
        "T7 was found bad and replaced",
        "common average",
        f"into {components} components by independent component analysis (symmetric FastICA",
        "unlike the published method",
        f"with {sources} sources on a 6 mm grid",
        "sLORETA (Pascual-Marqui, 2002), with free orientations and a regularisation of 0.1 times",
        "'hand', a sphere of 12 mm radius at MNI (−38, −20, 58)",
        f"'{name}' was the percent change of 15–25 Hz power from the calibration in the region",
        "(1) 22 s of calibration and (2) 3 s of neurofeedback",
        f"while '{name}' was below its threshold",
        "passed 65% of the time in the calibration",
        "stay passed for 0.2 s",
        "no display was connected",
    ):
        assert fact in text
    assert session.summary["ended"] == "completed"
    assert not re.search("stimulat|AC-REG|eLORETA|Picard|PsychoPy|sham|ended early", text)
    authors = re.findall(r"<p>([^,]+),", references)
    assert authors == [
        *("Fischl", "Fonov", "Gramfort", "Guarnieri", "Guarnieri", "Hyvärinen"),
        *("Pascual-Marqui", "Pfurtscheller"),
    ]


def test_a_calibration_alone_claims_no_cleaning(run):
    text = text_of(run.calibration)
    assert "The session consisted of 20 s of calibration." in text
    assert not re.search("BSS-REG|component|biomarker|re-referenced", text)


def test_the_dose_is_what_was_commanded_and_a_dry_run_says_that_nothing_flowed(run, stimulated):
    assert "nobody was stimulated" in text_of(stimulated)
    dose = re.search(r"at 6 Hz and up to 0.6 mA peak to peak, for ([\d.]+) s", text_of(stimulated))
    assert 3.7 < float(dose[1]) <= 4  # its ramp is down a few chunks before the block's end
    cut = text_of(run([STEADY | {"ramp_s": 4, "duration_s": 20}, FEEDBACK], {2: ["quit"]}))
    most_ma_pp = float(re.search(r"up to ([\d.]+) mA", cut)[1])
    assert most_ma_pp == pytest.approx(0.5, abs=0.03)  # half way up its ramp
    assert "ended early (the operator ended the session), before 1 further block" in cut
    assert "reward" not in cut


def test_a_real_session_names_its_device_and_its_display(run, stimulated, tmp_path):
    live = {"source": {"name": "amplifier", "live": True}}
    device = stimulated.summary["stimulator"] | {"emulated": False, "port": "COM3"}
    text = text_of(edited(stimulated, tmp_path / "current", stimulator=device, **live))
    assert text.startswith("Electroencephalography (EEG) was recorded at 125 Hz from 8 channels")
    assert "waveform generator, into a stimulator with a gain of 2 mA/V" in text
    assert "output was not recorded, so currents are given as commanded" in text
    assert "regressed on the commanded waveform" in text
    assert "dry run" not in text

    watched = run([FEEDBACK | {"display": "video", "without_reward": "pause", "sound": "tone"}])
    text = text_of(edited(watched, tmp_path / "window", displays=["video", "tone"], **live))
    assert "as a video that paused without a reward and the pitch of a tone" in text
    assert "Peirce et al., 2019" in text
    text = text_of(edited(watched, tmp_path / "own", displays=["the lab's own script"], **live))
    assert "passed to the laboratory's own script" in text
    assert "PsychoPy" not in text


def test_pulses_are_counted_by_condition(run):
    block = {"kind": "stimulation", "strategy": "phase-trigger", "stimulus": "trigger"}
    block |= {"duration_s": 30, "count": 6, "min_interval_s": 0.5}
    block["conditions"] = [
        {"label": "low", "target_deg": 180},
        {"label": "late", "target_deg": -45},
        {"label": "none", "strategy": "sham"},
    ]
    text = text_of(run([block], biomarkers={"mu": PHASE}))
    assert "'low', triggers were aimed at the trough of 'mu' (180°); 2 were sent" in text
    assert "'late', triggers were aimed 45° behind the peak of 'mu'; 2 were sent" in text
    assert "'none', 2 pulses were timed and logged like the others, but withheld" in text
    assert not re.search("mA|AC-REG|tACS", text)


def test_changes_pauses_skips_and_a_replay_are_told(run, tmp_path):
    acts = {1: [("blocks.1.success_percent", 70)], 2: ["pause"], 4: ["resume"], 8: [1]}
    session = run([FEEDBACK | {"duration_s": 4}, FEEDBACK | {"duration_s": 9, "z": 1}], acts)
    text = text_of(session)
    assert "(1) 4 s of neurofeedback and (2) 2 s of neurofeedback" in text
    assert "In block 1, the threshold was set to the value that was passed 40%" in text
    assert "In block 2, the threshold was set 1 SD from the mean" in text
    assert "success rate of block 1 from 40% to 70%, 1 s into the session" in text
    assert "cut short all or part of block 2. The session was paused once" in text
    assert text_of(closedloop.replay(session.folder, tmp_path, report=False)).startswith(
        "This was a replay"
    )


def test_a_block_that_a_crash_cut_off_is_still_told(stimulated, run, tmp_path):
    crash = {"ended": "unfinished", "blocks": []}
    text = text_of(edited(run([FEEDBACK, STEADY], {2: ["quit"]}), tmp_path / "first", **crash))
    assert "consisted of 2 s of neurofeedback. A reward was given" in text
    assert "ended early (it was cut off), before 1 further block" in text
    assert "up to 0.6 mA" in text_of(edited(stimulated, tmp_path / "second", **crash))


def test_both_groups_of_a_feedback_trial_read_alike(run, tmp_path):
    groups = seal(tmp_path / "key", 2, "P").groups()
    biomarkers = {"alpha": ALPHA, "beta": {"channels": ["C3"], "band_hz": [18, 25]}}
    tables = {
        "biomarkers": biomarkers,
        "control": {"key": str(tmp_path / "key"), "biomarker": "beta"},
    }
    one, other = (
        written(run([FEEDBACK], flags={"participant": each}, **tables)) for each in groups
    )
    assert one == other
    assert "control group that received feedback on 'beta'" in one.paragraphs[-1]
    assert "came from a sealed key" in one.paragraphs[-1]
    unblind(tmp_path / "key")
    assert "was not blind" in text_of(run([FEEDBACK], flags={"participant": "P01"}, **tables))
    tables["control"] = {"biomarker": "beta"}
    assert "This was a control session" in text_of(run([FEEDBACK], **tables))


def test_the_arms_of_blinded_stimulation_read_alike_until_they_are_unsealed(run, tmp_path):
    groups = seal(tmp_path / "key", 2, "P", "a secret", ("on", "off")).groups()
    block = STEADY | {"conditions": [{"label": "on"}, {"label": "off", "strategy": "sham"}]}
    control = {"key": str(tmp_path / "key"), "stimulation": "allocated"}
    sessions = {
        arm: run([block], flags={"participant": name}, control=control)
        for name, arm in groups.items()
    }
    assert written(sessions["on"]) == written(sessions["off"])
    assert "only one of the conditions 'on' and 'off'" in text_of(sessions["on"])
    assert "in all" not in text_of(sessions["on"])
    opened = text_of(UnsealedSession(sessions["off"].folder))
    assert "In the condition 'off', current was ramped up and straight down" in opened
    assert "In the condition 'on'" not in opened


def test_a_labs_own_kinds_are_named_as_such(run, monkeypatch):
    for family in ("biomarker", "strategy"):
        monkeypatch.setitem(closedloop.plugins._registered, family, {})
    closedloop.register(
        "biomarker", "methods-spread", lambda training: lambda samples: samples.std()
    )
    closedloop.register(
        "strategy", "methods-steady", lambda setup: lambda moment: closedloop.Request(0.3, 7)
    )
    own = {"kind": "methods-spread", "channels": ["O1"], "options": {"scale": 2}}
    text = text_of(run([CURRENT | {"strategy": "methods-steady"}], biomarkers={"own": own}))
    assert "'methods-spread' was computed by the laboratory's own code (scale = 2)" in text
    assert "laboratory's own strategy 'methods-steady', at up to 0.3 mA peak to peak" in text


def test_an_earlier_releases_session_is_not_credited_with_later_methods():
    old = written(closedloop.Session(STORED / "trial" / "simulated"))
    text = " ".join(old.paragraphs)
    assert text.startswith("This session was a simulation")
    assert "modified form of alternating-current regression" in text
    assert not re.search("Kalman|refitted", text)
    assert "An earlier release" in old.advice


def test_each_citation_in_the_code_has_its_reference_and_each_reference_is_cited():
    texts = [
        node.value
        for name, (_, tree) in modules("closedloop").items()
        if not name.endswith(".literature")
        for node in ast.walk(tree)
        if isinstance(node, ast.Constant) and isinstance(node.value, str)
    ]
    author = r"(?:De |Van )?[A-Z][\w-]+"
    pattern = (
        rf"{author}(?:, {author},)?(?: et al\.| & {author}(?: da Silva)?)?, (?:19|20)\d\d(?=\))"
    )
    assert {found for text in texts for found in re.findall(pattern, text)} == set(LITERATURE)
    for citation, reference in LITERATURE.items():
        assert reference.startswith(re.match(author, citation)[0])
        assert f"({citation[-4:]})." in reference
