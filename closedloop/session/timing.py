"""Compute time per chunk, in constant memory however long the session."""

import math
from collections import Counter, defaultdict

_BINS_PER_E_FOLD = 200  # so a percentile is exact to half a percent


class Timing:
    """A histogram of durations for each state of the session."""

    def __init__(self) -> None:
        self._bins: dict[str, Counter[int]] = defaultdict(Counter)

    def add(self, state: str, duration_s: float) -> None:
        self._bins[state][round(_BINS_PER_E_FOLD * math.log(max(duration_s, 1e-9)))] += 1

    def summary_ms(self) -> dict[str, dict[str, float]]:
        shares = {"p50": 0.5, "p99": 0.99, "max": 1.0}
        return {
            state: {name: _percentile_ms(bins, share) for name, share in shares.items()}
            for state, bins in self._bins.items()
        }


def _percentile_ms(bins: Counter[int], share: float) -> float:
    wanted, seen = share * bins.total(), 0
    for number in sorted(bins):
        if (seen := seen + bins[number]) >= wanted:
            break
    return round(1000 * math.exp(number / _BINS_PER_E_FOLD), 4)
