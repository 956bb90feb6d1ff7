"""Feedback and stimulation as activities of one block."""

import numpy as np

import closedloop
from closedloop.protocol.tables.feedback import FeedbackBlock
from closedloop.session.blocks.base import Together
from closedloop.session.blocks.feedback import Feedback
from closedloop.session.blocks.kinds import activities_of
from closedloop.session.steering import running_step
from tests.kit.eeg import resting

BIOMARKERS = {"alpha": {"channels": ["O1"]}, "muscle": {"channels": ["O2"], "band_hz": [25, 40]}}
FEEDBACK = {"kind": "feedback", "duration_s": 6, "biomarker": "alpha", "inhibit": {"muscle": 50}}
STIMULATION = {"kind": "stimulation", "duration_s": 6, "strategy": "amplitude", "settle_s": 1}


def test_feedback_beside_stimulation_changes_neither_its_commands_nor_its_holds(
    tmp_path, monkeypatch
):
    def run(name):
        blocks = [STIMULATION | {"ramp_s": 1}, FEEDBACK]
        protocol = {"biomarkers": BIOMARKERS, "blocks": blocks}
        options = {"calibration": resting(24), "report": False}
        return closedloop.run(protocol, resting(6), tmp_path / name, **options)

    def with_feedback(step, place, loop, state, seed):
        own = activities_of(step, place, loop, state, seed)
        return Together(own, Feedback(FeedbackBlock(**FEEDBACK), step, place, state, loop))

    alone = run("alone")
    monkeypatch.setattr(running_step, "activities_of", with_feedback)
    both = run("both")

    assert alone.stimulation.current_ma_pp.max() > 0.5
    assert both.stimulation.equals(alone.stimulation)
    held = alone.quality.hold.notna()
    assert both.quality.hold[held].equals(alone.quality.hold[held])
    assert set(both.quality.hold[~held].dropna()) == {"inhibit: muscle"}
    shown = np.loadtxt(both.folder / "feedback.tsv", skiprows=1)
    assert len(shown) == len(both.biomarkers)
    assert 0 < shown[:, 4].mean() < 1
