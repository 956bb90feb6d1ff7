import pytest

from closedloop.drivers.display import View
from closedloop.drivers.terminal import status_line
from closedloop.drivers.window import Window
from tests.kit.processes import wait_for
from tests.kit.screen import HEIGHT, WIDTH, virtual_screen

BLUE, YELLOW = "#56b4e9", "#f0e442"
FULL_BAR = 0.16 * 0.62 * HEIGHT / WIDTH


def test_the_windows_bar_follows_the_level_and_the_reward(tmp_path, monkeypatch):
    with virtual_screen(tmp_path) as screen:
        monkeypatch.setenv("DISPLAY", screen.name)
        window = Window()
        try:
            for level, colour, other in ((0.25, BLUE, YELLOW), (0.9, YELLOW, BLUE)):
                window.show(View("feedback", 10, level, level > 0.5, "Raise the bar"))
                expected = pytest.approx(level * FULL_BAR, rel=0.05)
                wait_for(lambda: screen.share_of(colour) == expected, 20)  # noqa: B023
                assert screen.share_of(other) == 0
            window.show(View("rest"))
            wait_for(lambda: screen.share_of(YELLOW) == 0, 20)
            assert window.trouble() is None
        finally:
            timing = window.close()
    assert 0 < timing["flip_ms_p50"] <= timing["flip_ms_p99"]


def test_the_terminal_shows_state_time_and_bar():
    line = status_line(View("feedback", 75, 0.75, True, notice="hold: muscle"))
    assert line == "feedback     1:15 left  [############|######......] reward  hold: muscle"
