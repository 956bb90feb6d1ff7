"""The real window, driven by clicks and keys."""

import json

import mne
import numpy as np
import pytest

import closedloop
from closedloop.feedback.allocation import seal
from testbench.rigs.processes import started, write_toml
from tests.kit.eeg import CAP_19, resting, saved

Qt = pytest.importorskip("PyQt6.QtCore").Qt
ALPHA = {"alpha": {"channels": ["O1"]}}
FEEDBACK = {"biomarkers": ALPHA, "blocks": [{"kind": "feedback", "duration_s": 60}]}


def test_six_steps_on_the_simulator(operator, tmp_path):
    console, study = operator.console, tmp_path / "study"
    run, review, form = console.run, console.review, console.setup
    assert [tab.isEnabled() for tab in console.tabs] == [True] + 5 * [False]
    operator.book(study, "demo", "sim:default", speed=5)
    operator.type(form.form.edits["blocks.1.duration_s"], 20)
    operator.type(form.form.edits["blocks.2.duration_s"], 900)
    operator.type(form.form.edits["blocks.3.current_ma_pp"], 0.6)
    operator.go("Next: Head")
    operator.go("Next: Electrodes")
    operator.offered("Next: Calibration")
    assert "64 of 64 electrodes are good" in operator.words()
    operator.go("Next: Calibration")

    operator.go("Record")
    operator.offered("Next: Run")
    ticks = console.calibration.overruling
    operator.tick(ticks.channels, 3)
    (distrusted,) = ticks.bad_channels
    operator.go("Fit again")
    operator.offered("Next: Run")
    operator.tick(ticks.components, ticks.components.count() - 1)
    removed = ticks.components.ticked()
    operator.go("Next: Run")

    operator.go("Start")
    operator.wait(lambda: "Hz power (nAm²)" in operator.words())
    operator.type(run.note, "<b>eyes open</b>", enter=True)
    for key, value in (("blocks.2.success_percent", "70"), ("biomarkers.alpha.band_hz", "9-12")):
        operator.type(run.tuning.form.edits[key], value, enter=True)
        operator.wait(lambda key=key: key in operator.log())
    operator.type(run.tuning.form.edits["biomarkers.alpha_phase.band_hz"], "8, 30", enter=True)
    assert run.tuning.form.fields["biomarkers.alpha_phase.band_hz"].mistake.isVisible()
    assert run.tuning.form.edits["biomarkers.alpha_phase.band_hz"].text() == "8, 12"
    operator.click(run.pause)
    operator.go("Resume")
    operator.wait(lambda: operator.state() == "2. Feedback")
    operator.click(run.skip)
    operator.wait(lambda: "0.60 mA pp" in run.board.current.widget.plotItem.titleLabel.text)
    assert "DRY RUN: no current" in operator.words()
    operator.press(Qt.Key.Key_Escape)
    operator.offered("Resume")
    assert "The operator pressed stop" in operator.words()
    operator.click(run.end)

    operator.offered("Next participant")
    session = closedloop.Session(console.desk.recorded)
    assert session.folder.parent == study / "P01"
    assert (session.folder / "report.html").exists()
    assert session.summary["states"][1:] == [
        *("feedback", "paused", "feedback", "stimulation", "paused", "aborted")
    ]
    assert session.stimulation.current_ma_pp.max() == pytest.approx(0.6)
    assert "<b>eyes open</b>" in set(session.events.value)
    assert session.events.value.str.startswith(f"{distrusted} repaired").any()
    with np.load(session.folder / "calibration.npz") as calibration:
        verdicts = json.loads(str(calibration["facts"]))["verdicts"]
    assert [each["component"] for each in verdicts if not each["spared"]] == removed

    operator.click(review.to_bids)
    operator.wait(lambda: "Wrote" in operator.words())
    assert list(study.glob("bids/sub-P01/eeg/*_eeg.vhdr"))
    operator.click(review.replay)
    operator.wait(lambda: console.desk.replayed and review.isVisible())
    again = closedloop.Session(console.desk.replayed)
    np.testing.assert_allclose(again.biomarkers, session.biomarkers, rtol=1e-5, atol=1e-3)

    operator.go("Next participant")
    assert form.participant.text() == ""
    assert not any(tab.isEnabled() for tab in console.tabs[1:])
    later = type(operator)()
    assert later.console.setup.folder.text() == str(study)
    later.type(later.console.setup.participant, "P01")
    assert later.console.setup.form.edits["blocks.3.current_ma_pp"].text() == "0.6"
    later.leave()


def test_a_blinded_run_on_a_recording_served_over_lsl(operator, tmp_path):
    seal(tmp_path / "key.json", 2, "P")
    control = {"key": "key.json", "biomarker": "beta"}
    biomarkers = ALPHA | {"beta": {"channels": ["Cz"], "band_hz": [18, 25]}}
    blocks = [{"kind": "feedback", "duration_s": 3}]
    settings = {"biomarkers": biomarkers, "control": control, "blocks": blocks}
    protocol = write_toml(tmp_path / "blind.toml", settings)
    raw = resting(200, seed=1)
    raw.apply_function(lambda samples: 0 * samples, picks=["T7"])
    calibration = saved(resting(30), tmp_path / "rest_raw.fif")
    console, heard = operator.console, []
    with started("play", saved(raw, tmp_path / "eeg.fif"), log=tmp_path / "log"):
        operator.book(tmp_path, protocol, "lsl:eeg")
        operator.click(console.setup.live_map)
        operator.reach_run(calibration)
        assert console.electrodes.troubled.item(0).text().startswith("T7  bad: flat")
        assert console.electrodes.troubled.count() == 1
        push = console.run.board.push
        console.run.board.push = lambda bulletin: (heard.append(bulletin), push(bulletin))
        operator.go("Start")
        operator.offered("Next participant")

    session = closedloop.Session(console.desk.recorded)
    assert session.summary["ended"] == "completed"
    recorded, served = session.raw.get_data("O1")[0], raw.get_data("O1")[0]
    windows = np.lib.stride_tricks.sliding_window_view(served, 20)
    first = np.abs(windows - recorded[:20]).max(axis=1).argmin()
    np.testing.assert_allclose(recorded, served[first : first + len(recorded)], atol=1e-10)
    shown = np.concatenate([bulletin.clean_uv for bulletin in heard])
    np.testing.assert_allclose(shown, 1e6 * session.clean.get_data().T, atol=1e-3)
    rows = [row for bulletin in heard for row in bulletin.rows]
    assert {key for row in rows for key in row} == {"onset_s", "values", "compute_s"}
    assert not any(row["values"] for row in rows)
    assert not any(bulletin.maps for bulletin in heard)
    assert {(each.view.level, each.view.rewarded) for each in heard} == {(None, False)}
    assert not console.run.tuning.form.edits


def test_a_mistake_shows_beside_its_field_in_the_words_of_the_command_line(operator, tmp_path):
    console, setup = operator.console, operator.console.setup
    operator.book(tmp_path, "alpha-tacs", f"file:{tmp_path / 'absent.edf'}")
    key = next(key for key in setup.form.edits if key.endswith("current_ma_pp"))
    operator.type(setup.form.edits[key], "1,5")
    operator.type(setup.form.edits["signal.band_hz"], "1, 40")
    blamed = {
        key: f.mistake.text() for key, f in setup.form.fields.items() if f.mistake.isVisible()
    }
    assert list(blamed) == [key]
    assert "should be a number" in blamed[key]
    operator.rest(0.1)
    assert not console.next.isEnabled()
    operator.type(setup.form.edits[key], "1.5")

    operator.type(setup.participant, "../P01")
    assert setup.fields["participant"].mistake.isVisible()
    operator.type(setup.participant, "P01")
    operator.go("Next: Head")
    operator.wait(setup.fields["source"].mistake.isVisible)
    with pytest.raises(closedloop.InputError) as refusal:
        closedloop.run("alpha-tacs", str(tmp_path / "absent.edf"), tmp_path / "out")
    assert setup.fields["source"].mistake.text() == str(refusal.value)
    assert not console.tabs[1].isEnabled()


def test_a_long_step_can_be_cancelled_and_positions_are_fitted(operator, tmp_path):
    from nilearn.datasets import MNI152_FILE_PATH

    console, protocol = operator.console, write_toml(tmp_path / "own.toml", FEEDBACK)
    operator.book(tmp_path, protocol, f"file:{saved(resting(), tmp_path / 'eeg.fif')}")
    operator.go("Next: Head")
    operator.type(console.head.t1, MNI152_FILE_PATH)
    operator.go("Make the head")
    process = console.desk.awaited.job.process
    operator.click(console.cancel)
    operator.offered("Make the head")
    operator.wait(lambda: process.poll() is not None)
    assert not list(tmp_path.glob("P01/*"))

    operator.click(console.head.template)
    operator.go("Next: Electrodes")
    sites = mne.channels.make_standard_montage("fsaverage_1005").get_positions()["ch_pos"]
    rows = [f"{name}\t" + "\t".join(f"{1e3 * x:.1f}" for x in sites[name]) for name in CAP_19]
    for content, words in ((rows[:9], "P7"), (rows, "Residual before projection")):
        (tmp_path / "cap.tsv").write_text("\n".join(["name\tx\ty\tz", *content]))
        operator.type(console.electrodes.file, tmp_path / "cap.tsv", enter=True)
        operator.wait(lambda words=words: words in operator.words())
        assert console.electrodes.field.mistake.isVisible() == (content != rows)


def test_a_source_is_inspected_from_the_first_step(operator, tmp_path):
    file = saved(resting(21), tmp_path / "rest_raw.fif")
    setup = operator.console.setup
    operator.book(tmp_path / "study", "clean-and-record", f"file:{file}")
    operator.click(setup.inspect)
    operator.wait(setup.inspection.isVisible)
    assert setup.inspection.toPlainText() == closedloop.inspect(file, "clean-and-record")
    operator.go("Next: Head")
    operator.offered("Next: Electrodes")
    assert not setup.inspection.isVisible()
