"""What the studies share: the public recordings, throwaway sessions, and an independent truth."""

import os
import sys
import tempfile
from contextlib import contextmanager
from pathlib import Path

import mne
import numpy as np
import tomli_w
from scipy import signal

import closedloop

DATA = Path(os.environ.get("CLOSEDLOOP_STUDY_DATA", Path(__file__).parents[2] / "shared" / "data"))
SUBJECTS = (1, 2, 3, 4)
EYES_OPEN, EYES_CLOSED, FISTS = 1, 2, (3, 7, 11)
OCCIPITAL = {"mni_mm": [0, -88, 8], "radius_mm": 15}
# What every timing runs, less its blocks. Both cleaners and phase-lock are the defaults.
PHASE_LOCKING = {
    "rois": {"occipital": OCCIPITAL},
    "biomarkers": {
        "alpha": {"roi": "occipital"},
        "phase": {"kind": "phase", "roi": "occipital", "band_hz": [8, 12]},
    },
}

mne.set_log_level("error")


def keep_lsl_on_loopback():
    """liblsl reads this at its first use, here and in every process that is started from here."""
    os.environ.setdefault("LSLAPICFG", str(Path(__file__).parents[1] / "tests/lsl-loopback.cfg"))


def data(relative):
    if not (DATA / relative).exists():
        print(f"Skipped: {DATA / relative} is absent. See docs/studies.md.")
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


@contextmanager
def session(protocol, source, **options):
    """A dictionary as `source` is a scenario, whose recording may be an `mne.io.Raw`."""
    with tempfile.TemporaryDirectory() as folder:
        if isinstance(source, dict):
            if isinstance(recording := source.get("recording"), mne.io.BaseRaw):
                recording.save(path := Path(folder) / "brain_raw.fif")
                source = source | {"recording": str(path)}
            (scenario := Path(folder) / "scenario.toml").write_text(tomli_w.dumps(source))
            source = f"sim:{scenario}"
        yield closedloop.run(protocol, source, Path(folder) / "session", report=False, **options)


def average_referenced(eeg):
    return eeg - eeg.mean(axis=0)


def analytic(samples, band_hz, rate_hz):
    """The non-causal truth, along the last axis."""
    sections = signal.butter(4, band_hz, "bandpass", fs=rate_hz, output="sos")
    return signal.hilbert(signal.sosfiltfilt(sections, samples))


def locking(angles):
    """Phase-locking value, and mean angle in degrees."""
    mean = np.exp(1j * np.asarray(angles)).mean()
    return abs(mean), np.degrees(np.angle(mean))


def row(*cells):
    texts = [f"{cell:.3g}" if isinstance(cell, float) else str(cell) for cell in cells]
    print(f"{texts[0]:<26}", *(f"{text:>12}" for text in texts[1:]), flush=True)
