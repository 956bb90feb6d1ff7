"""Muscle that is added to EEG: noise from over the temples, or a person's own from another run."""

from collections import namedtuple

import mne
import numpy as np
from scipy import signal

from closedloop.eeg.electrodes.montages import standard_positions
from closedloop.protocol.tables.blocks import AT_REST, GUIDED, GUIDED_S, GUIDED_SCRIPT, MUSCLE_CUES
from testbench.recordings import with_samples
from testbench.sessions import session

TEMPLES = ("FT7", "FT8", "T7", "T8", "F7", "F8", "TP7", "TP8")
# The shares of the time are in percent, and the arrays have a value for each chunk.
Outcome = namedtuple("Outcome", "rewarded held values holds")


def training(biomarker, direction, **cleaning):
    """Return a protocol of feedback on one biomarker, for as long as a recording lasts."""
    return {
        "signal": {"chunk_ms": 50},
        "cleaning": cleaning,
        "biomarkers": {"trained": biomarker},
        "blocks": [{"kind": "feedback", "biomarker": "trained", "direction": direction}],
    }


THETA_BETA = {"kind": "ratio", "channels": ["Cz"], "band_hz": [4, 8], "over_hz": [13, 21]}


def temple_noise(raw, rms_uv, seed, spread_mm=40, places_seed=0):
    """Return channels × samples of 18–75 Hz noise from eight sources, in volts.

    The sources lie near `TEMPLES`, in the same places for the same `places_seed`. Each has `rms_uv`
    at its own place, and falls off as a Gaussian.
    """
    sites = standard_positions()
    places = np.array([sites[name] for name in TEMPLES])
    places += np.random.default_rng(places_seed).normal(0, 0.005, places.shape)
    electrodes = np.array([sites[name] for name in raw.ch_names])
    away_mm = 1e3 * np.linalg.norm(electrodes[:, None] - places, axis=2)
    rate_hz = raw.info["sfreq"]
    band = signal.butter(4, (18, min(75, 0.47 * rate_hz)), "bandpass", fs=rate_hz, output="sos")
    noise = signal.sosfilt(band, np.random.default_rng(seed).normal(size=(8, raw.n_times)))
    return 1e-6 * rms_uv / noise.std() * np.exp(-0.5 * (away_mm / spread_mm) ** 2) @ noise


def own_muscle(raw):
    """Return the part of a run, channels × samples, that MNE's ICA labels as muscle."""
    filtered = raw.copy().filter(1, None).notch_filter(60)
    ica = mne.preprocessing.ICA(30, method="picard", rng=0, max_iter=100).fit(filtered)
    muscular, _ = ica.find_bads_muscle(filtered)
    return filtered.get_data() - ica.apply(filtered.copy(), exclude=muscular).get_data()


def guided(rest, other, muscle):
    """Return a guided calibration: 40 s of `other` with `muscle` when it is cued, and then `rest`.

    The recording has blinks and eye movements of its own.
    """
    rate_hz = round(rest.info["sfreq"])
    first = other.get_data()[:, : GUIDED_S * rate_hz].copy()
    first += rest.get_data()[:, :1] - first[:, -1:]
    onsets_s = np.cumsum([0, *(length_s for _, length_s in GUIDED_SCRIPT)])
    for (cue, length_s), onset_s in zip(GUIDED_SCRIPT, onsets_s, strict=False):
        if cue in MUSCLE_CUES:
            count = length_s * rate_hz
            first[:, onset_s * rate_hz :][:, :count] += muscle[:, :count]
            muscle = muscle[:, count:]
    raw = with_samples(rest, np.hstack([first, rest.get_data()]))
    cues = [GUIDED + cue for cue in (*(cue for cue, _ in GUIDED_SCRIPT), AT_REST)]
    return raw.set_annotations(mne.Annotations(onsets_s, 0, cues))


def trained(protocol, raw, added, calibration):
    """Run feedback on `raw` with samples `added`, and return the `Outcome`."""
    dirty = with_samples(raw, raw.get_data() + added)
    with session(protocol, dirty, calibration=calibration) as ran:
        [block] = ran.summary["blocks"]
        values = ran.biomarkers[block["biomarker"]].to_numpy()
        held = ran.quality.hold.notna().to_numpy()
        return Outcome(100 * block["rewarded_share"], 100 * held.mean(), values, held)


def agreement(one, other):
    """Return the correlation of two outcomes' biomarkers, over all the time."""
    known = np.isfinite(one.values) & np.isfinite(other.values)
    return np.corrcoef(one.values[known], other.values[known])[0, 1]
