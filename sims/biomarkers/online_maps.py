"""RT-NET's evaluations (figs. 5, 6 and 8 to 10), on the fist runs of eegmmidb.

Online is a session, calibrated on the run with eyes open. Offline is MNE's: zero-phase filters, and
bad channels and ICA found in the task itself. Uncleaned is the band-pass and the average reference
alone. All use 1–45 Hz and eLORETA on the template head. Trials are locked to the cue, since no EMG
was recorded. Only the maps of the first table reject epochs, those that span over 150 µV.
"""

import mne
import numpy as np
from scipy.ndimage import uniform_filter1d

from closedloop.calibration.calibration import load_calibration
from closedloop.calibration.loop_filters import resting_sources, sections_of
from closedloop.dsp.filters import Filter
from sims.table import row
from testbench.recordings import EYES_OPEN, FISTS, SUBJECTS, eegmmidb
from testbench.sessions import session

CUES = ("T1", "T2")  # the left fist, and the right
ROIS = ("left-m1", "sma", "left-vpmc", "left-stg")
WAYS = ("uncleaned", "online", "offline")
BETA_HZ, RATE_HZ = (13, 30), 160
PROTOCOL = {
    "signal": {"chunk_ms": 50},
    "rois": {name: {"name": name, "radius_mm": 6} for name in ROIS},
    "maps": {cue: {"kind": "erd", "band_hz": BETA_HZ, "markers": [cue]} for cue in CUES},
    "blocks": [{"kind": "rest"}],
}


def cleaned_offline(raw):
    raw = raw.copy().filter(1, 45)
    raw.info["bads"] = mne.preprocessing.find_bad_channels_lof(raw, threshold=2.5)
    raw.interpolate_bads().set_eeg_reference()
    ica = mne.preprocessing.ICA(30, method="picard", rng=0).fit(raw, decim=2)
    return ica.apply(raw, exclude=ica.find_bads_eog(raw, ["Fp1", "Fp2"])[0])


def power_at(covariance, kernel):
    return np.sum(np.tensordot(covariance, kernel, 1) * kernel, (0, 2))


def erd_map(covariances, kernel):
    """Return the percent change at each source, from trials × (window, baseline) × covariance."""
    during, before = (power_at(each, kernel) for each in covariances.mean(axis=0))
    return 100 * (during / before - 1)


def covariances_of(epochs):
    """`epochs` are trials × channels × samples, from 1 s before the cue."""
    parts = (slice(RATE_HZ, 3 * RATE_HZ), slice(RATE_HZ))
    return np.array([[np.cov(each[:, part]) for part in parts] for each in epochs])


def beta(signals):
    return mne.filter.filter_data(signals, RATE_HZ, *BETA_HZ)


def cut(signals, onsets):
    """Return trials × signals × samples, from 1 s before each cue to 4 s after it."""
    return np.array([signals[..., at - RATE_HZ : at + 4 * RATE_HZ] for at in onsets])


def mean_r(maps):
    return np.corrcoef(maps)[np.triu_indices(len(maps), 1)].mean()


def reliabilities(covariances, kernel):
    """Return r between the maps of single trials, of two halves, and of the first running means."""
    powers = np.array([[power_at(part, kernel) for part in each] for each in covariances])
    halves = np.array([powers[::2].sum(axis=0), powers[1::2].sum(axis=0)])
    sums = (powers, halves, powers[:12].cumsum(axis=0))
    return [mean_r(each[:, 0] / each[:, 1]) for each in sums]


def power_course(moments, onsets):
    """Return each ROI's percent change of power in the mean over trials, smoothed over 0.25 s."""
    power = uniform_filter1d(np.sum(moments**2, axis=1), RATE_HZ // 4)
    mean = cut(power, onsets).mean(axis=0)
    return 100 * (mean / mean[:, :RATE_HZ].mean(axis=1, keepdims=True) - 1)


def eye_correlation(moments, eeg, names):
    """Return each ROI's |r| with the closer of two derived EOGs, in the mean over its axes."""
    fp1, fp2, f7, f8 = (eeg[names.index(name)] for name in ("Fp1", "Fp2", "F7", "F8"))
    eog = [(fp1 + fp2) / 2 - eeg.mean(axis=0), f7 - f8]
    return [np.abs(np.corrcoef(each, eog)[:3, 3:]).max(axis=1).mean() for each in moments]


def measure(subject):
    """Return each table's row for one person, and their mean maps of the right fist."""
    raw = mne.concatenate_raws([eegmmidb(subject, run) for run in FISTS])
    with session(PROTOCOL, raw, calibration=eegmmidb(subject, EYES_OPEN)) as ran:
        made = [mne.read_source_estimate(ran.folder / "maps" / f"{cue}-vl.stc") for cue in CUES]
        calibration, protocol = load_calibration(ran.folder), ran.files.read_protocol()
        kept = sum(each["kept"] for each in ran.summary["maps"].values())
        online, online_moments = ran.clean.get_data(), ran.rois.get_data()
    sources = resting_sources(calibration, protocol)
    kernel = sources.kernel(None).astype(np.float32)
    offline = cleaned_offline(raw)
    epochs = mne.Epochs(
        offline.copy().filter(*BETA_HZ), None, list(CUES), -1, 2, None, reject={"eeg": 150e-6}
    )
    agreement = [
        np.corrcoef(ours.data[:, 0], erd_map(covariances_of(epochs[cue].get_data()), kernel))[0, 1]
        for ours, cue in zip(made, CUES, strict=True)
    ]

    uncleaned = raw.copy().filter(1, 45).set_eeg_reference().get_data()
    eegs = dict(zip(WAYS, (uncleaned, online, offline.get_data()), strict=True))
    onsets = mne.events_from_annotations(raw, {CUES[1]: 1})[0][:, 0]
    onsets = onsets[onsets + 4 * RATE_HZ <= raw.n_times]
    trials = {way: covariances_of(cut(beta(eeg), onsets)) for way, eeg in eegs.items()}
    rows = np.array([sources.moments(name).T for name in ROIS])
    moments = {way: rows @ eeg for way, eeg in eegs.items()}
    moments["online"] = online_moments.reshape(len(ROIS), 3, -1)
    # The eyes' signal gets the filter of what it is compared with, or a phase lag would hide it.
    causal = Filter(sections_of(calibration, protocol))(raw.get_data().T).T

    tables = {"maps": [*agreement, kept]}
    for way in WAYS:
        tables[f"reliability, {way}"] = reliabilities(trials[way].astype(np.float32), kernel)
    for band, passed in (("beta", beta), ("full band", np.asarray)):
        courses = {way: power_course(passed(moments[way]), onsets) for way in WAYS[1:]}
        pairs = zip(*courses.values(), strict=True)
        tables[f"power r, {band}"] = [np.corrcoef(*pair)[0, 1] for pair in pairs]
        for way in courses if band == "beta" else ():
            tables[f"beta ERD %, {way}"] = courses[way][:, RATE_HZ : 3 * RATE_HZ].mean(axis=1)
    for way in WAYS:
        eeg = causal if way == "online" else uncleaned
        tables[f"EOG |r|, {way}"] = eye_correlation(moments[way], eeg, raw.ch_names)
    return tables, [erd_map(trials[way], kernel) for way in WAYS]


if __name__ == "__main__":
    results, maps = zip(*map(measure, SUBJECTS), strict=True)
    titles = {
        "maps": ("left fist", "right fist", "kept of 45"),
        "reliability": ("single", "odd, even", "running"),
    }
    for table in results[0]:
        row(table, *titles.get(table.split(",")[0], ROIS))
        values = np.array([each[table] for each in results], float)
        for name, cells in zip((*SUBJECTS, "mean"), (*values, values.mean(axis=0)), strict=True):
            row(f"  {name}", *cells)
    row("the group's map", *WAYS)
    row("  r with the online one", *np.corrcoef(np.mean(maps, axis=0))[1])
