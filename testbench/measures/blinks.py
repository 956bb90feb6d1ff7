"""A person's own blinks are added to their eyes-closed run, and each cleaning of it is scored."""

import time

import mne
import numpy as np
from scipy import signal

from testbench.recordings import EYES_CLOSED, eegmmidb, with_samples
from testbench.sessions import session

RATE_HZ = 160
POSTERIOR = ("O1", "Oz", "O2", "PO3", "POz", "PO4", "PO7", "PO8")
CHUNK = 2


def ocular_ica(raw):
    """MNE's ICA of the band-passed run, and the component that follows Fp1 and Fp2 best."""
    filtered = raw.copy().filter(1, 45)
    ica = mne.preprocessing.ICA(20, method="picard", rng=0).fit(filtered)
    sources = ica.get_sources(filtered).get_data()
    frontal = filtered.get_data(["Fp1", "Fp2"]).mean(axis=0)
    return ica, filtered, int(np.abs(np.corrcoef(frontal, sources)[0, 1:]).argmax())


def blinks_of(subject):
    ica, filtered, ocular = ocular_ica(eegmmidb(subject, 7))
    return filtered.get_data() - ica.apply(filtered.copy(), exclude=[ocular]).get_data()


def product(raw, calibration, **cleaning):
    protocol = {"cleaning": cleaning, "blocks": [{"kind": "rest"}]}
    with session(protocol, raw, calibration=calibration) as ran:
        return ran.clean.get_data(), ran.summary["compute_ms"]["rest"]["p50"]


def uncleaned(raw):
    """Band-passed and re-referenced by the loop, so that every method starts from the same."""
    with session({"signal": {"line_hz": "off"}, "blocks": [{"kind": "rest"}]}, raw) as ran:
        return ran.clean.get_data()


def in_chunks(clean, eeg, length):
    began = time.perf_counter()
    cleaned = np.hstack([clean(eeg[:, at : at + length]) for at in range(0, len(eeg.T), length)])
    return cleaned, 1000 * (time.perf_counter() - began) * CHUNK / len(eeg.T)


def score(cleaned, truth, names):
    """Median cosine similarity of the channels below 15 Hz, and posterior alpha power kept."""
    low_pass = signal.butter(4, 15, fs=RATE_HZ, output="sos")
    ours, true = (signal.sosfiltfilt(low_pass, eeg)[:, 2 * RATE_HZ :] for eeg in (cleaned, truth))
    cosines = (ours * true).sum(1) / np.linalg.norm(ours, axis=1) / np.linalg.norm(true, axis=1)
    band = signal.butter(4, (8, 13), "bandpass", fs=RATE_HZ, output="sos")
    back = [names.index(name) for name in POSTERIOR]
    kept, had = (signal.sosfiltfilt(band, eeg[back]).var() for eeg in (cleaned, truth))
    return np.median(cosines), kept / had


def compare(subject, ours, peers):
    """CSM, alpha kept and milliseconds a chunk, by method."""
    closed, calibration = eegmmidb(subject, EYES_CLOSED), eegmmidb(subject, 3)
    dirty = with_samples(closed, closed.get_data() + blinks_of(subject)[:, : closed.n_times])
    truth, heard, resting = map(uncleaned, (closed, dirty, calibration))
    results = {name: product(dirty, calibration, **cleaning) for name, cleaning in ours.items()}
    for name, (make, length) in peers.items():
        results[name] = in_chunks(make(resting, closed.ch_names), heard, length)
    return {name: (*score(eeg, truth, closed.ch_names), ms) for name, (eeg, ms) in results.items()}
