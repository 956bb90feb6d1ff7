"""The reward rate that a calibration predicts, against what its own EEG gives when replayed."""

import numpy as np

from sims.table import in_parallel, row
from testbench.measures.rewards import RULES, predicted_and_given
from testbench.recordings import EYES_OPEN, SUBJECTS, eegmmidb


def measure(subject, rule, channels):
    raw = eegmmidb(subject, EYES_OPEN)
    return predicted_and_given(raw.pick(channels) if channels else raw, rule)


def main():
    row("Four people, two caps", "given", "least", "worst error", "inhibits/s")
    for name, rule in RULES.items():
        cases = [
            {"subject": subject, "rule": rule, "channels": channels}
            for subject in SUBJECTS
            for channels in (None, ["C4"])
        ]
        predicted, given, flicker = np.transpose(in_parallel(measure, cases))
        row(
            name, np.median(given), given.min(), np.abs(predicted - given).max(), np.median(flicker)
        )


if __name__ == "__main__":
    main()
