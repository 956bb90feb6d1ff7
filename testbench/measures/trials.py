"""Trials of phase-locked current, each scored against the true rhythm."""

import numpy as np
from scipy.signal import hilbert

from closedloop.store.reader import read_signals
from testbench.sessions import session
from testbench.truths.phase import analytic, average_referenced, locking

BAND_HZ = (8, 12)
TARGETS_DEG = {"in": 0, "anti": 180}


def locked_trials(scenario, channel, duration_s, ramp_s, rest_s, repeats=3, seed=0):
    """Return each locked trial's true PLV, offset and share of time with current, once steady."""
    conditions = [{"label": label, "target_deg": each} for label, each in TARGETS_DEG.items()]
    conditions += [{"label": "sham", "strategy": "sham"}]
    block = {"kind": "stimulation", "duration_s": duration_s, "ramp_s": ramp_s, "rest_s": rest_s}
    protocol = {
        "signal": {"chunk_ms": 20},
        "biomarkers": {"alpha": {"kind": "phase", "channels": [channel], "band_hz": BAND_HZ}},
        "blocks": [
            {"kind": "calibration", "duration_s": 40},
            block | {"repeats": repeats, "conditions": conditions},
        ],
    }
    with session(protocol, scenario, seed=seed) as ran:
        rate_hz, truth = ran.summary["rate_hz"], read_signals(ran.folder / "truth.vhdr")
        scalp = average_referenced(truth.get_data(ran.summary["eeg_channels"]))
        rhythm = analytic(scalp[truth.ch_names.index(channel)], BAND_HZ, rate_hz)
        current = hilbert(ran.raw.get_data("tACS")[0])
        steps = [each for each in ran.summary["blocks"] if each["condition"] in TARGETS_DEG]
    scores = []
    for step in steps:
        first_s = step["onset_s"] + max(ramp_s, step["settling_s"])
        own = slice(
            round(first_s * rate_hz), round((step["onset_s"] + duration_s - ramp_s) * rate_hz)
        )
        if own.stop - own.start > 2 * rate_hz:
            flowing = np.abs(current[own]) > 0.25
            lags = np.angle(current[own] / rhythm[own]) - np.radians(TARGETS_DEG[step["condition"]])
            scores.append(
                (*(locking(lags[flowing]) if flowing.any() else (0, np.nan)), flowing.mean())
            )
    return np.array(scores)
