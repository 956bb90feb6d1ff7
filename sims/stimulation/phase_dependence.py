"""How often the test of phase dependence is significant, with a planted effect and with none."""

import numpy as np

from closedloop.reports.conditions.analysis import analyse
from sims.table import in_parallel, row
from testbench.sessions import session

RUNS = {0.0: 200, 0.3: 40, 0.5: 40}  # by the depth of the effect
PREFERRED_DEG = 180
AT_C3 = {"channels": ["C3"], "band_hz": [8, 13]}
TARGETS_DEG = {"peak": 0, "trough": 180, "random": "random"}
PROTOCOL = {
    "signal": {"chunk_ms": 40},
    "cleaning": {"bss_reg": "off", "decomposition": "pca"},
    "biomarkers": {"mu": AT_C3 | {"kind": "phase"}},
    "responses": {"mep": {"channel": "EMG"}},
    "blocks": [
        {"kind": "calibration", "duration_s": 20},
        {"kind": "stimulation", "strategy": "phase-trigger", "stimulus": "trigger"}
        | {"duration_s": 200, "count": 60, "interval_s": [1, 1.2]}
        | {"conditions": [{"label": k, "target_deg": v} for k, v in TARGETS_DEG.items()]},
    ],
}


def measure(depth, seed):
    scenario = {"montage": "biosemi16", "rate_hz": 250, "artifact_ratio": 0, "blinks_per_minute": 0}
    scenario["rhythms"] = [{"mni_mm": [-45, -20, 55], "frequency_hz": 10.5}]
    scenario["tms"] = {"mep_depth": depth, "preferred_deg": PREFERRED_DEG}
    with session(PROTOCOL, scenario, seed=seed) as ran:
        test = analyse(ran, ran.files.read_protocol()).tests["mep"]
    return test.p, (test.preferred_deg - PREFERRED_DEG + 180) % 360 - 180, test.count


def main():
    row("Depth of the effect", "runs", "p < 0.05", "median |°|", "fewest pulses")
    for depth, runs in RUNS.items():
        cases = [{"depth": depth, "seed": seed} for seed in range(runs)]
        p, misses_deg, counts = np.transpose(in_parallel(measure, cases))
        row(f"{depth:.0%}", runs, np.mean(p < 0.05), np.median(np.abs(misses_deg)), counts.min())


if __name__ == "__main__":
    main()
