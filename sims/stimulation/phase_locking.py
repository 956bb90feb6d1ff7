"""Closed-loop locking to POz, with a real recording as the brain, by artifact size and delay.

The delivered current is scored against the recording's own non-causal phase.
"""

from sims.table import row
from testbench.measures.locking import lock

CONDITIONS = [
    *({"target_deg": target_deg} for target_deg in (0, 90, 180)),
    *({"artifact_ratio": ratio} for ratio in (0, 100, 10_000)),
    *({"delay_ms": delay_ms} for delay_ms in (25, 50, 100)),
    {"ac_reg": "published"},
]


if __name__ == "__main__":
    row("condition", "true PLV", "offset (°)", "flowing", "own PLV", "verified")
    for condition in CONDITIONS:
        row(*(f"{key} {value}" for key, value in condition.items()), *lock(**condition))
