"""The public recordings are found and read here. docs/architecture.md lists them."""

import os
import sys
from pathlib import Path

import mne
import numpy as np

DATA = Path(os.environ.get("CLOSEDLOOP_STUDY_DATA", Path(__file__).parents[2] / "shared" / "data"))
SUBJECTS = (1, 2, 3, 4)
EYES_OPEN, EYES_CLOSED, FISTS = 1, 2, (3, 7, 11)


def data(relative):
    if not (DATA / relative).exists():
        print(f"Skipped: {DATA / relative} is absent. See docs/architecture.md.")
        sys.exit(0)
    return DATA / relative


def eegmmidb_path(subject, run):
    return data(f"eegmmidb/S{subject:03}R{run:02}.edf")


def eegmmidb(subject, run):
    """With standard labels, and without the zeros that pad each file's end."""
    raw = mne.io.read_raw(eegmmidb_path(subject, run), preload=True)
    mne.datasets.eegbci.standardize(raw)
    last = np.flatnonzero(raw.get_data().any(axis=0))[-1]
    return raw.crop(tmax=last / raw.info["sfreq"]).set_montage("fsaverage_1005")


def with_samples(raw, samples):
    return mne.io.RawArray(samples, raw.info)
