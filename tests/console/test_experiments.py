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
    operator.console.setup.period.setCurrentText("2")
    operator.reach_run(saved(resting(20, labels=CAP_8), tmp_path / "rest_raw.fif"))
    operator.go("Start")
    run = operator.console.run
    operator.wait(lambda: "at most 1 mA pp" in operator.words())
    assert not run.board.eeg.isVisible()
    assert not run.board.current.widget.isVisible()
    operator.wait(lambda: "How much?" in operator.words() and run.board.eeg.isVisible())
    assert "trial: sealed" in operator.log()
    assert run.board.current.history.now_s == 0  # no news of the output has left the session
    operator.type(run.answer, 6, enter=True)
    session = closedloop.Session(operator.wait(lambda: operator.console.setup.desk.recorded))
    assert list(session.ratings.answer) == [6]
    assert session.summary["period"] == 2


def test_pulses_get_their_usual_stimulator_and_not_the_generators_port(operator, tmp_path):
    setup = operator.console.setup
    operator.book(tmp_path, "alpha-tacs", "sim:mu-tms", port="COM3")
    operator.type(setup.protocol, "mu-tms")
    operator.go("Next: Head")
    operator.offered("Next: Electrodes")
    booking = operator.console.desk.booking
    assert (booking.stimulator, booking.port) == (None, None)
