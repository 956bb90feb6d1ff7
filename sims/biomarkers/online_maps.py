"""Beta ERD maps made online, against an offline analysis of the same fist runs (RT-NET, fig. 6).

Offline is MNE's: zero-phase filters, and bad channels and ICA found in the task itself. Both use
eLORETA on the template head, and reject epochs that span over 150 µV.
"""

import mne
import numpy as np

from closedloop.calibration.calibration import load_calibration
from closedloop.head.eloreta import eloreta
from sims.table import row
from testbench.recordings import EYES_OPEN, FISTS, SUBJECTS, eegmmidb
from testbench.sessions import session

CUES = ("T1", "T2")
PROTOCOL = {
    "signal": {"chunk_ms": 50},
    "maps": {cue: {"kind": "erd", "band_hz": [13, 30], "markers": [cue]} for cue in CUES},
    "blocks": [{"kind": "rest"}],
}


def offline(raw, kernel):
    raw = raw.copy().filter(1, 45)
    raw.info["bads"] = mne.preprocessing.find_bad_channels_lof(raw, threshold=2.5)
    raw.interpolate_bads().set_eeg_reference()
    ica = mne.preprocessing.ICA(30, method="picard", rng=0).fit(raw, decim=2)
    raw = ica.apply(raw, exclude=ica.find_bads_eog(raw, ["Fp1", "Fp2"])[0]).filter(13, 30)
    epochs, maps = (
        mne.Epochs(
            raw, event_id=list(CUES), tmin=-1, tmax=2, baseline=None, reject={"eeg": 150e-6}
        ),
        [],
    )
    for cue in CUES:
        parts = (np.hstack(epochs[cue].get_data(tmin=a, tmax=b)) for a, b in ((0, 2), (-1, 0)))
        during, before = (
            np.sum(np.tensordot(np.cov(x), kernel, 1) * kernel, (0, 2)) for x in parts
        )
        maps.append(100 * (during / before - 1))
    return maps


def correlations(subject, runs=FISTS):
    raw = mne.concatenate_raws([eegmmidb(subject, run) for run in runs])
    with session(PROTOCOL, raw, calibration=eegmmidb(subject, EYES_OPEN)) as ran:
        online = [mne.read_source_estimate(ran.folder / "maps" / f"{cue}-vl.stc") for cue in CUES]
        kernel = eloreta(load_calibration(ran.folder).leadfield.gain)
        kept = sum(each["kept"] for each in ran.summary["maps"].values())
    pairs = zip(online, offline(raw, kernel), strict=True)
    return [*(np.corrcoef(ours.data[:, 0], theirs)[0, 1] for ours, theirs in pairs), kept]


if __name__ == "__main__":
    row("subject", "left fist", "right fist", "kept of 45")
    results = [correlations(subject) for subject in SUBJECTS]
    for name, result in zip((*SUBJECTS, "mean"), (*results, np.mean(results, axis=0)), strict=True):
        row(name, *result)
