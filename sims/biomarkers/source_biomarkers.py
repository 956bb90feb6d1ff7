"""Do ROI biomarkers follow known physiology? Alpha on closing the eyes; beta on making a fist."""

import numpy as np

from sims.table import row
from testbench.measures.physiology import alpha_rise, replay
from testbench.recordings import FISTS, SUBJECTS


def beta_change(subject):
    """Percent change of power from rest, opposite to the fist and on its side."""
    changes = []
    for run in FISTS:
        values, events = replay(subject, run)
        power = {}
        for cue in ("T0", "T1", "T2"):
            onsets = events.onset[events.value == cue]
            trials = [values[values.onset.between(at + 0.5, at + 3.5)] ** 2 for at in onsets]
            power[cue] = np.mean([trial[["left", "right"]].mean() for trial in trials], axis=0)
        changes += [(power["T1"] / power["T0"])[::-1], power["T2"] / power["T0"]]
    return 100 * (np.mean(changes, axis=0) - 1)


if __name__ == "__main__":
    row("subject", "occipital ×", "frontal ×", "opposite %", "same side %")
    results = [(*alpha_rise(subject), *beta_change(subject)) for subject in SUBJECTS]
    for name, result in zip((*SUBJECTS, "mean"), (*results, np.mean(results, axis=0)), strict=True):
        row(name, *result)
