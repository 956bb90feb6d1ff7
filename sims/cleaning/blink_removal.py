"""The thesis's comparison of ocular cleaning (ch. 2), on real EEG.

A person's own blinks, taken from a fist run by MNE's ICA, are added to their eyes-closed run. Every
method learns on another fist run, and is scored against the eyes-closed run as it was recorded.
With `--decompositions`, anchored BSS-REG is compared across decompositions instead.
"""

import sys
from functools import partial

import mne
import numpy as np

from sims.table import row
from testbench.measures.blinks import (
    CHUNK,
    RATE_HZ,
    compare,
    ocular_ica,
)
from testbench.recordings import SUBJECTS, with_samples

DECOMPOSITIONS = (
    *("picard", "fastica-deflation", "fastica-symmetric"),
    *("infomax", "jade", "pca", "cca"),
)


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
