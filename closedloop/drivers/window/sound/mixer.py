"""All of a session's sounds, made before it starts, and added up for the sound device."""

from collections.abc import Mapping, Sequence
from contextlib import suppress

import numpy as np

from closedloop.arrays import Array
from closedloop.drivers.display import Look
from closedloop.drivers.window.following import Following, place_name
from closedloop.drivers.window.media.decoding import sound_in_laps, sound_once
from closedloop.drivers.window.media.files import has_sound, playable_s
from closedloop.drivers.window.sound import notes
from closedloop.drivers.window.sound.players import MusicPlayer, RewardPlayer
from closedloop.drivers.window.sound.tone import Tone
from closedloop.errors import InputError
from closedloop.protocol.paths import CHIME

# Music and a reward sound at full scale then add up to no more than full scale.
_GAIN = 0.5


def is_audible(look: Look) -> bool:
    return bool(look.heard or look.reward_sound or _plays_its_track(look))


def _plays_its_track(look: Look) -> bool:
    return bool(look.video and not look.sound and has_sound(look.video))


class Mixer:
    """Lets the sounds of the present look follow the feedback, and silences all others."""

    def __init__(self, looks: Sequence[Look], rate_hz: int, places: Mapping[str, float]) -> None:
        """`places` says where each video and piece of music begins, by `place_name`."""
        self._tone = Tone(rate_hz) if any(look.heard == "tone" for look in looks) else None
        self.music: dict[str | None, MusicPlayer] = {}
        for path in {look.music for look in looks if look.heard == "music"}:
            from_s = places.get(place_name("music", path), 0.0)
            if path:
                from_s %= playable_s(path, "audio")
            blocks = (
                sound_in_laps(path, rate_hz, from_s, None) if path else notes.music(rate_hz, from_s)
            )
            self.music[path] = MusicPlayer(blocks, rate_hz, from_s)
        self.tracks: dict[str | None, MusicPlayer] = {}
        for path in {look.video for look in looks if look.video and _plays_its_track(look)}:
            length_s = playable_s(path, "video")
            from_s = places.get(place_name("video", path), 0.0) % length_s
            blocks = sound_in_laps(path, rate_hz, from_s, length_s)
            self.tracks[path] = MusicPlayer(blocks, rate_hz, from_s)
        self._rewards = {
            name: RewardPlayer(_reward_sounds(name, rate_hz), rate_hz)
            for name in {look.reward_sound for look in looks if look.reward_sound}
        }
        self._long = [*self.music.values(), *self.tracks.values()]

    def follow(self, following: Following) -> None:
        look = following.look or Look("")
        if self._tone and look.heard == "tone":
            self._tone.set(following.level, following.rewarded)
        elif self._tone:
            self._tone.silence()
        for path, player in self.music.items():
            chosen = look.heard == "music" and path == look.music
            player.set(chosen and following.playing, following.loudness)
        for path, player in self.tracks.items():  # a silenced track keeps up with its video
            gain = 0.0 if look.sound else following.loudness
            player.set(path == look.video and following.playing, gain)
        for name, reward in self._rewards.items():
            reward.set(name == look.reward_sound, following.rewarded)
        for player in self._long:
            player.ahead.require_working()

    def next(self, count: int) -> Array:
        """Return the next samples × left and right, on a scale of −1 to 1."""
        sound = np.zeros((count, 2))
        for player in self._long:
            sound += _GAIN * player.next(count)
        for reward in self._rewards.values():
            sound += _GAIN * reward.next(count)
        if self._tone:
            sound += self._tone.next(count)[:, None]
        return sound.clip(-1, 1)

    def silence(self) -> None:
        with suppress(InputError):  # a file's failure has been told already
            self.follow(Following())

    def close(self) -> None:
        for player in self._long:
            player.ahead.close()


def _reward_sounds(name: str, rate_hz: int) -> list[Array]:
    if name == CHIME:
        return notes.chimes(rate_hz)
    return [np.concatenate(list(sound_once(name, rate_hz)))]
