"""The response to the EEGLAB recording's targets: uncleaned, online and offline (thesis §2.3.3).

Each minute in turn is the calibration, and the trials of the other three are scored. All methods
start from the same EEG, filtered and re-referenced by the loop. Offline ICA is fitted on all of it,
and is the benchmark of the online forms that choose components by the same criteria: ours, or the
thesis's ("its"). Each cell is the median over the four calibrations, with their range.
"""

from collections import defaultdict

import mne
import numpy as np

from sims.cleaning.blink_settings import forms, ocular_component
from sims.table import row
from testbench.measures.processors import (
    after_bss_reg,
    by_the_papers_criteria,
    calibrated,
    prepared,
    protocol_with,
)
from testbench.recordings import data

BEFORE_S, AFTER_S, P300_S = 0.1, 0.6, (0.3, 0.5)
PARTS = 4
PROTOCOL = protocol_with()


def recording():
    raw = mne.io.read_raw(data("recordings/eeglab/eeglab_data.set"), preload=True)
    return raw.rename_channels({"FPz": "Fpz"}).set_channel_types({"EOG1": "eog", "EOG2": "eog"})


def projected_out(eeg, calibration):
    removed = calibration.removed("published")
    return eeg - calibration.maps[removed].T @ (calibration.unmixing[:, removed].T @ eeg)


def trials(eeg, onsets, rate_hz):
    """Return trials × channels × samples in µV, each less its baseline, and their times in s."""
    offsets = np.arange(-round(BEFORE_S * rate_hz), round(AFTER_S * rate_hz) + 1)
    cut = 1e6 * eeg[:, onsets[:, None] + offsets].transpose(1, 0, 2)
    return cut - cut[..., offsets < 0].mean(axis=2, keepdims=True), offsets / rate_hz


def indices(cut, benchmark, times, pz):
    """Return the thesis's three indices in µV, and the correlations with the benchmark's average.

    Those are of the scalp maps at the benchmark's peak, and of the time courses at Pz.
    """
    average, other = cut.mean(axis=0), benchmark.mean(axis=0)
    late = np.flatnonzero((times >= P300_S[0]) & (times <= P300_S[1]))
    peak = late[other[pz, late].argmax()]
    return (
        np.sqrt(np.mean(average[:, times < 0] ** 2, axis=1)).mean(),
        cut.std(axis=0, ddof=1).mean(),
        average[pz, late].max(),
        np.corrcoef(average[:, peak], other[:, peak])[0, 1],
        np.corrcoef(average[pz], other[pz])[0, 1],
    )


def main():
    raw = recording()
    rate_hz, volts = raw.info["sfreq"], raw.get_data("eeg")
    targets = mne.events_from_annotations(raw, {"square": 1})[0][:, 0]
    results = defaultdict(list)
    for seed, part in enumerate(np.array_split(np.arange(raw.n_times), PARTS)):
        minute = raw.copy().crop(*raw.times[part[[0, -1]]])
        calibration, whole = (calibrated(each, PROTOCOL, seed) for each in (minute, raw))
        eeg = prepared(volts, calibration, PROTOCOL)
        cleaned = {"uncleaned": eeg, "offline, our criteria": projected_out(eeg, whole)}
        cleaned["offline, its criteria"] = projected_out(eeg, by_the_papers_criteria(whole))
        ocular = ocular_component(calibration, eeg[:, part], frontal=["Fpz"])
        for form, (mode, chosen) in forms(calibration, ocular).items():
            cleaned[form] = after_bss_reg(eeg, chosen, protocol_with(bss_reg=mode))

        apart = (targets + AFTER_S * rate_hz < part[0]) | (targets - BEFORE_S * rate_hz > part[-1])
        pz = calibration.resting.names.index("Pz")
        for name, each in cleaned.items():
            criteria = "its" if name.endswith("its criteria") else "our"
            benchmark, _ = trials(cleaned[f"offline, {criteria} criteria"], targets[apart], rate_hz)
            cut, times = trials(each, targets[apart], rate_hz)
            results[name].append(indices(cut, benchmark, times, pz))
        suspects, ours = len(calibration.verdicts), len(calibration.removed("anchored"))
        print(
            f"Minute {seed + 1}: {apart.sum()} trials. Of {len(calibration.maps)} components, "
            f"its criteria choose {suspects}, and ours {ours}."
        )

    before = np.array(results["uncleaned"])[:, :3]
    row("", *(f"{name:>20}" for name in ("noise", "variability", "P300", "map r", "course r")))
    row("uncleaned, in µV", *(spread(each, ".2f") for each in before.T))
    for name, values in results.items():
        changes, likeness = 100 * (np.array(values)[:, :3] / before - 1), np.array(values)[:, 3:]
        cells = [spread(each, "+.0f") for each in changes.T]
        row(f"{name}, %", *cells, *(spread(each, ".2f") for each in likeness.T))


def spread(values, form):
    return f"{np.median(values):{form}} ({values.min():{form}} to {values.max():{form}})".rjust(20)


if __name__ == "__main__":
    main()
