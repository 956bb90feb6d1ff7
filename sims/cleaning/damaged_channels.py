"""An ROI's alpha amplitude from a damaged recording, against that from the intact one."""

import numpy as np

from sims.table import row
from testbench.recordings import EYES_CLOSED, EYES_OPEN, SUBJECTS, eegmmidb
from testbench.sessions import OCCIPITAL, session

PROTOCOL = {
    "rois": {"occipital": OCCIPITAL},
    "biomarkers": {"alpha": {"roi": "occipital", "band_hz": [8, 13]}},
    "blocks": [{"kind": "rest"}],
}
OLD_NAMES = {"T7": "T3", "T8": "T4", "P7": "T5", "P8": "T6"}


def broken(raw, flat, noisy, from_s=0):
    start, random = round(from_s * raw.info["sfreq"]), np.random.default_rng(raw.n_times)
    raw[[raw.ch_names.index(name) for name in flat], start:] = 0
    noise = 300e-6 * random.standard_normal((len(noisy), raw.n_times - start))
    raw[[raw.ch_names.index(name) for name in noisy], start:] = noise
    return raw


def five_bad(raw):
    return broken(raw, ["Oz", "PO3", "C4"], ["O2", "Fz"])


def offset(raw):
    raw[:] = raw.get_data() + np.random.default_rng(0).choice([-0.03, 0.03], (len(raw.ch_names), 1))
    return raw


def respelt(raw):
    return raw.rename_channels(lambda name: f"EEG {OLD_NAMES.get(name, name).upper()}-REF")


def intact(raw):
    return raw


# What is done to the calibration, and to the session.
DAMAGES = {
    "five flat or noisy": (five_bad, five_bad),
    "five, after calibration": (intact, five_bad),
    "two break midway": (intact, lambda raw: broken(raw, ["Oz"], ["PO4"], from_s=30)),
    "30 mV offsets": (offset, offset),
    "other spellings": (respelt, respelt),
}


def alpha(subject, to_calibration=intact, to_session=intact):
    calibration = to_calibration(eegmmidb(subject, EYES_OPEN).set_montage(None))
    source = to_session(eegmmidb(subject, EYES_CLOSED).set_montage(None))
    with session(PROTOCOL, source, calibration=calibration) as ran:
        return ran.biomarkers.alpha


if __name__ == "__main__":
    whole = {subject: alpha(subject) for subject in SUBJECTS}
    row("correlation in subject", *SUBJECTS)
    for name, damage in DAMAGES.items():
        row(name, *(whole[subject].corr(alpha(subject, *damage)) for subject in SUBJECTS))
