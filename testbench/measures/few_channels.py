"""Caps of one to four channels, cut from a 64-channel recording against the mean of T9 and T10."""

import mne
import numpy as np
from scipy import signal
from scipy.ndimage import maximum_filter1d

from testbench.recordings import EYES_CLOSED, EYES_OPEN, eegmmidb
from testbench.sessions import session

EARS = ["T9", "T10"]
BLOCKS = [{"kind": "calibration", "duration_s": 20}, {"kind": "rest"}]


def against_the_ears(raw, sites):
    """Return what an amplifier with linked ears would have recorded at those sites."""
    eeg = raw.get_data(sites) - raw.get_data(EARS).mean(axis=0)
    return mne.io.RawArray(eeg, mne.create_info(sites, raw.info["sfreq"], "eeg"))


def alpha_by_cap(subject):
    """Return the course of alpha at Cz against the ears, as each of four caps gives it."""
    raw = eegmmidb(subject, EYES_CLOSED)
    caps = {
        "64": (raw, {"reference": EARS}),
        "4, with the ears": (raw.copy().pick(["Cz", "Oz", *EARS]), {"reference": EARS}),
        "4, linked": (against_the_ears(raw, ["Fz", "Cz", "Pz", "Oz"]), {"reference": "recorded"}),
        "1": (against_the_ears(raw, ["Cz"]), {}),
    }
    courses = {}
    for name, (source, reference) in caps.items():
        protocol = {"signal": {"chunk_ms": 50} | reference, "cleaning": {"bss_reg": "off"}}
        protocol |= {"biomarkers": {"alpha": {"channels": ["Cz"]}}, "blocks": BLOCKS}
        with session(protocol, source) as ran:
            courses[name] = ran.biomarkers.alpha.dropna().to_numpy()
    return courses


def blinks_held(subject, site):
    """Return the blinks that are held on one channel, all blinks, and the share held between them.

    A blink is a peak of over 100 µV at Fpz, found offline.
    """
    raw = eegmmidb(subject, EYES_OPEN)
    rate_hz = raw.info["sfreq"]
    sections = signal.butter(2, (0.5, 6), "bandpass", fs=rate_hz, output="sos")
    eog_uv = signal.sosfiltfilt(sections, against_the_ears(raw, ["Fpz"]).get_data(units="uV")[0])
    peaks_s = signal.find_peaks(eog_uv, 100, distance=0.4 * rate_hz, prominence=120)[0] / rate_hz
    theta = {"channels": [site], "band_hz": [4, 8]}
    protocol = {"signal": {"chunk_ms": 25}, "biomarkers": {"theta": theta}, "blocks": BLOCKS}
    with session(protocol, against_the_ears(raw, [site])) as ran:
        quality = ran.quality.query("onset > 21")
    held, onsets = quality.hold.notna().to_numpy(), quality.onset.to_numpy()
    rows = onsets.searchsorted(peaks_s[(peaks_s > onsets[0]) & (peaks_s < onsets[-5])] + 0.05)
    near = maximum_filter1d(np.isin(np.arange(len(held)), rows), 80)
    return int(held[rows].sum()), len(rows), float(held[~near].mean())
