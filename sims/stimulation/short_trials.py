"""How well short trials of current lock to real EEG, once only the first has to settle."""

import numpy as np

from sims.table import in_parallel, row
from testbench.measures.trials import locked_trials
from testbench.recordings import EYES_CLOSED, SUBJECTS, eegmmidb, with_samples

TRIAL_S, RAMP_S, REST_S = 12, 2, 3


def measure(subject, artifact_ratio):
    raw = eegmmidb(subject, EYES_CLOSED)
    there_and_back = np.hstack([raw.get_data(), raw.get_data()[:, ::-1]] * 2)
    scenario = {"recording": with_samples(raw, there_and_back), "artifact_ratio": artifact_ratio}
    scenario["electrode_drift"] = 0.002
    return locked_trials(scenario, "POz", TRIAL_S, RAMP_S, REST_S, repeats=4, seed=subject)


def main():
    row("True PLV: median (least)", "first closed", "least", "later", "least", "least flow")
    for name, ratio in (("No artifact", 0), ("1000 times the EEG", 1000)):
        found = in_parallel(measure, [{"subject": s, "artifact_ratio": ratio} for s in SUBJECTS])
        first, later = np.array([e[0] for e in found]), np.vstack([e[1:] for e in found])
        plvs = (f(each[:, 0]) for each in (first, later) for f in (np.median, np.min))
        row(name, *plvs, min(first[:, 2].min(), later[:, 2].min()))


if __name__ == "__main__":
    main()
