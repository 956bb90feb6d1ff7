"""A lab's own video and sound files: what is refused, and what is decoded from the rest."""

import itertools
import sys
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

import closedloop
from closedloop.drivers.window.media.decoding import frames, shape_of, sound_in_laps
from closedloop.drivers.window.media.files import playable_s
from closedloop.launch.check import checked_protocol
from closedloop.launch.displays import choose_display
from testbench.rigs.media import write_media
from testbench.rigs.needs import need_module
from testbench.rigs.processes import write_toml

RATE_HZ = 48_000


def sine(hz, seconds):
    return 0.5 * np.sin(2 * np.pi * hz * np.arange(round(seconds * RATE_HZ)) / RATE_HZ)


def protocol(**keys):
    block = {"kind": "feedback", "duration_s": 5} | keys
    return {"biomarkers": {"alpha": {"channels": ["O1"]}}, "blocks": [block]}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("Zoë's média")
    random = np.random.default_rng(0)
    noise = [random.integers(0, 255, (48, 64, 3), np.uint8) for _ in range(100)]
    write_media(folder / "film.mp4", noise, sine(500, 4), movflags="faststart")
    write_media(folder / "silent.mkv", noise)
    for suffix in ("wav", "flac", "mp3", "ogg"):
        write_media(folder / f"song.{suffix}", sound=sine(500, 6))
    write_media(folder / "ping.wav", sound=sine(500, 0.2))
    write_media(folder / "old.avi", noise, codec="mpeg4")
    for name in ("film.mp4", "silent.mkv", "old.avi", "song.flac"):
        whole = (folder / name).read_bytes()
        (folder / f"half-{name}").write_bytes(whole[: len(whole) // 2])
    whole = bytearray((folder / "film.mp4").read_bytes())
    middle, hole = len(whole) // 2, len(whole) // 20
    (folder / "scratched.mp4").write_bytes(whole[:middle] + bytes(hole) + whole[middle + hole :])
    (folder / "second-half-lost.mp4").write_bytes(whole[:middle].ljust(len(whole), b"\0"))
    start = whole.index(b"mdat") + 4
    whole[start:] = bytes(len(whole) - start)
    (folder / "zeroed.mp4").write_bytes(whole)
    (folder / "empty.mp4").touch()
    (folder / "noise.mp4").write_bytes(random.bytes(5000))
    (folder / "notes.txt").write_text("Bring the films on Monday.\n" * 400)
    Image.new("RGB", (64, 48)).save(folder / "still.png")
    return folder


@pytest.mark.parametrize(
    ("key", "name", "cause"),
    [
        ("video", "absent.mp4", "There is no file .*absent.mp4 to play. Check the path"),
        ("video", ".", "There is no file"),
        ("video", "empty.mp4", "it is empty. Give a whole MP4"),
        ("video", "noise.mp4", "it is damaged"),
        ("video", "zeroed.mp4", "it is damaged"),
        ("video", "half-film.mp4", "cut short of its 4 s"),
        ("video", "half-silent.mkv", "cut short of its 4 s"),
        ("video", "half-old.avi", "cut short of its 4 s"),
        ("video", "second-half-lost.mp4", "a part of it is damaged"),
        ("video", "notes.txt", "it is text"),
        ("video", "still.png", "a still picture"),
        ("video", "song.mp3", "it holds no video"),
        ("music", "absent.mp3", "There is no file"),
        ("music", "silent.mkv", "it holds no sound. Give a whole MP3"),
        ("music", "half-song.flac", "cut short of its 6 s|it is damaged"),
        ("reward_sound", "song.wav", "lasts 6.0 s. Give one of at most 5 s"),
        ("reward_sound", "noise.mp4", "it is damaged"),
    ],
)
def test_a_file_that_cant_be_played_is_refused_with_its_cause(folder, key, name, cause):
    display = "bar" if key == "reward_sound" else key
    with pytest.raises(closedloop.InputError, match=cause):
        closedloop.check(protocol(display=display, **{key: str(folder / name)}))


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"video": "a.mp4"}, 'video goes with display = "video"'),
        ({"music": "a.mp3", "sound": "tone"}, 'music goes with "music"'),
        ({"without_reward": "pause"}, "no effect without a video or music"),
        ({"display": "tone", "sound": "music"}, "is a sound already"),
        ({"reward_sound": "bell"}, 'Give "chime" or a sound file'),
    ],
)
def test_keys_that_dont_go_together_are_refused(keys, message):
    with pytest.raises(closedloop.InputError, match=message):
        closedloop.check(protocol(**keys))


def test_check_finds_files_beside_the_protocol_and_says_what_is_played(folder):
    conditions = [{"label": "a"}, {"label": "b", "display": "game", "sound": "music"}]
    keys = {"display": "video", "video": "film.mp4", "music": "song.mp3"}
    keys |= {"reward_sound": "ping.wav", "without_reward": "pause", "conditions": conditions}
    said = closedloop.check(
        write_toml(folder / "p.toml", protocol(**keys) | {"screen": {"history": True}})
    )
    assert "(a) the video film.mp4 with any sound that it has rewards" in said
    assert "(b) a game with the music song.mp3 rewards" in said
    assert "the video pauses and the music pauses. A reward plays ping.wav" in said
    assert "the points of their earlier sessions" in said


def test_check_warns_of_feedback_that_would_mask_a_stimulus():
    def said(**feedback):
        block = {"kind": "stimulation", "strategy": "phase-trigger", "stimulus": "sound"}
        block |= {"duration_s": 30, "biomarker": "phase", "feedback": {"biomarker": "alpha"}}
        block["feedback"] |= feedback
        biomarkers = {"alpha": {"channels": ["O1"]}, "phase": {"kind": "phase", "channels": ["Fz"]}}
        return closedloop.check({"biomarkers": biomarkers, "blocks": [block]})

    assert "It may mask them" in said(display="game", reward_sound="chime")
    assert "It may mask them" not in said(display="game")


def test_only_feedback_that_is_heard_needs_a_sound_device(folder, monkeypatch):
    need_module("psychopy", "display")
    if sys.platform != "linux":
        pytest.skip("needs ALSA")
    (settings := folder / "no-cards.conf").touch()
    monkeypatch.setenv("ALSA_CONFIG_PATH", str(settings))
    monkeypatch.setenv("DISPLAY", ":none")
    film = {"display": "video", "video": str(folder / "film.mp4")}
    for keys in (film, {"reward_sound": "chime"}):
        with pytest.raises(closedloop.InputError, match=r"needs a sound device.*Connect speakers"):
            choose_display("auto", checked_protocol(protocol(**keys)), live=True)
    assert "would be refused" in closedloop.check(protocol(**film))
    assert choose_display("terminal", checked_protocol(protocol(**film)), live=True) == "terminal"
    for keys in (film | {"sound": "none"}, film | {"video": str(folder / "silent.mkv")}):
        assert choose_display("auto", checked_protocol(protocol(**keys)), live=True) == "psychopy"


@pytest.mark.parametrize("suffix", ["wav", "flac", "mp3", "ogg"])
def test_music_keeps_its_pitch_at_another_rate_and_loops_without_a_click(folder, suffix):
    path = str(folder / f"song.{suffix}")
    assert playable_s(path, "audio") == pytest.approx(6, abs=0.05)
    sound = np.concatenate(list(itertools.islice(sound_in_laps(path, 44_100, 5.3, None), 9)))
    assert np.abs(np.fft.rfft(sound[-44_100:, 1])).argmax() == 500
    steepest = np.abs(sound).max() * 2 * np.pi * 500 / 44_100
    assert np.abs(np.diff(sound[:, 0], prepend=0)).max() < 1.1 * steepest
    loudness = np.abs(sound[:44_100, 0]).reshape(-1, 105).max(axis=1)
    assert (10 + loudness[10:].argmin()) * 105 / 44_100 == pytest.approx(0.7, abs=0.05)


@pytest.mark.parametrize(("name", "codec"), [("a.mp4", "libx264"), ("a.webm", "libvpx")])
def test_sound_and_pictures_stay_together_from_any_place_and_over_many_laps(tmp_path, name, codec):
    """The film's second second is white, and has a tone that ends with its shorter sound track."""
    pictures = [np.full((32, 32, 3), 255 * (n >= 25), np.uint8) for n in range(50)]
    path = write_media(tmp_path / name, pictures, np.r_[sine(0, 1), sine(500, 0.5)], codec=codec)
    length_s = playable_s(path, "video")
    assert length_s == pytest.approx(2, abs=0.03)
    shown = list(itertools.islice(frames(path, (8, 8), length_s, 0.6, lambda: 0), 500))
    pairs = itertools.pairwise(shown)
    lit_s = [at_s for (_, old), (at_s, new) in pairs if new[0, 0, 0] > 128 > old[0, 0, 0]]
    blocks = itertools.islice(sound_in_laps(path, 8000, 0.6, length_s), 100)
    loud = np.flatnonzero(np.abs(np.concatenate(list(blocks))[:, 0]) > 0.15)
    heard_s = 0.6 + loud[np.diff(loud, prepend=-8000) > 4000] / 8000
    np.testing.assert_allclose(lit_s[:9], 1 + length_s * np.arange(9), atol=0.03)
    np.testing.assert_allclose(heard_s[:9], lit_s[:9], atol=0.02)


def test_a_phones_upright_video_is_shown_upright(tmp_path):
    """The matrix of ISO 14496-12 that a phone writes turns the stored picture clockwise."""
    stored = np.zeros((32, 64, 3), np.uint8)
    stored[:, :32] = 255
    path = Path(write_media(tmp_path / "phone.mp4", [stored] * 25))
    content = bytearray(path.read_bytes())
    at = content.index(b"tkhd") + 44
    content[at : at + 20] = np.array([0, 1 << 16, 0, -1 << 16, 0], ">i4").tobytes()
    path.write_bytes(content)
    assert shape_of(str(path)) == 0.5
    _, pixels = next(frames(str(path), (16, 32), 1, 0, lambda: 0))
    assert pixels.shape == (32, 16, 4)
    assert pixels[:14, :, :3].min() > 240 > 15 > pixels[18:, :, :3].max()


def test_damage_that_the_check_misses_is_passed_over(folder):
    path = folder / "scratched.mp4"
    times_s = [at_s for at_s, _ in itertools.islice(frames(str(path), (8, 8), 4, 0, lambda: 0), 99)]
    assert 4 < times_s[-1] < 5
