"""Garbage is collected between chunks, before Python would stop a step to do it."""

import gc


def collect_early() -> None:
    counts, thresholds = gc.get_count(), gc.get_threshold()
    if counts[0] > thresholds[0] / 2 > 0:
        gc.collect(2 if counts[2] >= thresholds[2] else 1 if counts[1] >= thresholds[1] else 0)
