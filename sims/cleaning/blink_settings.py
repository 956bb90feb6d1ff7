"""BSS-REG by the length of its calibration and of its buffer, beside LMS (thesis fig. 2.2–2.5).

The blinks, the EEG and the score are those of `sims.blink_removal`. The calibration is the start of
two other fist runs, joined. Each cell is the median over people, with the worst.
"""

from collections import defaultdict

import numpy as np

from sims.cleaning.blink_removal import eog_rows
from sims.table import row
from testbench.measures.blinks import RATE_HZ, blinks_of, score
from testbench.measures.processors import (
    after_bss_reg,
    by_the_papers_criteria,
    calibrated,
    prepared,
    protocol_with,
    removing,
)
from testbench.recordings import EYES_CLOSED, SUBJECTS, eegmmidb, with_samples

CALIBRATIONS_S, USUAL_S = (30, 60, 120, 240), 120
BUFFERS_MS, USUAL_MS = (100, 250, 500, 1000, 2000), 500
LMS_STEPS = (1e-8, 1e-7, 1e-6)  # per µV²
PROTOCOL = protocol_with()


def lms(resting, eeg, names, step, taps=3):
    """Least mean squares on the EOG (Haykin 1996), which adapts through the calibration first."""
    microvolts = 1e6 * np.hstack([resting, eeg])
    eog = np.pad(eog_rows(names) @ microvolts, ((0, 0), (taps - 1, 0)))
    weights = np.zeros((len(names), len(eog) * taps))
    for at, sample in enumerate(microvolts.T):
        past = eog[:, at : at + taps].ravel()
        sample -= weights @ past
        weights += step * np.outer(sample, past)
    return 1e-6 * microvolts[:, len(resting.T) :]


def ocular_component(calibration, resting, frontal=("Fp1", "Fp2")):
    """Return the component that follows the forehead's channels best, in the calibration's EEG."""
    vertical = resting[[calibration.resting.names.index(name) for name in frontal]].mean(axis=0)
    return int(np.abs(np.corrcoef(vertical, calibration.unmixing.T @ resting)[0, 1:]).argmax())


def forms(calibration, ocular):
    """Return the mode of each form of BSS-REG, and a calibration with the components it removes."""
    return {
        "published, ocular alone": ("published", removing(calibration, [ocular])),
        "published, our criteria": ("published", calibration),
        "published, its criteria": ("published", by_the_papers_criteria(calibration)),
        "anchored": ("anchored", calibration),
    }


def measure(subject, results):
    """Add one person's scores to `results`, by (form, calibration in s, buffer in ms)."""
    closed = eegmmidb(subject, EYES_CLOSED)
    names, blinks = closed.ch_names, blinks_of(subject)[:, : closed.n_times]
    runs = np.hstack([eegmmidb(subject, run).get_data() for run in (3, 11)])
    for length_s in CALIBRATIONS_S:
        start = runs[:, : length_s * RATE_HZ]
        calibration = calibrated(with_samples(closed, start), PROTOCOL, seed=subject)
        resting, truth, heard = (
            prepared(each, calibration, PROTOCOL)
            for each in (start, closed.get_data(), closed.get_data() + blinks)
        )
        ocular = ocular_component(calibration, resting)
        added = eog_rows(names)[0] @ (heard - truth)
        found = calibration.unmixing[:, ocular] @ heard
        results["ocular r", length_s].append([abs(np.corrcoef(added, found)[0, 1])])
        for form, (mode, chosen) in forms(calibration, ocular).items():
            for buffer_ms in BUFFERS_MS if length_s == USUAL_S else [USUAL_MS]:
                protocol = protocol_with(bss_reg=mode, buffer_ms=buffer_ms)
                scores = score(after_bss_reg(heard, chosen, protocol), truth, names)
                results[form, length_s, buffer_ms].append([*scores, len(chosen.removed(mode))])
        results["no cleaning", length_s, USUAL_MS].append([*score(heard, truth, names), 0])
        for step in LMS_STEPS:
            scores = score(lms(resting, heard, names, step), truth, names)
            results[f"LMS, step {step:g}", length_s, USUAL_MS].append([*scores, 0])


def cell(values, column=0):
    values = np.array(values)[:, column]
    return f"{np.median(values):.2f} ({values.min():.2f})"


def main():
    results = defaultdict(list)
    for subject in SUBJECTS:
        measure(subject, results)
    methods = dict.fromkeys(key[0] for key in results if key[0] != "ocular r")
    for column, title in enumerate(("CSM", "alpha kept")):
        row(f"{title}, calibration in s", *CALIBRATIONS_S)
        for name in methods:
            row(name, *(cell(results[name, each, USUAL_MS], column) for each in CALIBRATIONS_S))
        row(f"{title}, buffer in ms", *BUFFERS_MS)
        for name in methods:
            if (name, USUAL_S, BUFFERS_MS[0]) in results:
                row(name, *(cell(results[name, USUAL_S, each], column) for each in BUFFERS_MS))
    row("r with the added blinks", *CALIBRATIONS_S)
    row("the ocular component", *(cell(results["ocular r", each]) for each in CALIBRATIONS_S))
    row(f"{USUAL_S} s and {USUAL_MS} ms", "CSM", "alpha kept", "components")
    for name in methods:
        columns = np.transpose(results[name, USUAL_S, USUAL_MS])
        row(name, *(f"{each.min():.3g}–{each.max():.3g}" for each in columns))


if __name__ == "__main__":
    main()
