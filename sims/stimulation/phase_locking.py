"""Closed-loop locking to POz, with five people's real EEG as the brain, by kind of artifact.

The delivered current is scored against each recording's own non-causal phase. Every run has its own
seed, and so its own artifact. Names of conditions as arguments choose among them.
"""

import sys

import numpy as np

from sims.table import in_parallel, row
from testbench.measures.locking import PEOPLE, REAL_LAB, lock

DRIFT = {"electrode_drift": 0.002}
TARGETS_DEG = (0, 90, 180, 270)
# Each condition's settings, and its targets.
CONDITIONS = {
    "no-artifact": ({"artifact_ratio": 0}, (0,)),
    "steady": ({}, (0, 90)),
    "drift-0.2%": (DRIFT, TARGETS_DEG),
    "drift-1%": ({"electrode_drift": 0.01}, TARGETS_DEG),
    "real-lab": (DRIFT | REAL_LAB, (0,)),
    "100x": (DRIFT | {"artifact_ratio": 100}, (0,)),
    "commanded": (DRIFT | {"protocol": {"signal": {"exclude": ["tACS"]}}}, (0,)),
    "delay-50ms": (DRIFT | {"delay_ms": 50}, (0,)),
    "published": (DRIFT | {"protocol": {"cleaning": {"ac_reg": "published"}}}, (0,)),
}


def measured(name):
    """Return the condition's locks, as a list for each target with one for each person."""
    settings, targets = CONDITIONS[name]
    cases = [{"person": person, "target_deg": target} for target in targets for person in PEOPLE]
    locks = in_parallel(lock, [settings | case | {"seed": n} for n, case in enumerate(cases)])
    return [locks[at : at + len(PEOPLE)] for at in range(0, len(locks), len(PEOPLE))]


if __name__ == "__main__":
    best = None
    row("condition", "true PLV", "least", "of best", "least", "offset (°)", "flowing", "verified")
    for name in dict.fromkeys(["no-artifact", *(sys.argv[1:] or CONDITIONS)]):
        locks = measured(name)
        plvs, offsets, flowing, _, verified = np.array([[each[:5] for each in t] for t in locks]).T
        best = plvs if best is None else best
        shares, by_target = plvs / best, np.nanmedian(offsets, axis=0)
        row(
            name,
            *(f(each) for each in (plvs, shares) for f in (np.nanmedian, np.nanmin)),
            by_target[np.abs(by_target).argmax()],
            flowing.min(),
            f"{verified.sum():.0f} of {verified.size}",
        )
        print("  PLV by person:", np.nanmedian(plvs, axis=1).round(2))
        print("  offsets:", offsets.T.round().tolist())
        good = plvs > 0.65
        print(f"  over 0.65: {verified[good].sum():.0f} of {good.sum()} verified")
