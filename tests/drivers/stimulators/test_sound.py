"""The sound card's driver, against a stand-in for PortAudio that keeps what it is given."""

import sys
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

import closedloop
from closedloop.drivers.stimulators.sound import SoundPlayer
from closedloop.protocol.base import load
from closedloop.protocol.profile import Profile
from closedloop.stimulation.command import Command, DeviceFault
from closedloop.tools.hardware.device_check import check_device
from closedloop.tools.hardware.sound_check import play_sounds
from tests.kit.experiments import PULSES, dry_run

RATE_HZ, LATENCY_S = 48_000, 0.031


class Card:
    """Asks for each block up to a block late, and plays it a fixed time after it was due."""

    latency = LATENCY_S

    def __init__(self, rate_hz, block, device, callback, **_):
        self._block, self._fill, self.played = block, callback, np.empty(0)

    def start(self):
        pass

    close = start

    def play(self, clock, until_s):
        random = np.random.default_rng(0)
        while (due_s := len(self.played) / RATE_HZ) < until_s:
            clock.now_s = due_s + random.uniform(0, 0.004)
            times = SimpleNamespace(
                currentTime=77 + clock.now_s, outputBufferDacTime=77 + due_s + LATENCY_S
            )
            self._fill(out := np.ones((self._block, 1)), self._block, times, None)
            self.played = np.append(self.played, out)


@pytest.fixture
def cards(monkeypatch):
    cards = []
    module = SimpleNamespace(
        query_devices=lambda *_: {"default_samplerate": RATE_HZ},
        OutputStream=lambda *given, **keys: cards.append(Card(*given, **keys)) or cards[-1],
    )
    monkeypatch.setitem(sys.modules, "sounddevice", module)
    return cards


@pytest.fixture
def rig(cards):
    clock = SimpleNamespace(now_s=0.0)
    profile = load(Profile, {"driver": "sound", "latency_ms": 7, "options": {"volume": 0.3}})
    player = SoundPlayer("default", profile, lambda: clock.now_s)
    player.open()
    return player, cards[0], clock


def trigger(at_s):
    return Command(at_s, np.nan, 1.0, 0.0, 0.0, 0.045)


@pytest.mark.parametrize("wait_s", [0, 0.0033, 0.0111])
def test_a_sound_reaches_the_ear_at_its_moment(rig, wait_s):
    player, card, clock = rig
    card.play(clock, 0.1)
    player.send(trigger(at_s := clock.now_s + player.lead_s + wait_s))
    card.play(clock, 0.3)
    sounding_s = np.flatnonzero(card.played) / RATE_HZ + LATENCY_S + 0.007
    assert [sounding_s[0], sounding_s[-1]] == pytest.approx([at_s, at_s + 0.05], abs=1e-4)
    assert np.abs(card.played).max() == pytest.approx(0.3)
    assert [each.outcome for each in player.poll()] == ["unconfirmed"]


def test_a_sound_that_is_late_or_stopped_is_not_played(rig):
    player, card, clock = rig
    player.send(trigger(0.01))
    card.play(clock, 0.1)
    player.send(trigger(0.2))
    player.stop()
    card.play(clock, 0.4)
    assert not card.played.any()
    assert [each.outcome for each in player.poll()] == ["skipped", "skipped"]


def test_a_card_that_stops_asking_is_a_fault(rig):
    player, _, clock = rig
    clock.now_s = 0.6
    with pytest.raises(DeviceFault, match="stopped playing"):
        player.poll()


def test_the_device_check_plays_three_sounds_and_measures_nothing_else(cards):
    clock = SimpleNamespace(now_s=0.0, now=lambda: clock.now_s)
    clock.sleep = lambda duration_s: cards[0].play(clock, clock.now_s + duration_s)
    assert "played 3 of 3" in play_sounds(load(Profile, "sound"), "default", clock)
    assert np.count_nonzero(cards[0].played) / RATE_HZ == pytest.approx(0.15, abs=0.001)
    with pytest.raises(closedloop.InputError, match="Leave out --resistor-ohm"):
        next(check_device("sound", "default", 1000, None, None, True))


def test_a_missing_card_is_refused_before_the_session(tmp_path):
    if Path("/dev/snd").exists():
        pytest.skip("needs a machine with no sound card")
    with pytest.raises(closedloop.InputError, match="no sound can be played"):
        dry_run(tmp_path, [PULSES | {"stimulus": "sound"}], stimulator="sound", port="default")
    assert not (tmp_path / "session").exists()


def test_only_the_sound_card_may_go_on_for_over_an_hour(tmp_path):
    night = PULSES | {"stimulus": "sound", "duration_s": 8 * 3600, "count": 2}
    assert dry_run(tmp_path / "card", [night]).summary["ended"] == "completed"
    with pytest.raises(closedloop.InputError, match="over the profile's limit of 60"):
        dry_run(tmp_path / "box", [night], stimulator="trigger-box")
