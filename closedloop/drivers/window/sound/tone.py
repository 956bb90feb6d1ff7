"""A tone for training with the eyes closed: its pitch is the level, and rewards are louder."""

import numpy as np

from closedloop.arrays import Array

_THRESHOLD_HZ = 440.0
_OCTAVES = 2.0
_SOFT, _LOUD = 0.06, 0.2
_GLIDE_S = 0.03


class Tone:
    """Synthesises a sine that glides to each new pitch and loudness, since a jump would click."""

    def __init__(self, rate_hz: float) -> None:
        self._rate_hz = rate_hz
        self._phase = 0.0
        self._now = self._wanted = np.array([_THRESHOLD_HZ, 0.0])

    def set(self, level: float, rewarded: bool) -> None:
        pitch_hz = _THRESHOLD_HZ * 2 ** (_OCTAVES * (level - 0.5))
        self._wanted = np.array([pitch_hz, _LOUD if rewarded else _SOFT])

    def silence(self) -> None:
        self._wanted = self._wanted * [1, 0]

    def next(self, count: int) -> Array:
        """Return the next `count` samples of sound, on a scale of −1 to 1."""
        left = np.exp(-np.arange(1, count + 1) / (_GLIDE_S * self._rate_hz))
        wanted = self._wanted
        course = wanted + np.outer(left, self._now - wanted)
        phases = self._phase + 2 * np.pi * np.cumsum(course[:, 0]) / self._rate_hz
        self._now, self._phase = course[-1], phases[-1] % (2 * np.pi)
        return np.asarray(course[:, 1] * np.sin(phases))
