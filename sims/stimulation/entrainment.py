"""What current does to the simulated rhythm's true size, against the same brain with none."""

import mne
import numpy as np

from sims.table import row
from testbench.sessions import OCCIPITAL, session

SEEDS = range(5)
CONDITIONS = {
    "in phase": {"target_deg": 0},
    "anti-phase": {"target_deg": 180},
    "sham": {"strategy": "sham", "biomarker": "phase"},
}


def true_size(block, seed):
    protocol = {
        "rois": {"occipital": OCCIPITAL},
        "biomarkers": {"phase": {"kind": "phase", "roi": "occipital", "band_hz": [8, 12]}},
        "blocks": [{"kind": "calibration", "duration_s": 30}, block | {"duration_s": 70}],
    }
    with session(protocol, "sim:default", seed=seed) as ran:
        truth = mne.io.read_raw(ran.folder / "truth.vhdr")
        return truth.get_data("rhythm 1", tmin=50, tmax=95).std()


if __name__ == "__main__":
    resting = np.array([true_size({"kind": "rest"}, seed) for seed in SEEDS])
    row("RMS over that at rest", "mean", "least", "most")
    for name, settings in CONDITIONS.items():
        sizes = [true_size({"kind": "stimulation"} | settings, seed) for seed in SEEDS] / resting
        row(name, sizes.mean(), sizes.min(), sizes.max())
