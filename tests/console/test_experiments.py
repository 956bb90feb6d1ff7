"""Blinded stimulation and questions, as the operator meets them in the console."""

import closedloop
from closedloop.feedback.allocation import seal
from testbench.rigs.processes import write_toml
from tests.kit.eeg import resting, saved
from tests.kit.streams import CAP_8

CURRENT = {"kind": "stimulation", "strategy": "open-loop", "frequency_hz": 10, "duration_s": 8}
CURRENT["conditions"] = [{"label": "real"}, {"label": "sham", "strategy": "sham"}]
ASKED = {"kind": "rating", "questions": [{"name": "felt", "text": "How much?", "scale": [0, 9]}]}


def test_a_crossovers_session_shows_no_eeg_under_current_and_takes_an_answer(operator, tmp_path):
    seal(tmp_path / "study.key", 2, "P", crossover=True)
    control = {"stimulation": "allocated", "key": "study.key"}
    protocol = write_toml(tmp_path / "own.toml", {"control": control, "blocks": [CURRENT, ASKED]})
    eeg = saved(resting(200, labels=CAP_8), tmp_path / "eeg_raw.fif")
    operator.book(tmp_path, protocol, f"file:{eeg}", speed=5)
    operator.console.study.period.setCurrentText("2")
    operator.reach_run(saved(resting(20, labels=CAP_8), tmp_path / "rest_raw.fif"))
    operator.go("Start")
    run = operator.console.run
    operator.wait(lambda: "at most 1 mA pp" in operator.words())
    assert not run.board.eeg.isVisible()
    assert not run.board.current.widget.isVisible()
    operator.wait(lambda: "How much?" in operator.words() and run.board.eeg.isVisible())
    assert "trial: sealed" in operator.log()
    operator.type(run.answer, 6, enter=True)
    session = closedloop.Session(operator.wait(lambda: operator.console.study.desk.recorded))
    assert list(session.ratings.answer) == [6]
    assert session.summary["period"] == 2
