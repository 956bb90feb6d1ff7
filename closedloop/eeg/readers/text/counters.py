"""Lost samples, as a device's sample counter shows them."""

import numpy as np

from closedloop.arrays import Array

UNKNOWN = -1  # the count starts again or stands still, so there is a break of some length
_LONGEST_SHORT_CYCLE = 257


def lost_before(counts: Array) -> Array | None:
    """Return how many samples are missing before each row, or None if `counts` is no counter.

    The counter's habits are learnt from it: a Cyton counts from 0 to 255, with a Daisy in twos,
    a Ganglion says each number twice, and an EPOC counts to 127, 128 or 255.
    """
    rows = np.flatnonzero(np.isfinite(counts))
    values = counts[rows]
    changes = np.flatnonzero(np.diff(values)) + 1
    if len(changes) < 2:
        return None
    if values.min() == 0 and values[values > 0].min() == 101 and values.max() <= 200:
        values = np.maximum(values, 100)  # without its accelerometer, a Ganglion goes 0, 101, 102 …
    repeats = round(float(np.median(np.diff(changes))))
    before, after = values[changes - 1], values[changes]
    steps = after - before
    stride = float(np.median(steps))
    if stride <= 0 or np.mean(steps == stride) < 0.7:
        return None
    cycle = values.max() - values.min() + stride
    if cycle <= _LONGEST_SHORT_CYCLE or cycle == 2**16:
        steps = np.where(steps < 0, steps + cycle, steps)
    # Rows whose own count is empty are there all the same.
    uncounted = np.diff(rows)[changes - 1] - 1
    missing = np.maximum(np.round(steps / stride - 1) * repeats - uncounted, 0)
    missing[steps < 0] = UNKNOWN
    for value in np.unique(before[missing != 0]) if cycle <= _LONGEST_SHORT_CYCLE else ():
        following = after[before == value]
        if len(following) > 3 and (following == following[0]).all():
            missing[before == value] = 0  # a skip in every cycle is the counter's own
    lost = np.zeros(len(counts), int)
    lost[rows[changes]] = missing
    if repeats == 1 and len(again := np.flatnonzero(np.diff(values) == 0) + 1) < 0.05 * len(rows):
        lost[rows[again]] = UNKNOWN
    return lost
