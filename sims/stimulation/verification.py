"""How often a lock is reported as verified: on a clear rhythm, and on a head with none."""

from sims.table import row
from testbench.sessions import session

SEEDS = range(20)


def verified(scenario, seed):
    with session("alpha-tacs", f"sim:{scenario}", seed=seed) as ran:
        return next(each for each in ran.summary["blocks"] if "strategy" in each)["lock_verified"]


if __name__ == "__main__":
    row("scenario", "verified", "of")
    for scenario in ("default", "dead-head"):
        row(scenario, sum(verified(scenario, seed) for seed in SEEDS), len(SEEDS))
