"""The operator's status line."""

import pytest

from closedloop.drivers.display import Outlook, View
from closedloop.drivers.terminal import status_line

THIRD = Outlook(block=2, blocks=3, trial=3, trials=20, later_s=742)
FEEDBACK = View("feedback", 8, level=0.8, rewarded=True, outlook=THIRD)
HELD = View("feedback", 8, notice="hold: muscle", level=0.8, outlook=THIRD)
INHIBITED = View("feedback", 8, notice="hold: inhibit: high_beta", level=0.8, outlook=THIRD)
SEALED = View(
    "stimulation",
    8,
    notice="blinded, at most 1 mA pp; Space or Esc stops",
    outlook=THIRD._replace(prompts=True),
)
CURRENT = View("stimulation", 8, notice="settling", current_ma_pp=1, outlook=THIRD)


@pytest.mark.parametrize(
    ("view", "line"),
    [
        (FEEDBACK, "feedback  trial 3 of 20  0:08 left  12:30 in all  [#####|###..] reward"),
        (HELD, "feedback  trial 3 of 20  0:08 left  12:30 in all  [#####|###..]  hold: muscle"),
        (CURRENT, "stimulation  trial 3/20  12:30 in all  1.00 mA pp (dry run)  settling"),
        (
            SEALED,
            "trial 3/20  12:30+ in all  blinded, at most 1 mA pp; Space or Esc stops",
        ),
        (INHIBITED, "feedback  trial 3 of 20  0:08 left  12:30 in all  hold: inhibit: high_beta"),
        (View("setup"), "setup"),
    ],
)
def test_80_columns_show_the_trial_and_the_time_left_in_all(view, line):
    assert status_line(view, emulated=True, width=79) == line


@pytest.mark.parametrize(
    ("remaining_s", "outlook", "words"),
    [
        (5, {"later_s": 3600}, "0:05 left  1:00:05 in all"),
        (5, {"later_s": 60, "at_most": True}, "0:05 left  at most 1:05 in all"),
        (5, {"prompts": True}, "0:05 left  0:05 + answers in all"),
        (5, {"open_ended": True}, "0:05 left  open-ended"),
        (None, {"open_ended": True}, "1:10 recorded  open-ended"),
        (None, {"prompts": True}, "only answers left"),
    ],
)
def test_the_time_left_promises_no_more_than_is_known(remaining_s, outlook, words):
    view = View("rest", remaining_s, onset_s=70, outlook=Outlook(1, 2, **outlook))
    assert status_line(view, width=79) == f"rest  {words}"


@pytest.mark.parametrize("view", [FEEDBACK, HELD, CURRENT, SEALED])
def test_at_any_width_it_fits_and_keeps_the_current_and_the_notice(view):
    vital = "  ".join(filter(None, ["1.00 mA pp" * (view is CURRENT), view.notice]))
    for width in range(1, 140):
        line = status_line(view, width=width)
        assert len(line) <= width
        assert vital[:width].rstrip() in line


def test_a_notice_stays_on_its_line_whatever_it_quotes():
    view = View("paused", notice="no\n\x1b[2J" + "脳" * 40)
    assert status_line(view, width=21) == "paused  no  [2J脳脳脳"


@pytest.mark.parametrize("width", [None, 40, 60, 79, 200])
def test_a_blinded_line_is_the_same_whatever_the_feedback(width):
    unrewarded = View("feedback", 8, level=0.1, outlook=THIRD)
    assert status_line(FEEDBACK, True, width=width) == status_line(unrewarded, True, width=width)
    assert "trial 3" in status_line(FEEDBACK, True, width=width)
