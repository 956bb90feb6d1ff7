"""AC-REG by buffer, noise, frequency and channels, on the thesis's artifact (fig. 3.3 and 3.5).

That is an open-loop sine with one scalp pattern, 100 times the EEG, whose size wanders. The thesis
doesn't say how far, so it is 1% here. The figure is the mean over channels of the correlation with
the EEG as it was recorded, once settled. Each cell is the mean over people, with the worst.
"""

import numpy as np
from scipy.signal import lfilter

from closedloop.calibration.loop_filters import derive, sections_of
from closedloop.dsp.filters import Filter
from closedloop.dsp.reference import Reference
from closedloop.head.cap.coregistration import place
from closedloop.simulation.artifact import rough_poles
from sims.cleaning.artifact_removal import helfrich, supma
from sims.table import row
from testbench.measures.artifacts import ONLY_AC_REG, RAMP_S, RATE_HZ, SETTLED_S, mean_correlation
from testbench.measures.processors import calibrated, prepared, protocol_with
from testbench.recordings import EYES_OPEN, SUBJECTS, eegmmidb

SIGNAL = {"band_hz": [1, 80]}
DURATION_S = 35
RATIO, WANDER, MEMORY_S = 100, 0.01, 20
PADS = ("C3", "C4")
USUAL = {"buffer_ms": 500, "noise": 0.05, "frequency_hz": 20, "channels": 64}
VARIED = {
    "buffer_ms": (100, 250, 500, 1000, 2000),
    "noise": (0, 0.05, 0.1, 0.2),
    "frequency_hz": (2, 5, 10, 20, 40, 70),
    "channels": (16, 32, 64),
}
METHODS = ("published", "anchored", "SupMA", "Helfrich")


def stimulated(eeg, positions, frequency_hz, noise, random):
    """Return EEG (channels × samples) with the artifact and white noise added, and the current."""
    times = np.arange(eeg.shape[1]) / RATE_HZ
    current = np.minimum(times / RAMP_S, 1) * np.sin(2 * np.pi * frequency_hz * times)
    keep = np.exp(-1 / (MEMORY_S * RATE_HZ))
    wander = lfilter([np.sqrt(1 - keep**2)], [1, -keep], random.standard_normal(len(times)))
    pattern = rough_poles(positions, place(PADS, None)).sum(axis=0)
    size = (eeg - eeg.mean(axis=0)).std(axis=1).mean()
    artifact = np.outer(pattern / pattern.std(), np.sqrt(2) * current * (1 + WANDER * wander))
    return eeg + size * (RATIO * artifact + noise * random.standard_normal(eeg.shape)), current


def correlations(runs, seed, buffer_ms, noise, frequency_hz, channels):
    """Return the correlation for each of `METHODS`. `runs` are the calibration and the EEG."""
    cap = np.linspace(0, len(runs[0].ch_names) - 1, channels).round().astype(int)
    resting, brain = (run.copy().pick(cap) for run in runs)
    protocol = protocol_with(SIGNAL, **ONLY_AC_REG)
    calibration = calibrated(resting, protocol)
    volts, random = brain.get_data(tmax=DURATION_S), np.random.default_rng(seed)
    dirty, current = stimulated(volts, calibration.resting.positions, frequency_hz, noise, random)
    truth, heard = (prepared(each, calibration, protocol) for each in (volts, dirty))
    filtered = Filter(sections_of(calibration, protocol))(current[:, None])[:, 0]
    reference = Reference(current, filtered, np.ones(len(current), bool), 0.0)

    settled = slice(SETTLED_S * RATE_HZ, None)
    results = []
    for mode in ("published", "anchored"):
        chosen = protocol_with(SIGNAL, **ONLY_AC_REG, ac_reg=mode, buffer_ms=buffer_ms)
        results.append(derive(calibration, chosen).ac_reg(heard.T, reference).T[:, settled])
    for method in (supma, helfrich):
        results.append(method(heard[:, settled], current[settled], RATE_HZ, None))
    return [mean_correlation(each, truth[:, settled]) for each in results]


def main():
    people = {n: [eegmmidb(n, run).resample(RATE_HZ) for run in (EYES_OPEN, 3)] for n in SUBJECTS}
    measured = {}
    for key, values in VARIED.items():
        row(key, *METHODS)
        for value in values:
            case = tuple((USUAL | {key: value}).values())
            if case not in measured:
                measured[case] = [correlations(runs, n, *case) for n, runs in people.items()]
            columns = np.transpose(measured[case])
            row(value, *(f"{each.mean():.2f} ({each.min():.2f})" for each in columns))


if __name__ == "__main__":
    main()
