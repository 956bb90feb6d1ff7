"""Playing long sounds and short ones. Each frame sets them, and the sound card takes samples."""

from collections.abc import Iterator

import numpy as np

from closedloop.arrays import Array
from closedloop.drivers.window.media.ahead import ReadAhead

_FADE_S = 0.05  # from silence to full loudness; a jump would click
_BLOCKS_AHEAD = 6
_REWARD_EVERY_S = 1.0


class Fader:
    """A gain that moves to each new setting at a limited speed."""

    def __init__(self, rate_hz: int) -> None:
        self.wanted = self.gain = 0.0
        self._step = 1 / (_FADE_S * rate_hz)

    def next(self, count: int) -> Array:
        """Return the gain for each of the next samples, as a column."""
        reach = self._step * np.arange(1, count + 1)
        gains = self.gain + np.clip(self.wanted - self.gain, -reach, reach)
        self.gain = float(gains[-1])
        return np.asarray(gains[:, None])


class MusicPlayer:
    """Plays music or a sound track. When it is stopped it fades out, and then keeps its place."""

    def __init__(self, blocks: Iterator[Array], rate_hz: int, from_s: float) -> None:
        self.place_s = from_s  # which goes on rising from lap to lap
        self.ahead = ReadAhead(blocks, _BLOCKS_AHEAD)
        self._rate_hz = rate_hz
        self._fader = Fader(rate_hz)
        self._playing = False
        self._block: Array = np.empty((0, 2))

    def set(self, playing: bool, gain: float) -> None:
        self._playing, self._fader.wanted = playing, gain * playing

    def next(self, count: int) -> Array:
        sound = np.zeros((count, 2))
        if not (self._playing or self._fader.gain):
            return sound
        filled = 0
        while filled < count:
            if not len(self._block):
                if (block := self.ahead.take()) is None:
                    break
                self._block = block
            part, self._block = self._block[: count - filled], self._block[count - filled :]
            sound[filled : filled + len(part)] = part
            filled += len(part)
        self.place_s += filled / self._rate_hz
        return np.asarray(sound * self._fader.next(count))


class RewardPlayer:
    """Plays a short sound when a reward begins, and again each second while it lasts.

    Of several sounds, an unbroken reward gets each in turn, and then stays with the last.
    """

    def __init__(self, sounds: list[Array], rate_hz: int) -> None:
        self._sounds = sounds
        self._spacing = max(round(_REWARD_EVERY_S * rate_hz), *map(len, sounds))
        self._fader = Fader(rate_hz)
        self._rewarded = False
        self._run = 0
        self._sound = sounds[0]
        self._since = self._spacing  # samples, from the start of the last sound

    def set(self, allowed: bool, rewarded: bool) -> None:
        """A sound rings out after its reward, but fades at once when it is no longer `allowed`."""
        self._rewarded, self._fader.wanted = allowed and rewarded, float(allowed)

    def next(self, count: int) -> Array:
        if not self._rewarded:
            self._run = 0
        elif self._since >= self._spacing:
            self._sound = self._sounds[min(self._run, len(self._sounds) - 1)]
            self._run += 1
            self._since = 0
            self._fader.gain = 1.0  # a sound begins softly by itself
        sound = np.zeros((count, 2))
        part = self._sound[self._since : self._since + count]
        sound[: len(part)] = part
        self._since += count
        sound *= self._fader.next(count)
        if not self._fader.gain:
            self._sound = self._sound[:0]
        return sound
