"""Do ROI biomarkers follow known physiology? Alpha on closing the eyes; beta on making a fist."""

import numpy as np

from sims.bench import (
    EYES_CLOSED,
    EYES_OPEN,
    FISTS,
    OCCIPITAL,
    SUBJECTS,
    eegmmidb_path,
    row,
    session,
)

ROIS = {
    "occipital": (OCCIPITAL, [8, 13]),
    "frontal": ({"mni_mm": [0, 50, 20], "radius_mm": 15}, [8, 13]),
    "left": ({"mni_mm": [-38, -20, 58], "radius_mm": 10}, [13, 30]),
    "right": ({"mni_mm": [38, -20, 58], "radius_mm": 10}, [13, 30]),
}
PROTOCOL = {
    "rois": {name: roi for name, (roi, _) in ROIS.items()},
    "biomarkers": {name: {"roi": name, "band_hz": band} for name, (_, band) in ROIS.items()},
    "blocks": [{"kind": "rest"}],
}


def replay(subject, run):
    calibration = eegmmidb_path(subject, EYES_OPEN)
    with session(PROTOCOL, eegmmidb_path(subject, run), calibration=calibration) as ran:
        return ran.biomarkers, ran.events


def alpha_rise(subject):
    """Eyes closed over eyes open, in the occipital and the frontal ROI."""
    opened, closed = (replay(subject, run)[0].median() for run in (EYES_OPEN, EYES_CLOSED))
    return closed.occipital / opened.occipital, closed.frontal / opened.frontal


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
