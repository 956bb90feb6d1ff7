"""What muscle can earn, on real EEG, after a plain and after a guided calibration.

Each person is calibrated on their eyes-open run, and trains on a fist run to which muscle is added.
That is noise from over the temples, or their own muscle from another run. The guided calibration
has other noise from the same places, or the muscle of yet another run. With `--others`, further
biomarkers are trained in place of theta/beta at Cz.
"""

import shutil
import sys
import tempfile
from pathlib import Path

import numpy as np

from sims.table import row
from testbench.measures.muscle import (
    THETA_BETA,
    agreement,
    guided,
    own_muscle,
    temple_noise,
    trained,
    training,
)
from testbench.recordings import EYES_CLOSED, EYES_OPEN, SUBJECTS, eegmmidb
from testbench.sessions import session

OTHERS = {
    "SMR up, C4": ({"channels": ["C4"], "band_hz": [12, 15]}, "up"),
    "alpha up, Pz": ({"channels": ["Pz"], "band_hz": [8, 13]}, "up"),
    "beta up, M1": ({"roi": "left-m1", "band_hz": [15, 25]}, "up"),
    "beta down, FC5": ({"channels": ["FC5"], "band_hz": [15, 25]}, "down"),
}


def fitted(recording, path):
    """Fit once, since ICA is most of a session's cost."""
    short = recording.copy().crop(0, 3)
    with session(training(THETA_BETA, "down"), short, calibration=recording) as ran:
        return shutil.copy(ran.files.calibration_file, path)


def additions(raw, own, seed):
    own = np.pad(own, ((0, 0), (0, raw.n_times)), "wrap")[:, : raw.n_times]
    return {
        "noise, 30 µV": temple_noise(raw, 30, seed),
        "noise, 15 µV": temple_noise(raw, 15, seed),
        "noise, 30 µV, close to the temples": temple_noise(raw, 30, seed, spread_mm=25),
        "noise, 60 µV, 1 s in every 4": temple_noise(raw, 60, seed) * (raw.times % 4 < 1),
        "own": own,
        "own, 3 times as large": 3 * own,
    }


def of_a_person(subject, folder, others):
    """Return, by row of the table, the points gained, the time held and the correlation."""
    rest, task, third = (eegmmidb(subject, run) for run in (EYES_OPEN, 3, 11))
    added = additions(task, own_muscle(eegmmidb(subject, 7)), subject)
    plain = fitted(rest, folder / "plain.npz")
    of_noise = guided(rest, third, temple_noise(third, 30, 100 + subject))
    kinds = [*added][: 1 if others else None]
    cases = [
        ("no hold", plain, {"muscle_percent": "off"}, kinds),
        ("plain", plain, {}, kinds),
        ("guided", fitted(of_noise, folder / "noise.npz"), {}, kinds[:4]),
    ]
    if not others:
        of_own = guided(rest, third, 3 * own_muscle(third)[:, third.n_times // 2 :])
        cases.append(("guided by own", fitted(of_own, folder / "own.npz"), {}, kinds[4:]))
    found = {}
    for aim, (biomarker, direction) in (others or {"": (THETA_BETA, "down")}).items():
        for name, calibration, cleaning, kinds in cases:
            protocol = training(biomarker, direction, **cleaning)
            untouched = trained(protocol, task, 0, calibration)
            found[aim, name, "untouched"] = (0, untouched.held, 1)
            for kind in kinds:
                tense = trained(protocol, task, added[kind], calibration)
                gained = tense.rewarded - untouched.rewarded
                found[aim, name, kind] = (gained, tense.held, agreement(tense, untouched))
            for run in (EYES_CLOSED, 7, 11) if name in ("no hold", "plain") and not others else ():
                held = trained(protocol, eegmmidb(subject, run), 0, calibration).held
                found[aim, name, f"untouched run {run}"] = (0, held, 1)
    return found


if __name__ == "__main__":
    others = OTHERS if "--others" in sys.argv else None
    with tempfile.TemporaryDirectory() as name:
        people = [of_a_person(subject, Path(name), others) for subject in SUBJECTS]
    row("", "points gained", "most", "% held", "most", "r", "least")
    for key in people[0]:
        gained, held, r = np.transpose([person[key] for person in people])
        figures = (np.median(gained), gained.max(), np.median(held), held.max())
        print(": ".join(filter(None, key)))
        row("", *figures, np.median(r), r.min())
