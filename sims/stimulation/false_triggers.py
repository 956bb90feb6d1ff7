"""Triggers in a block of 30 s, on a head with a rhythm and on one with none."""

import numpy as np

from sims.table import row
from testbench.sessions import session

SEEDS = range(40)
SCENARIO = {"montage": "biosemi16", "rate_hz": 250, "artifact_ratio": 0}
PROTOCOL = {
    "signal": {"chunk_ms": 20},
    "cleaning": {"bss_reg": "off"},
    "biomarkers": {"phase": {"kind": "phase", "channels": ["Oz"], "band_hz": [8, 12]}},
    "blocks": [
        {"kind": "calibration", "duration_s": 20},
        {"kind": "stimulation", "strategy": "phase-trigger", "duration_s": 30},
    ],
}


def triggers(scenario, seed):
    with session(PROTOCOL, SCENARIO | scenario, seed=seed, stimulator="trigger-box") as ran:
        return int(ran.stimulation.burst_s.notna().sum())


if __name__ == "__main__":
    row("head", "sessions", "with any", "fewest", "most")
    for name, scenario in {"alpha": {}, "no rhythm": {"rhythms": []}}.items():
        counts = [triggers(scenario, seed) for seed in SEEDS]
        row(name, len(counts), np.count_nonzero(counts), min(counts), max(counts))
