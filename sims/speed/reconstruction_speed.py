"""NA-Online's task: 244,662 sources × 60 channels × 150 samples, beside a plain float64 product."""

import time

import numpy as np
from threadpoolctl import threadpool_limits

from closedloop.head.inverse import reconstruct
from sims.table import row

SOURCES, CHANNELS, SAMPLES = 244_662, 60, 150


def milliseconds(work):
    times = []
    for _ in range(21):
        began = time.perf_counter()
        work()
        times.append(1000 * (time.perf_counter() - began))
    return np.percentile(times[1:], [50, 100])


if __name__ == "__main__":
    random = np.random.default_rng(0)
    kernel, eeg = random.normal(size=(SOURCES, CHANNELS)), random.normal(size=(CHANNELS, SAMPLES))
    rows, out = kernel.astype(np.float32), np.empty((SOURCES, SAMPLES), np.float32)
    row("ms", "median", "longest")
    for cores in (1, 2):
        with threadpool_limits(cores):
            row(f"ours, {cores} core(s)", *milliseconds(lambda: reconstruct(rows, eeg, out)))
            row(f"float64, {cores} core(s)", *milliseconds(lambda: kernel @ eeg))
    print(f"Largest error: {np.abs(out - kernel @ eeg).max() / out.std():.1g} of the values' SD")
