"""Two arms of a study compared, with one value for each participant in each."""

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass

import numpy as np
from scipy import stats

from closedloop.arrays import Array

_PERMUTATIONS = 20_000
BETWEEN, CROSSOVER, PAIRED = "between people", "crossover", "within people"


@dataclass(frozen=True)
class Contrast:
    """One measure's mean in each of two arms, and the test of the first less the second."""

    first: float
    second: float
    difference: float  # in a crossover, with the effect of the period taken out
    low: float  # of its 95% interval
    high: float
    p: float  # two-sided, by permutation
    design: str
    people: int


def compare(
    first: Mapping[str, float], second: Mapping[str, float], first_came_first: Collection[str] = ()
) -> Contrast | None:
    """Compare two arms' values by participant, or return None if there are too few.

    If anyone has both, only those who do are compared, each with themselves. `first_came_first`
    names those who had the first arm in an earlier session than the second.
    """
    first, second = ({n: v for n, v in arm.items() if math.isfinite(v)} for arm in (first, second))
    if not (both := sorted(first.keys() & second.keys())):
        one, other = np.array([*first.values()]), np.array([*second.values()])
        test = _unpaired(one, other)
        return test and Contrast(one.mean(), other.mean(), *test, BETWEEN, len(one) + len(other))
    one, other = (np.array([arm[name] for name in both]) for arm in (first, second))
    early = np.isin(both, list(first_came_first))
    # Half of each change from the earlier session to the later, compared between the two orders:
    # whatever comes with time is in both alike, and cancels (Hills and Armitage 1979).
    test = _unpaired((one - other)[early] / 2, (other - one)[~early] / 2)
    design = CROSSOVER if test else PAIRED
    test = test or _paired(one - other)
    return test and Contrast(one.mean(), other.mean(), *test, design, len(both))


def _unpaired(one: Array, other: Array) -> tuple[float, float, float, float] | None:
    """Return the difference of the means, Welch's interval, and p."""
    if min(len(one), len(other)) < 2 or not (np.ptp(one) or np.ptp(other)):
        return None
    test = stats.permutation_test(
        (one, other),
        lambda one, other, axis: one.mean(axis) - other.mean(axis),
        n_resamples=_PERMUTATIONS,
        random_state=0,
    )
    moments = [(each.var(ddof=1) / len(each), len(each) - 1) for each in (one, other)]
    variance = sum(part for part, _ in moments)
    freedom = variance**2 / sum(part**2 / count for part, count in moments)
    difference = float(one.mean() - other.mean())
    low, high = stats.t.interval(0.95, freedom, difference, math.sqrt(variance))
    return difference, low, high, float(test.pvalue)


def _paired(differences: Array) -> tuple[float, float, float, float] | None:
    if len(differences) < 2 or not np.ptp(differences):
        return None
    test = stats.permutation_test(
        (differences,),
        np.mean,
        permutation_type="samples",
        n_resamples=_PERMUTATIONS,
        random_state=0,
    )
    mean = float(differences.mean())
    low, high = stats.t.interval(0.95, len(differences) - 1, mean, stats.sem(differences))
    return mean, low, high, float(test.pvalue)
