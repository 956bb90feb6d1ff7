"""The thesis's comparison of ocular cleaning (ch. 2), on real EEG.

A person's own blinks, taken from a fist run by MNE's ICA, are added to their eyes-closed run. Every
method learns on another fist run, and is scored against the eyes-closed run as it was recorded.
With `--decompositions`, anchored BSS-REG is compared across decompositions instead.
"""

import sys
import time
from functools import partial

import mne
import numpy as np
from scipy import signal

from sims.bench import EYES_CLOSED, SUBJECTS, eegmmidb, row, session, with_samples

RATE_HZ = 160
DECOMPOSITIONS = (
    *("picard", "fastica-deflation", "fastica-symmetric"),
    *("infomax", "jade", "pca", "cca"),
)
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


def fixed_ica(resting, names):
    raw = mne.io.RawArray(resting, mne.create_info(names, RATE_HZ, "eeg"))
    ica, _, ocular = ocular_ica(raw)
    identity = with_samples(raw, np.eye(len(names)))
    offset = ica.apply(with_samples(raw, 0 * np.eye(len(names))), exclude=[ocular]).get_data()
    matrix = ica.apply(identity, exclude=[ocular]).get_data() - offset
    return lambda chunk: matrix @ chunk


def eog_rows(names):
    rows = np.zeros((2, len(names)))
    rows[0, [names.index("Fp1"), names.index("Fp2")]] = 0.5
    rows[1, [names.index("F7"), names.index("F8")]] = 1, -1
    return rows


def eog_regression(resting, names):
    rows = eog_rows(names)
    weights = np.linalg.lstsq((rows @ resting).T, resting.T)[0].T
    return lambda chunk: chunk - weights @ (rows @ chunk)


def adaptive_filter(resting, names, taps=3, keep=0.9999):
    """Recursive least squares on the EOG (He 2004)."""
    rows, past = eog_rows(names) / resting.std(), np.zeros((taps, 2))
    inverse, weights = 100 * np.eye(2 * taps), np.zeros((len(names), 2 * taps))

    def clean(chunk):
        cleaned = chunk.copy()
        for sample in cleaned.T:
            past[:] = np.vstack([rows @ sample, past[:-1]])
            eog = past.ravel()
            gain = inverse @ eog / (keep + eog @ inverse @ eog)
            inverse[:] = (inverse - np.outer(gain, eog @ inverse)) / keep
            weights[:] += np.outer(sample - weights @ eog, gain)
            sample -= weights @ eog
        return cleaned

    clean(resting)
    return clean


def asr(resting, names, cutoff):
    from meegkit.asr import ASR

    # ASR needs full rank, which the average reference lacks.
    basis = np.linalg.svd(np.eye(len(names)) - 1 / len(names))[0][:, :-1] * 1e6
    method = ASR(sfreq=RATE_HZ, cutoff=cutoff)
    method.fit(basis.T @ resting)
    return lambda chunk: basis @ np.real(method.transform(basis.T @ chunk)) * 1e-12


PEERS = {
    "no cleaning": (lambda resting, names: lambda chunk: chunk, CHUNK),
    "fixed ICA": (fixed_ica, CHUNK),
    "EOG regression": (eog_regression, CHUNK),
    "adaptive filter": (adaptive_filter, CHUNK),
    "ASR, cutoff 5": (partial(asr, cutoff=5), RATE_HZ // 2),
    "ASR, cutoff 20": (partial(asr, cutoff=20), RATE_HZ // 2),
}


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


if __name__ == "__main__":
    ours = {f"BSS-REG, {mode}": {"bss_reg": mode} for mode in ("anchored", "published")}
    peers = PEERS
    if "--decompositions" in sys.argv:
        ours, peers = {name: {"decomposition": name} for name in DECOMPOSITIONS}, {}
    subjects = [compare(subject, ours, peers) for subject in SUBJECTS]
    row("method", "median CSM", "worst CSM", "least alpha", "most alpha", "ms a chunk")
    for name in subjects[0]:
        csm, alpha, ms = np.transpose([results[name] for results in subjects])
        row(name, np.median(csm), csm.min(), alpha.min(), alpha.max(), np.median(ms))
