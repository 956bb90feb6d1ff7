"""The forecast from a calibration against the lock that follows, with eyes open and closed.

The artifact is 1000 times the EEG, and the electrodes drift by 0.2%.
"""

from sims.table import in_parallel, row
from testbench.measures.locking import EEGLAB, lock
from testbench.recordings import EYES_CLOSED, EYES_OPEN, SUBJECTS

RECORDINGS = [
    *((subject, run) for run in (EYES_CLOSED, EYES_OPEN) for subject in SUBJECTS),
    (EEGLAB, 0),
]

if __name__ == "__main__":
    cases = [
        {"person": person, "run": run, "seed": 100 + seed, "electrode_drift": 0.002}
        for seed, (person, run) in enumerate(RECORDINGS)
    ]
    row("recording", "a rhythm?", "prominence", "at best", "forecast", "true PLV", "flowing")
    for (person, run), each in zip(RECORDINGS, in_parallel(lock, cases), strict=True):
        said = [each.forecast[key] for key in ("has_rhythm", "prominence", "best_plv", "plv")]
        row(f"S{person:03}R{run:02}" if run else person, *said, each.plv, each.flowing)
