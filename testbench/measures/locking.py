"""The current of a closed loop is scored against the true phase of a real recording at POz."""

import mne
import numpy as np
from scipy.signal import hilbert

from testbench.recordings import data
from testbench.sessions import session
from testbench.truths.phase import analytic, average_referenced, locking

BAND_HZ = [8, 12]
CALIBRATION_S, STIMULATION_S, SETTLED_S, RAMP_S = 60, 170, 20, 5


def lock(target_deg=0, ac_reg="anchored", seed=0, **scenario):
    """True PLV, offset from the target, share of time with current, own PLV, and the verdict."""
    path = data("recordings/eeglab/eeglab_data.set")
    stimulation = {"kind": "stimulation", "duration_s": STIMULATION_S, "target_deg": target_deg}
    protocol = {
        "cleaning": {"ac_reg": ac_reg},
        "biomarkers": {"phase": {"kind": "phase", "channels": ["POz"], "band_hz": BAND_HZ}},
        "blocks": [{"kind": "calibration", "duration_s": CALIBRATION_S}, stimulation],
    }
    with session(protocol, {"recording": str(path), **scenario}, seed=seed) as ran:
        current, results = hilbert(ran.raw.get_data("tACS")[0]), ran.summary["blocks"][-1]
    brain = mne.io.read_raw(path, preload=True).drop_channels(["EOG1", "EOG2"])
    poz = average_referenced(brain.get_data())[brain.ch_names.index("POz")]
    rate_hz, end_s = brain.info["sfreq"], CALIBRATION_S + STIMULATION_S - RAMP_S
    settled = slice(round((CALIBRATION_S + SETTLED_S) * rate_hz), round(end_s * rate_hz))
    current, rhythm = current[settled], analytic(poz, BAND_HZ, rate_hz)[settled]
    flowing = np.abs(current) > 0.25
    angles = np.angle(current / rhythm)[flowing] - np.radians(target_deg)
    plv, offset_deg = locking(angles) if flowing.any() else (np.nan, np.nan)
    return plv, offset_deg, flowing.mean(), results["evidence"]["own_plv"], results["lock_verified"]
