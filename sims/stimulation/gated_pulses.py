"""Where pulses at three phases truly land, when they wait for the stronger half of the rhythm."""

import numpy as np

from sims.table import in_parallel, row
from testbench.measures.pulses import TARGETS_DEG, gated_pulses, mu_recording
from testbench.recordings import EYES_CLOSED, EYES_OPEN, SUBJECTS, eegmmidb

SEEDS = range(3)


def measure(subject, calibrated_on, seed):
    if subject == "mu":
        whole = mu_recording()
        rest, raw = whole.copy().crop(tmax=40), whole.copy().crop(tmin=40)
        return gated_pulses(raw, rest, "C3", (1, 2), seed=seed)
    # A minute of EEG has room for 60 pulses only if they are close together.
    raw, rest = eegmmidb(subject, EYES_CLOSED), eegmmidb(subject, calibrated_on)
    return gated_pulses(raw, rest, "POz", (0.2, 0.4), seed=seed)


def main():
    cases = {f"S00{each}": (each, EYES_CLOSED) for each in SUBJECTS}
    cases |= {f"S00{each}, calibrated open": (each, EYES_OPEN) for each in SUBJECTS}
    cases["The mu recording"] = ("mu", None)
    print(f"The worst of {len(SEEDS)} seeds, and the mean share in the stronger half")
    row("", "fewest of one", "true PLV", "offset (°)", "of one (°)", "stronger", "mean")
    for name, (subject, calibrated_on) in cases.items():
        runs = [{"subject": subject, "calibrated_on": calibrated_on, "seed": s} for s in SEEDS]
        found = in_parallel(measure, runs)
        offsets = np.array([list(each.offsets_deg.values()) for each in found])
        shares = [each.stronger_share for each in found]
        fewest = min(each.counts.get(label, 0) for each in found for label in TARGETS_DEG)
        worst_deg = np.abs(offsets.mean(axis=1)).max(), np.abs(offsets).max()
        row(name, fewest, min(e.plv for e in found), *worst_deg, min(shares), np.mean(shares))


if __name__ == "__main__":
    main()
