"""What the tests of the readers share."""

import numpy as np

from tests.kit.streams import CAP_8

RATE_HZ = 250
EEG = np.random.default_rng(0).normal(0, 20, (4 * RATE_HZ, len(CAP_8))).round()


def markers(recording):
    return [(event.sample, event.value) for event in recording.events]


def breaks(recording):
    return [(each.sample, round(each.lost_s, 3)) for each in recording.breaks]


def notes(recording):
    return " ".join(recording.header.notes)


def in_pieces(recording, size=10**9):
    starts = range(0, recording.length, size)
    return np.concatenate([recording.read(at, min(at + size, recording.length)) for at in starts])
