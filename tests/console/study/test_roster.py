"""Whose sessions count, which comes next, and whose settings a participant gets."""

import json
from datetime import datetime, timedelta
from itertools import count

from closedloop.console.study.roster import members, read_visits
from closedloop.feedback.allocation import seal
from testbench.rigs.processes import started, write_toml
from tests.kit.eeg import resting, saved

CURRENT = "blocks.3.current_ma_pp"
_days = count()


def leave_session(study, participant, live=True, **facts):
    day = next(_days)
    (folder := study / f"s{day}").mkdir(parents=True)
    summary = {"format": 1, "participant": participant, "source": {"live": live}, "samples": 6000}
    summary |= {"rate_hz": 100, "ended": "completed"}
    summary["started"] = (datetime(2026, 1, 1) + timedelta(day)).astimezone().isoformat()
    (folder / "summary.json").write_text(json.dumps(summary | facts))
    return folder


def done(study, key=None):
    return {each.name: each.done for each in members(read_visits(study)[0], key, [])}


def test_only_whole_real_sessions_count_once_there_are_any(tmp_path):
    leave_session(tmp_path, "P01", live=False)
    assert done(tmp_path) == {"P01": 1}
    leave_session(tmp_path, "P02")
    leave_session(tmp_path, "p02")
    leave_session(tmp_path, "P02", ended="the operator ended it")
    leave_session(tmp_path, "P02", only_calibration=True)
    leave_session(tmp_path, "P02", replay_of="s1")
    leave_session(tmp_path, "P02", stimulator={"emulated": True})
    nameless = leave_session(tmp_path, None)
    ((damaged := leave_session(tmp_path, "P03")) / "summary.json").write_text("{")
    assert done(tmp_path) == {"P01": 0, "P02": 2}
    assert read_visits(tmp_path)[1] == [
        f"Not listed, since they name no participant: {nameless.name}.",
        f"Can't be read: {damaged.name}.",
    ]


def test_a_crossover_repeats_a_period_that_was_not_completed(tmp_path):
    key = seal(tmp_path / "study.key", 2, "P", crossover=True)
    leave_session(tmp_path, "P01")  # a pilot, before there was a key
    periods = []
    for facts in ({}, {"ended": "a fault"}, {}, {}, {}):
        periods.append(members(read_visits(tmp_path)[0], key, [])[0].next_period(key, 4))
        leave_session(tmp_path, "P01", key_id=key.id, period=periods[-1], **facts)
    assert periods == [1, 1, 1, 2, 2]
    assert done(tmp_path, key) == {"P01": 4, "P02": 0}


def test_a_participant_keeps_their_own_changes_and_nobody_else_gets_them_unasked(
    operator, tmp_path
):
    console, setup = operator.console, operator.console.setup
    adjustments = setup.adjustments

    def current():
        return adjustments.edited.blocks[2].current_ma_pp

    operator.book(tmp_path, "demo", "sim:default", participant="P1")
    usual = current()
    operator.type(setup.form.edits[CURRENT], 0.6)
    operator.type(setup.participant, "P01")  # a slip in the id costs nothing
    assert current() == 0.6
    operator.go("Next: Head")
    operator.offered("Next: Electrodes")
    operator.click(console.tabs[0])

    operator.type(setup.participant, "P02")
    assert current() == usual != 0.6
    assert "not in this one: Block 3: stimulation, Current (mA pp) = 0.6" in operator.words()
    operator.click(adjustments.accept)
    assert current() == 0.6
    operator.type(setup.participant, "P03")
    assert current() == usual
    operator.type(setup.participant, "p01")
    assert current() == 0.6
    assert "Changed for p01 alone" in operator.words()

    operator.click(adjustments.save)
    operator.type(console.designer.file, "own")
    operator.go("Save and use it")
    operator.click(console.tabs[0])
    assert (setup.protocol.typed, adjustments.edits) == (str(tmp_path / "own.toml"), {})
    assert current() == 0.6


def test_one_click_begins_a_live_session_and_a_lost_key_is_not_replaced(operator, tmp_path):
    console, view, study = operator.console, operator.console.study, tmp_path / "study"
    key = seal(tmp_path / "study.key", 2, "S", crossover=True)
    leave_session(study, "S02", key_id=key.id, period=1)
    settings = {
        "biomarkers": {"a": {"channels": ["O1"]}, "b": {"channels": ["Cz"]}},
        "control": {"key": "study.key", "biomarker": "b"},
        "blocks": [{"kind": "feedback", "duration_s": 3}],
    }
    protocol = write_toml(tmp_path / "blind.toml", settings)
    with started("play", saved(resting(200), tmp_path / "roster.fif"), log=tmp_path / "log"):
        operator.book(study, protocol, "lsl:roster", participant="")
        operator.click(console.view_tabs[1])
        button = operator.wait(lambda: view.participants.begin.get("S02"))
        assert button.text() == "Start session 2, in period 2"
        operator.click(button)
        operator.offered("Next: Electrodes")
    assert (console.desk.booking.participant, console.desk.booking.period) == ("S02", 2)

    (tmp_path / "study.key").unlink()
    operator.click(console.view_tabs[1])
    operator.wait(lambda: "Restore it from its copy" in operator.words())
    assert not view.blinding.make.isVisible()


def test_a_changed_protocol_closes_the_later_steps(operator, tmp_path):
    console = operator.console
    operator.book(tmp_path, "alpha-trial", "sim:default")
    assert "Everyone would get the control" in operator.words()
    operator.go("Next: Head")
    operator.offered("Next: Electrodes")
    operator.click(console.view_tabs[1])
    operator.click(console.study.blinding.make)
    operator.click(console.tabs[1])
    assert console.setup.isVisible()
    assert console.setup.adjustments.edited.blinded
    assert "# or a yoked sham" in (tmp_path / "alpha-trial.toml").read_text("utf-8")


def test_an_id_that_names_no_folder_is_not_enrolled(operator, tmp_path):
    view = operator.console.study
    operator.type(operator.console.setup.folder, tmp_path)
    operator.click(operator.console.view_tabs[1])
    operator.type(view.newcomer, "../P01", enter=True)
    assert "The id names a folder" in operator.words()
    operator.type(view.newcomer, "Ann", enter=True)
    assert operator.wait(lambda: [each.name for each in view.members]) == ["Ann"]
