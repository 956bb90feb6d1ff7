"""Localisation error by inverse, noise, channel count and head.

Dipoles lie in the head of Colin27's T1, with a skull of 0.007 S/m. They are sought with that head
at the usual 0.01 S/m, and with the template. Noise is white, and α is found from the data.
Arguments choose among the inverses.
"""

import sys
import tempfile
from pathlib import Path
from typing import get_args

import numpy as np

from closedloop.eeg.electrodes.montages import builtin_montage
from closedloop.head.cap.coregistration import place
from closedloop.head.cap.placement import from_template
from closedloop.head.inverse import oriented_operator
from closedloop.head.loading import load_head
from closedloop.protocol.tables.maps import Inverse, Method
from closedloop.tools.heads.make import make_head
from sims.table import row
from testbench.recordings import data

METHODS = sys.argv[1:] or get_args(Method)
DIPOLES, SAMPLES = 40, 500
# Cap, signal over noise in dB, and head.
CONDITIONS = [
    *(("biosemi64", snr_db, "own") for snr_db in (20, 0, -10)),
    *((cap, 20, "own") for cap in ("biosemi32", "biosemi16")),
    ("biosemi64", 20, "template"),
]


def leadfield(head, cap):
    names = list(builtin_montage(cap).electrodes)
    return from_template(place(names, None), head).leadfield(names, head)


def median_errors_mm(true, model, snr_db):
    random, covariances = np.random.default_rng(0), []
    sources = random.choice(len(true.points), DIPOLES, replace=False)
    for source in sources:
        eeg = np.outer(true.gain[:, source] @ random.normal(size=3), random.normal(size=SAMPLES))
        eeg = (eeg - eeg.mean(axis=0)) / eeg.std()
        eeg += 10 ** (-snr_db / 20) * eeg.std() * random.normal(size=eeg.shape)
        covariances.append(np.cov(eeg - eeg.mean(axis=0)))

    for method in METHODS:
        settings, found = Inverse(method=method, regularisation="auto"), []
        kernel, _ = oriented_operator(settings, model, np.mean(covariances, axis=0))
        for covariance in covariances:
            if method == "lcmv":  # a beamformer is made from the very data that it is used on
                kernel, _ = oriented_operator(Inverse(method=method), model, covariance)
            found.append(np.sum(np.tensordot(covariance, kernel, 1) * kernel, (0, 2)).argmax())
        yield 1e3 * np.median(np.linalg.norm(model.points[found] - true.points[sources], axis=1))


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        heads = {"template": load_head(None)}
        for name, skull_s_per_m in (("true", 0.007), ("own", 0.01)):
            folder = Path(scratch, name)
            make_head(data("mri/ch2.nii.gz"), out=folder, skull_s_per_m=skull_s_per_m)
            heads[name] = load_head(folder)
        row("median error (mm)", *METHODS)
        for cap, snr_db, head in CONDITIONS:
            errors = median_errors_mm(
                leadfield(heads["true"], cap), leadfield(heads[head], cap), snr_db
            )
            row(f"{cap[7:]} ch, {snr_db} dB, {head}", *errors)
