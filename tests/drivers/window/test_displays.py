"""Each display in a real PsychoPy window, by its pixels."""

import time
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from PIL import Image

from closedloop.drivers.display import Look, View
from closedloop.drivers.terminal import status_line
from closedloop.drivers.window.handle import ParticipantWindow
from closedloop.drivers.window.sound.tone import Tone
from closedloop.errors import InputError
from closedloop.protocol.tables.feedback import Screen
from testbench.rigs.processes import wait_for
from testbench.rigs.screen import HEIGHT, WIDTH, virtual_screen

BLUE, YELLOW, INK, RED = "#56b4e9", "#f0e442", "#eef1f4", "#ff0000"
SQUARE = HEIGHT / WIDTH  # the share of the screen in a square of its height
OWN_DISPLAY = """
from psychopy import visual

def display(window):
    square = visual.Rect(window, fillColor="#ff0000")
    def draw(level, rewarded):
        square.size = level
        square.draw()
    return draw
"""


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("displays")
    Image.new("RGB", (200, 200), RED).save(folder / "red.png")
    (folder / "own.py").write_text(OWN_DISPLAY)
    return folder


@pytest.fixture(scope="module")
def screen(folder):
    with virtual_screen(folder) as screen, pytest.MonkeyPatch.context() as patch:
        patch.setenv("DISPLAY", screen.name)
        yield screen


@pytest.fixture(scope="module")
def show(screen, folder):
    looks = {name: Look(name) for name in ("bar", "disc", "trace")}
    looks |= {
        "picture": Look("picture", str(folder / "red.png")),
        "own": Look(str(folder / "own.py")),
    }
    window = ParticipantWindow(
        Screen(photodiode=True), list(looks.values()), flips_file=folder / "flips.tsv"
    )

    def show(name, level=None, **others):
        shown = {"level": level, "rewarded": (level or 0) > 0.5, "look": looks.get(name)}
        window.show(View("feedback", **shown, **others, taken_s=time.perf_counter()))

    show.typed = window.typed
    yield show
    assert window.trouble() is None
    timing = window.close()
    flips = pd.read_csv(folder / "flips.tsv", sep="\t")
    assert len(flips) == timing["flips"] > 0
    assert (flips.delay_ms > 0).all()


def comes_to(screen, colour, share):
    wait_for(lambda: screen.share_of(colour) == pytest.approx(share, rel=0.07, abs=1e-5), 30)


@pytest.mark.parametrize(("level", "colour", "other"), [(0.25, BLUE, YELLOW), (0.9, YELLOW, BLUE)])
@pytest.mark.parametrize("name", ["bar", "disc"])
def test_size_is_the_level_and_colour_the_reward(screen, show, name, level, colour, other):
    show(name, level)
    area = 0.16 * 0.62 * level if name == "bar" else np.pi * (0.31 * level) ** 2
    comes_to(screen, colour, area * SQUARE)
    assert screen.share_of(other) == 0


def test_the_trace_scrolls_to_the_left(screen, show):
    def yellow_columns():
        return np.flatnonzero((screen.pixels()[250] == list(bytes.fromhex(YELLOW[1:]))).all(axis=1))

    show("trace", 0.9)
    wait_for(lambda: len(yellow_columns()) > 60 and yellow_columns().min() > 0.6 * WIDTH, 30)
    show("trace", 0.1)
    wait_for(lambda: 0 < yellow_columns().max(initial=0) < 0.65 * WIDTH, 30)
    below_the_line = screen.pixels()[500, round(0.75 * WIDTH)]
    assert bytes(below_the_line).hex() == BLUE[1:]


def test_the_picture_clears_as_the_level_rises(screen, show):
    def redness():
        return -np.diff(screen.pixels()[HEIGHT // 2, WIDTH // 2, :2].astype(int))[0] / 255

    for level, cleared in ((0.9, 1), (0.5, 0.5), (0.1, 0)):
        show("picture", level)
        wait_for(lambda: abs(redness() - cleared) < 0.06, 30)  # noqa: B023


def test_a_labs_own_display_is_drawn(screen, show):
    show("own", 0.3)
    comes_to(screen, RED, 0.09 * SQUARE)


def test_the_photodiodes_patch_is_white_with_a_reward(screen, show):
    for level, colour in ((0.9, "#ffffff"), (0.1, "#000000")):
        show("bar", level)
        comes_to(screen, colour, 0.08**2 * SQUARE)
        assert bytes(screen.pixels()[-5, -5]).hex() == colour[1:]


def test_instruction_and_score_come_and_go(screen, show):
    def has_text(rows):
        return (screen.pixels()[rows, 200:-200].min(axis=2) > 200).any()

    show("bar", 0.3, instruction="<b>Raise</b> it", score=12)
    wait_for(lambda: has_text(slice(130)) and has_text(slice(640, None)), 30)
    show("none")
    wait_for(lambda: not (has_text(slice(130)) or has_text(slice(640, None))), 30)
    assert screen.share_of(BLUE) == 0 < screen.share_of(INK)


def test_a_question_has_the_screen_to_itself_and_takes_keys(screen, show):
    def has_text(rows):
        return (screen.pixels()[rows, 200:-200].min(axis=2) > 200).any()

    screen.press("3")  # before the question, and so no answer
    show("none", instruction="How was it?\n\nFrom 0 to 10\n\nType", asking=True)
    wait_for(lambda: has_text(slice(250, 330)) and not has_text(slice(130)), 30)
    typed = []
    for key in ("7", "x", "BackSpace", "Return"):
        screen.press(key)
    wait_for(lambda: typed.extend(show.typed()) or "\n" in typed, 30)
    assert typed == ["7", "\b", "\n"]


def test_a_screen_that_is_not_there_is_refused(screen):
    with pytest.raises(InputError, match="has 1 screen"):
        ParticipantWindow(Screen(number=2), [])


def test_a_missing_sound_device_is_refused(screen):
    if Path("/dev/snd").exists():
        pytest.skip("needs a machine with no sound card")
    with pytest.raises(InputError, match="needs a sound device"):
        ParticipantWindow(Screen(), [Look("tone")])


@pytest.mark.parametrize(("level", "pitch_hz"), [(0, 220), (0.5, 440), (1, 880)])
def test_the_tone_glides_to_the_levels_pitch_without_a_click(level, pitch_hz):
    tone = Tone(48_000)
    tone.set(level, rewarded=level > 0.5)
    sound = np.concatenate([tone.next(480) for _ in range(200)])
    assert np.abs(np.fft.rfft(sound[48_000:])).argmax() == pitch_hz
    assert sound.max() == pytest.approx(0.2 if level > 0.5 else 0.06, rel=0.01)
    assert np.abs(np.diff(sound)).max() < 0.2 * 2 * np.pi * 881 / 48_000


def test_the_terminal_shows_the_bar_unless_blinded():
    view = View("feedback", 75, "", "hold: muscle", 0.75, True)
    assert (
        status_line(view)
        == "feedback     1:15 left  [############|######......] reward  hold: muscle"
    )
    assert status_line(view, blinded=True) == "feedback     1:15 left  hold: muscle"
