"""A processor must give the same output however its stream is cut."""

from itertools import cycle

import numpy as np
from hypothesis import strategies

chunk_lengths = strategies.lists(strategies.integers(3, 150), min_size=1, max_size=5)


def in_chunks(process, lengths, *signals):
    parts, start, lengths = [], 0, cycle(lengths)
    while start < len(signals[0]):
        stop = start + next(lengths)
        parts.append(process(*(signal[start:stop] for signal in signals)))
        start = stop
    return np.concatenate(parts)
