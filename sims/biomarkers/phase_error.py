"""Causal phase at POz with eyes closed, after 30 s of calibration, beside meegkit's ECHT."""

import numpy as np
from meegkit.phase import ECHT

from sims.table import row
from testbench.recordings import EYES_CLOSED, SUBJECTS, eegmmidb
from testbench.sessions import session
from testbench.truths.phase import analytic, average_referenced

BAND_HZ = [8, 12]
ESTIMATORS = ("fitted", "echt", "autoregressive")
ORDERS, WINDOWS_S = (1, 2, 3, 4), (0.5, 1.0, 2.0)
PROTOCOL = {
    "biomarkers": {
        name: {"kind": "phase", "channels": ["POz"], "band_hz": BAND_HZ, "estimator": name}
        for name in ESTIMATORS
    },
    "blocks": [{"kind": "calibration", "duration_s": 30}, {"kind": "rest"}],
}


def errors_deg(subject):
    raw = eegmmidb(subject, EYES_CLOSED)
    rate_hz, poz = raw.info["sfreq"], average_referenced(raw.get_data())[raw.ch_names.index("POz")]
    with session(PROTOCOL, raw) as ran:
        values = ran.biomarkers[ran.biomarkers.onset.between(31, raw.times[-1] - 1)]
    samples = np.round(values.onset.to_numpy() * rate_hz).astype(int)
    truth = analytic(poz, BAND_HZ, rate_hz)[samples]

    def error(radians):
        return float(np.degrees(np.abs(np.angle(np.exp(1j * radians) / truth)).mean()))

    def echt(order, window_s):
        windows = poz[samples + np.arange(1 - round(window_s * rate_hz), 1)[:, None]]
        return np.angle(ECHT(*BAND_HZ, rate_hz, filt_order=order).fit_transform(windows)[-1])

    best = min(error(echt(order, window_s)) for order in ORDERS for window_s in WINDOWS_S)
    return [*(error(np.radians(values[name].to_numpy())) for name in ESTIMATORS), best]


if __name__ == "__main__":
    row("mean absolute error (°)", *ESTIMATORS, "best meegkit", "ratio")
    results = [errors_deg(subject) for subject in SUBJECTS]
    for name, errors in zip((*SUBJECTS, "mean"), (*results, np.mean(results, axis=0)), strict=True):
        row(name, *errors, errors[0] / errors[-1])
