"""What the participant hears, sample by sample, and how smoothly all follows a reward."""

import time

import numpy as np
import pytest

from closedloop.drivers.display import Look
from closedloop.drivers.window.following import Following, place_name
from closedloop.drivers.window.sound.mixer import Mixer
from testbench.rigs.media import write_media

RATE_HZ, FRAME = 16_000, 160


class Listener:
    """Takes a frame's feedback and then its samples, as the window and the sound card do."""

    def __init__(self, *looks, places=None):
        self.mixer = Mixer(looks, RATE_HZ, places or {})
        self._following = Following()
        self.heard = np.zeros(1)

    def hear(self, look, rewarded, seconds, level=0.5):
        parts = []
        for _ in range(round(seconds * RATE_HZ / FRAME)):
            self._following.advance(look, level, rewarded, FRAME / RATE_HZ)
            self.mixer.follow(self._following)
            parts.append(self.mixer.next(FRAME)[:, 0])
        self.heard = np.concatenate([self.heard, *parts])
        return np.concatenate(parts)


@pytest.fixture
def listener(monkeypatch):
    """These listen far faster than real time, so they wait for the decoder."""
    from closedloop.drivers.window.media.ahead import ReadAhead

    def patiently(ahead, take=ReadAhead.take):
        while (item := take(ahead)) is None:
            ahead.require_working()
            time.sleep(0.001)
        return item

    monkeypatch.setattr(ReadAhead, "take", patiently)
    made = []
    yield lambda *looks, **keys: made.append(Listener(*looks, **keys)) or made[-1]
    for each in made:
        each.mixer.close()


@pytest.fixture(scope="module")
def sweep(tmp_path_factory):
    """Eight seconds whose pitch tells the place: 200 Hz, and 20 more with each second."""
    times = np.arange(8 * RATE_HZ) / RATE_HZ
    sound = 0.8 * np.sin(2 * np.pi * (200 * times + 10 * times**2))
    path = tmp_path_factory.mktemp("sounds") / "sweep.wav"
    return write_media(path, sound=sound, rate_hz=RATE_HZ)


def pitch_hz(sound):
    return np.abs(np.fft.rfft(sound * np.hanning(len(sound)), 4 * RATE_HZ)).argmax() / 4


def has_no_click(sound, highest_hz):
    return (
        np.abs(np.diff(sound)).max() < 1.05 * np.abs(sound).max() * 2 * np.pi * highest_hz / RATE_HZ
    )


def onsets_s(sound):
    loud = np.flatnonzero(np.abs(sound) > 0.05)
    return loud[np.diff(loud, prepend=-RATE_HZ) > 0.2 * RATE_HZ] / RATE_HZ


def test_music_that_dims_is_18_db_softer_without_a_reward_and_goes_on(listener, sweep):
    ear = listener(look := Look("music", music=sweep))
    soft, loud = (ear.hear(look, rewarded, 3)[-3200:] for rewarded in (False, True))
    assert 20 * np.log10(soft.std() / loud.std()) == pytest.approx(-18, abs=0.2)
    assert pitch_hz(loud) == pytest.approx(200 + 20 * 5.9, abs=1)
    assert pitch_hz(ear.hear(look, True, 3)[-3200:]) == pytest.approx(200 + 20 * 0.9, abs=1)
    assert has_no_click(ear.heard, 360)


def test_music_that_pauses_keeps_its_place_through_gaps_and_between_trials(listener, sweep):
    look = Look("bar", music=sweep, sound="music", pauses=True)
    ear = listener(look, places={place_name("music", sweep): 2.0})
    assert not ear.hear(look, False, 1).any()
    ear.hear(look, True, 1)
    assert ear.hear(look, False, 0.2)[-800:].std() > 0.1  # a short gap is no stutter
    assert not ear.hear(look, False, 2)[RATE_HZ // 5 :].any()
    assert not ear.hear(None, True, 2).any()
    # It has played for the reward, and then for the 0.3 s in which it lingered and faded.
    assert pitch_hz(ear.hear(look, True, 0.4)) == pytest.approx(200 + 20 * (2 + 1.3 + 0.2), abs=1)
    assert has_no_click(ear.heard, 280)


@pytest.mark.parametrize(
    "look",
    [Look("music"), Look("game", sound="tone"), Look("bar", reward_sound="chime")],
    ids=["music", "tone", "chime"],
)
def test_a_sound_ends_softly_and_at_once_with_its_feedback(listener, look):
    for after in (None, Look("bar")):  # a pause, rest, question or transfer trial; a silent display
        ear = listener(look, Look("bar"))
        assert ear.hear(look, True, 1.1)[-800:].std() > 0.01
        assert np.abs(ear.hear(after, True, 1)[RATE_HZ // 4 :]).max() < 1e-4
        assert has_no_click(ear.heard, 1200)


def test_a_chime_comes_with_a_reward_and_climbs_while_that_lasts(listener):
    ear = listener(look := Look("game", reward_sound="chime"))
    for rewarded, seconds in ((False, 0.5), (True, 2.5), (False, 1), (True, 0.1), (False, 1)):
        ear.hear(look, rewarded, seconds)
    np.testing.assert_allclose(onsets_s(ear.heard), [0.5, 1.5, 2.5, 4], atol=0.02)
    pitches = [pitch_hz(ear.heard[round(at * RATE_HZ) :][:8000]) for at in (0.5, 1.5, 2.5, 4)]
    np.testing.assert_allclose(pitches, [523.25, 587.33, 659.26, 523.25], atol=1)  # C, D, E and C


def test_a_flickering_reward_plays_a_labs_sound_only_once_a_second(listener, tmp_path):
    beep = 0.6 * np.sin(2 * np.pi * 700 * np.arange(4800) / 48_000)
    ear = listener(look := Look("bar", reward_sound=write_media(tmp_path / "a.wav", sound=beep)))
    for _ in range(30):
        ear.hear(look, True, 0.05)
        ear.hear(look, False, 0.05)
    np.testing.assert_allclose(onsets_s(ear.heard), [0, 1, 2], atol=0.02)
    assert pitch_hz(ear.heard) == pytest.approx(700, abs=1)


def test_the_built_in_music_is_in_tune_never_clips_and_can_be_taken_up_again(listener):
    whole = listener(look := Look("music", pauses=True)).hear(look, True, 40)
    assert 0.1 < np.abs(whole).max() < 0.5
    assert whole[RATE_HZ:].reshape(-1, RATE_HZ).std(axis=1).min() > 0.02
    assert has_no_click(whole, 1000)
    hz, power = np.fft.rfftfreq(len(whole), 1 / RATE_HZ)[1:], np.abs(np.fft.rfft(whole))[1:] ** 2
    from_a = 12 * np.log2(hz / 440)
    white_keys = np.isin(from_a.round() % 12, [0, 2, 3, 5, 7, 8, 10])
    assert power[white_keys & (np.abs(from_a - from_a.round()) < 0.25)].sum() > 0.98 * power.sum()
    later = listener(look, places={"music": 21.5}).hear(look, True, 4)
    np.testing.assert_allclose(later[1600:], whole[round(21.6 * RATE_HZ) :][:62_400], atol=1e-6)


@pytest.mark.parametrize("hz", [3, 5, 10, 15])
def test_a_flickering_reward_hardly_moves_a_videos_brightness(hz):
    """WCAG 2 counts as a flash a change of a tenth of full luminance, and allows three a second."""
    following, luminances = Following(), []
    for frame in range(300):
        following.advance(Look("video"), 0.5, frame * hz % 60 < 30, 1 / 60)
        luminances.append(((following.brightness + 0.055) / 1.055) ** 2.4)
    assert 0 < np.ptp(luminances[180:]) < 0.1
