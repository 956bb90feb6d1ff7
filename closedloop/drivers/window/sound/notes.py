"""The built-in music and chime. Both keep to one pentatonic scale, so that no two notes clash."""

import itertools
from collections.abc import Iterator
from functools import cache

import numpy as np

from closedloop.arrays import Array

_MIDDLE_C_HZ = 261.63
_SCALE = (0, 2, 4, 7, 9)  # semitones above C
_BAR_S = 4.0
_BEATS = 8
_BARS_IN_A_PHRASE = 4
# Each bar's chord, in semitones from middle C, with its bass first.
_CHORDS = (
    ((-12, -5, 4), (-15, -8, 0), (-19, -3, 0), (-17, -5, 2)),
    ((-15, -8, 0), (-19, -3, 0), (-12, -5, 4), (-17, -5, 2)),
    ((-19, -3, 0), (-12, -5, 4), (-10, -3, 2), (-17, -5, 2)),
)
_MELODY = range(2, 11)  # degrees of the scale
_CHIMES = (10, 11, 12, 13, 14)


def music(rate_hz: int, from_s: float) -> Iterator[Array]:
    """Give slow chords under a wandering melody, a bar at a time, as samples × left and right.

    It never repeats, but it is the same in every session at the same place.
    """
    first, skipped_s = divmod(from_s, _BAR_S)
    length = round(_BAR_S * rate_hz)
    ringing = _bar(int(first) - 1, rate_hz)[length:] if first else np.zeros((length, 2))
    skipped = round(skipped_s * rate_hz)
    for number in itertools.count(int(first)):
        bar = _bar(number, rate_hz)
        yield np.asarray(bar[:length] + ringing, np.float32)[skipped:]
        ringing, skipped = bar[length:], 0


def chimes(rate_hz: int) -> list[Array]:
    """Return soft bells of a second each, from the lowest up, as samples × left and right."""
    bells = (_struck(_semitones(degree) - 12, rate_hz, 1.0, 0.22) for degree in _CHIMES)
    return [np.column_stack([bell, bell]) * 0.5 for bell in bells]


def _bar(number: int, rate_hz: int) -> Array:
    """Return a bar's notes, with as long again for them to die away."""
    length = round(_BAR_S * rate_hz)
    sound = np.zeros((2 * length, 2), np.float32)

    def add(note: Array, beat: int, loudness: float, rightward: float) -> None:
        start = beat * length // _BEATS
        for ear, share in enumerate((1 - rightward, rightward)):
            sound[start : start + len(note), ear] += np.float32(loudness * share**0.5) * note

    phrase, place = divmod(number, _BARS_IN_A_PHRASE)
    chords = _CHORDS[np.random.default_rng([0, phrase // 2]).integers(len(_CHORDS))]
    for semitones, rightward in zip(chords[place], (0.5, 0.3, 0.7), strict=True):
        add(_held(semitones, rate_hz), 0, 0.11, rightward)
    # A phrase's first bar comes back as its third, and its last has a rest.
    random = np.random.default_rng([1, phrase, 0 if place == 2 else place])
    degree = int(random.integers(_MELODY.start + 2, _MELODY.stop - 2))
    for beat in range(_BEATS if place < 3 else _BEATS // 2 + 1):
        if beat == 0 or random.random() < (0.4 if beat % 2 else 0.75):
            note = _struck(_semitones(degree), rate_hz, 3.0, 0.7)
            loudness, rightward = random.uniform(0.2, 0.28), 0.2 + 0.06 * degree
            add(note, beat, loudness, rightward)
            add(note, beat + 2, 0.2 * loudness, 1 - rightward)  # an echo
            step = random.choice([-2, -1, -1, 1, 1, 2])
            degree += step if degree + step in _MELODY else -step
    return sound


def _semitones(degree: int) -> int:
    return 12 * (degree // len(_SCALE)) + _SCALE[degree % len(_SCALE)]


@cache
def _struck(semitones: int, rate_hz: int, length_s: float, decay_s: float) -> Array:
    """A note as of a music box, whose overtones die away sooner."""
    times = np.arange(round(length_s * rate_hz)) / rate_hz
    turns = 2 * np.pi * _MIDDLE_C_HZ * 2 ** (semitones / 12) * times
    partials = ((1, 0.75), (2, 0.18), (4, 0.07))
    note = sum(size * np.sin(k * turns) * np.exp(-times * k / decay_s) for k, size in partials)
    ends = np.minimum(times / 0.008, (times[-1] - times) / 0.2).clip(0, 1)
    return np.asarray(note * np.sin(np.pi / 2 * ends) ** 2, np.float32)


@cache
def _held(semitones: int, rate_hz: int) -> Array:
    """A note that swells, lasts its bar, and fades as the next one swells."""
    times = np.arange(round((_BAR_S + 1.5) * rate_hz)) / rate_hz
    turns = 2 * np.pi * _MIDDLE_C_HZ * 2 ** (semitones / 12) * times
    note = 0.7 * np.sin(turns) + 0.2 * np.sin(2.002 * turns) + 0.07 * np.sin(3 * turns)
    ends = (np.minimum(times, times[-1] - times) / 1.5).clip(0, 1)
    return np.asarray(note * np.sin(np.pi / 2 * ends) ** 2, np.float32)
