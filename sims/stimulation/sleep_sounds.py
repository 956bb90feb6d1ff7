"""Where sounds land on a real trace of slow-wave sleep, against the up-state."""

import numpy as np

from sims.table import row
from testbench.measures.pulses import sleep_trace, sounds_on_slow_waves
from testbench.recordings import EYES_OPEN, eegmmidb

CALIBRATION_S = 60


def main():
    whole, troughs_s = sleep_trace()
    asleep, raw = whole.copy().crop(tmax=CALIBRATION_S), whole.copy().crop(tmin=CALIBRATION_S)
    troughs_s = troughs_s[troughs_s > CALIBRATION_S] - CALIBRATION_S
    awake = eegmmidb(2, EYES_OPEN).set_eeg_reference().pick("Fz").resample(200)
    row("", "sounds", "mean (°)", "mean |°|", "PLV", "after a mark")
    for name, rest, kind in (
        ("Calibrated asleep", asleep, "slow-wave"),
        ("On another person, awake", awake, "slow-wave"),
        ("A plain phase biomarker", asleep, "phase"),
    ):
        times_s, phases = sounds_on_slow_waves(raw, rest, kind)
        turns, since_s = np.exp(1j * phases), times_s[:, None] - troughs_s
        marked = ((since_s > 0) & (since_s < 1.2)).any(axis=1).mean()
        errors_deg = np.angle(turns.mean(), deg=True), np.abs(np.angle(turns, deg=True)).mean()
        row(name, len(times_s), *errors_deg, abs(turns.mean()), marked)


if __name__ == "__main__":
    main()
