"""The timing of movements' onsets in simulated EMG, with the misses and the false alarms.

Each row is 5 seeds of 4 minutes. Onsets count as found within half a second of the true ones.
"""

import numpy as np

from closedloop.maps.movements import OnsetDetector
from closedloop.protocol.tables.signal import Signal
from sims.table import row
from testbench.truths.movements import forearm, score

SEEDS, DURATION_S, CHUNK_S = range(5), 240, 0.05
# Sampling rate, signal over noise in dB, and the time that the muscle takes to its full size.
CONDITIONS = [
    *((1000, snr_db, 0.05) for snr_db in (30, 20, 14, 10, 6)),
    (1000, 20, 0.3),
    (250, 20, 0.05),
    (100, 20, 0.05),
]


def measure(rate_hz, snr_db, rise_s):
    errors, waits, counts = [], [], np.zeros(3, int)
    for seed in SEEDS:
        emg, true_s = forearm(DURATION_S, rate_hz, snr_db, seed, rise_s, hum_hz=(50, 60)[seed % 2])
        detector, step = OnsetDetector(rate_hz, Signal()), round(CHUNK_S * rate_hz)
        found = [
            (onset / rate_hz, (at + step) / rate_hz)
            for at in range(0, len(emg), step)
            for onset in detector(emg[at : at + step])
        ]
        own, missed, false = score([onset for onset, _ in found], true_s)
        errors += list(1e3 * own)
        waits += [1e3 * (told - onset) for onset, told in found]
        counts += (len(true_s), missed, false)
    if not errors:
        return counts
    sizes = np.percentile(np.abs(errors), [95, 100])
    return *counts, np.median(errors), *sizes, np.median(waits)


if __name__ == "__main__":
    row("errors in ms", "movements", "missed", "false", "median", "p95", "worst", "told after")
    for rate_hz, snr_db, rise_s in CONDITIONS:
        row(f"{rate_hz} Hz, {snr_db} dB, {rise_s} s", *measure(rate_hz, snr_db, rise_s))
