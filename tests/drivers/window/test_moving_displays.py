"""The video, the game and the progress in a real PsychoPy window, by their pixels and sound."""

import json
import time
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

import closedloop
from closedloop.drivers.display import Look, Outlook, View
from closedloop.drivers.window.handle import ParticipantWindow
from closedloop.feedback.allocation import seal
from closedloop.feedback.history import EarlierSessions
from closedloop.protocol.tables.feedback import Screen
from testbench.rigs.media import CARD_HZ, virtual_card, write_media
from testbench.rigs.processes import wait_for
from testbench.rigs.screen import HEIGHT, WIDTH, virtual_screen
from tests.kit.eeg import resting
from tests.kit.steering import ALPHA, LABELS, RATE_HZ, SIGNAL

BLUE, YELLOW, FAINT, BACKGROUND = "#56b4e9", "#f0e442", "#8d99a6", "#14181d"
FILM_S = 4
EARLIER = (100, 400, 200)


def write_film(path):
    """Its top is orange. Below, a white bar's length tells the time, as does the sound's pitch."""
    frames = np.zeros((25 * FILM_S, 100, 100, 3), np.uint8)
    frames[:, :50] = (240, 120, 0)
    for number, frame in enumerate(frames):
        frame[50:, :number] = 255
    times = np.arange(48_000 * FILM_S) / 48_000
    return write_media(path, frames, 0.5 * np.sin(2 * np.pi * (400 * times + 100 * times**2)))


@pytest.fixture(scope="module")
def room(tmp_path_factory):
    folder = tmp_path_factory.mktemp("room")
    with (
        virtual_screen(folder) as screen,
        virtual_card(folder) as card,
        pytest.MonkeyPatch.context() as patch,
    ):
        for name, value in {"DISPLAY": screen.name, **card.environment}.items():
            patch.setenv(name, value)
        yield SimpleNamespace(folder=folder, screen=screen, card=card)


def part(room, left, right, bottom, top):
    """The pixels of a rectangle, given in heights of the screen from its centre."""
    rows = slice(round((0.5 - top) * HEIGHT), round((0.5 - bottom) * HEIGHT))
    columns = slice(round(WIDTH / 2 + left * HEIGHT), round(WIDTH / 2 + right * HEIGHT))
    return room.screen.pixels()[rows, columns].astype(int)


def has(pixels, colour):
    return np.abs(pixels - list(bytes.fromhex(colour[1:]))).max(axis=2) <= 2


def colourful(pixels):
    return np.ptp(pixels, axis=2) > 45


def film_s(room):
    return FILM_S * (part(room, -0.31, 0.31, -0.21, -0.2)[0, :, 2] > 32).mean()


def heard_s(room):
    sound = room.card.latest(0.1)[:, 0]
    return (np.abs(np.fft.rfft(sound * np.hanning(len(sound)), CARD_HZ)).argmax() - 400) / 200


def is_silent(room):
    return not room.card.latest(0.3).any()


@pytest.fixture(scope="class")
def show(room):
    film = write_film(room.folder / "film.mp4")
    looks = {
        "film": Look("video", video=film),
        "pausing film": Look("video", video=film, pauses=True),
        "video": Look("video", sound="music"),
        "pausing video": Look("video", pauses=True),
        "game": Look("game"),
    }
    window = ParticipantWindow(
        Screen(progress=True, history=True),
        list(looks.values()),
        history=EarlierSessions(EARLIER, {"game": 2 * 6 + 1.0, "video": 40.0}),
    )

    def show(name, level=0.25, state="feedback", **others):
        """Returns once that is on the screen."""
        shown = {"level": level, "rewarded": level > 0.5, "look": looks.get(name)}
        window.show(View(state, **shown, **others))
        flips = int(window._shared["flips"])
        wait_for(lambda: window._shared["flips"] > flips + 2 or window.trouble(), 30)

    show.window, show.film = window, Path(film)
    yield show
    window.close()


class TestOneWindow:
    """These share a window, which closes before the next test opens its own."""

    def test_a_film_keeps_its_shape_and_colours_and_dims_to_a_quarter(self, room, show):
        for level, colour in ((0.9, (240, 120, 0)), (0.1, (60, 30, 0))):
            show("film", level)
            wait_for(lambda: np.abs(part(room, -0.3, 0.3, 0, 0.27) - colour).max() < 6, 30)  # noqa: B023
        covered = ~has(part(room, -0.6, 0.6, -0.36, 0.3), BACKGROUND)
        assert covered.sum() == pytest.approx((0.62 * HEIGHT) ** 2, rel=0.01)

    def test_a_dimmed_film_plays_on_and_loops(self, room, show):
        show("film", 0.1)
        wait_for(lambda: film_s(room) > 3, 30)
        wait_for(lambda: 0.2 < film_s(room) < 2, 30)

    def test_a_paused_film_is_still_and_silent_and_goes_on_with_its_sound(self, room, show):
        show("pausing film", 0.9)
        wait_for(lambda: 0.5 < film_s(room) < 1.5, 30)
        show("pausing film", 0.1)
        wait_for(lambda: is_silent(room), 30)
        time.sleep(0.5)
        stopped_s = film_s(room)
        show("none", state="rest")
        assert not colourful(part(room, -0.3, 0.3, 0, 0.27)).any()
        time.sleep(0.5)
        show("pausing film", 0.1)
        assert film_s(room) == pytest.approx(stopped_s, abs=0.05)
        assert is_silent(room)
        show("pausing film", 0.9)
        wait_for(lambda: abs(film_s(room) - stopped_s) > 0.3, 30)
        apart_s = [time.sleep(0.05) or film_s(room) - heard_s(room) for _ in range(15)]
        assert abs(np.median(apart_s)) < 0.2

    def test_the_built_in_video_and_music_dim_together_and_end_with_a_pause(self, room, show):
        def sky():
            return part(room, -0.5, 0.5, 0.2, 0.27).mean()

        show("pausing video")
        bright = sky()
        assert bright > 120
        show("video", 0.1)
        assert sky() == pytest.approx(bright / 4, rel=0.1)
        wait_for(lambda: 0 < np.abs(room.card.latest(0.5)).max() < 0.06, 30)
        show("video", 0.9)
        wait_for(lambda: sky() > 0.9 * bright and np.abs(room.card.latest(0.5)).max() > 0.08, 30)
        show("none", state="paused", instruction="Paused")
        wait_for(lambda: is_silent(room), 30)

    def test_the_built_in_video_moves_only_while_it_plays(self, room, show):
        def changes():
            before = part(room, -0.55, 0.55, -0.34, 0.28)
            time.sleep(0.6)
            return np.abs(part(room, -0.55, 0.55, -0.34, 0.28) - before).max() > 30

        show("pausing video", 0.1)
        assert not changes()
        show("pausing video", 0.9)
        wait_for(changes, 30)

    @pytest.mark.parametrize(("level", "colour"), [(0.25, BLUE), (0.75, YELLOW)])
    def test_the_games_ring_is_the_level_and_its_colour_the_reward(self, room, show, level, colour):
        def coloured():
            ring = part(room, -0.22, 0.22, -0.14, 0.3)
            return (np.abs(ring - list(bytes.fromhex(colour[1:]))).max(axis=2) < 25).sum()

        show("game", level)
        whole = 2 * np.pi * 0.21 * 0.008 * HEIGHT**2
        wait_for(lambda: coloured() == pytest.approx(level * whole, rel=0.12), 30)

    def test_only_rewards_open_a_flower_which_is_then_planted(self, room, show):
        def opened():
            return colourful(part(room, -0.135, 0.135, -0.06, 0.21)).mean()

        def planted():
            """The petals of the first garden are redder than they are green."""
            beds = part(room, -0.52, 0.52, -0.255, -0.195)
            petals = (beds[..., 0] > beds[..., 1] + 20).any(axis=0)
            return [bed for bed in range(-7, 8) if petals[round((0.535 + 0.069 * bed) * HEIGHT)]]

        show("game", 0.1)
        before, beds = opened(), planted()
        time.sleep(1)
        assert opened() == pytest.approx(before, abs=0.02)
        assert beds == [-1, 0]
        assert has(part(room, -0.55, -0.25, -0.28, 0.28), BACKGROUND).all()
        show("game", 0.9)
        wait_for(lambda: len(planted()) == len(beds) + 1, 30)
        wait_for(lambda: opened() > 0.3, 30)

    def test_the_line_of_progress_fills_with_the_sessions_time(self, room, show):
        for later_s, done in ((540, 0), (390, 0.25), (0, 0.9)):
            show("none", state="rest", remaining_s=60, outlook=Outlook(1, 1, 2, 5, later_s))
            line = has(part(room, 0.22, 0.55, -0.432, -0.428), FAINT)
            assert line.mean() == pytest.approx(done, abs=0.01)
        for state in ("calibration", "rating", "paused"):
            show("none", state=state)
            assert has(part(room, -0.8, 0.8, -0.5, -0.3), BACKGROUND).all()

    def test_each_sessions_bar_is_as_tall_as_its_points(self, room, show):
        def heights(pixels, colour):
            columns = has(pixels, colour).sum(axis=0)
            return list(columns[np.flatnonzero(np.diff(columns, prepend=0) > 0)] / HEIGHT)

        show("game", score=300)
        small = part(room, -0.6, -0.2, -0.44, -0.37)
        show("none", state="wait", instruction="Well done", asking=True)
        large = part(room, -0.6, 0.6, -0.37, 0)
        for pixels, tallest in ((small, 0.055), (large, 0.3)):
            found = heights(pixels, BLUE) + heights(pixels, YELLOW)
            np.testing.assert_allclose(found, tallest * np.array([*EARLIER, 300]) / 400, atol=0.002)
        show("none", state="wait", instruction="A long text\n" * 12, asking=True)
        assert room.screen.share_of(BLUE) == 0

    def test_a_film_that_is_taken_away_is_trouble_and_then_goes_on_where_it_was(self, room, show):
        assert show.window.trouble() is None
        aside = show.film.rename(room.folder / "aside")
        show("film", 0.9)
        assert "film.mp4 to play" in wait_for(show.window.trouble, 30)
        show("none", state="paused")
        aside.rename(show.film)
        show.window._shared["places"][0] = 2 * FILM_S + 2.5  # wherever it was, it is now known
        show.window.revive()
        show("pausing film", 0.1)
        wait_for(lambda: film_s(room) == pytest.approx(2.5, abs=0.15), 30)


def test_a_blinded_session_keeps_its_place_sealed_and_replays_without_its_film(room, tmp_path):
    film = Path(write_film(tmp_path / "film.mp4"))
    seal(tmp_path / "key", 2, "P")
    block = {"kind": "feedback", "duration_s": 1, "display": "video", "video": str(film)}
    protocol = {
        "signal": SIGNAL,
        "cleaning": {"bss_reg": "off"},
        "screen": {"history": True},
        "control": {"biomarker": "other", "key": str(tmp_path / "key")},
        "biomarkers": {"alpha": ALPHA, "other": {"channels": ["C3"]}},
        "blocks": [block | {"reward_sound": "chime"}],
    }
    eeg, study = resting(21, RATE_HZ, LABELS), tmp_path / "P01"
    options = {"calibration": eeg, "participant": "P01", "report": False}
    closedloop.run(protocol, eeg, study / "1", **options)
    name = f"video film.mp4 of {film.stat().st_size} bytes"
    (study / "1" / "sealed" / "places.json").write_text(json.dumps({name: 2.0}))

    second = closedloop.run(protocol, eeg, study / "2", display="psychopy", **options)
    assert second.summary["displays"] == ["video (film.mp4)", "reward sound (chime)"]
    assert "P01 is shown the points of 1 earlier dry run." in second.summary["notes"]
    assert [path.parent.name for path in second.folder.rglob("places.json")] == ["sealed"]
    assert 2.5 < json.loads((second.folder / "sealed" / "places.json").read_text())[name] < 4
    assert not list(second.folder.rglob("*.mp4"))

    film.unlink()
    again = closedloop.replay(second.folder, tmp_path / "again", display="psychopy", report=False)
    assert again.summary["displays"] == ["video", "reward sound (chime)"]
    assert "to play. Check the path. The built-in one stands in" in str(again.summary["notes"])
