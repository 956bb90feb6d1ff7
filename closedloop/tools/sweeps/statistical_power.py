"""The power of a two-group design, from a pool of simulated participants who met both conditions.

Resampling the pool would take its chance difference for a real one: with enough participants, any
design would then look certain to succeed, a null one included. So the pool only estimates the
effect, with its uncertainty, and power follows from the noncentral t distribution.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import stats

from closedloop.arrays import Array

ALPHA = 0.05
_DRAWS = 20_000
# Power is 1 long before, and SciPy's noncentral distributions give up in the far tail.
_SURE = 12.0


@dataclass(frozen=True)
class Effect:
    """Holds Cohen's d: the first group's mean less the second's, over the RMS of their SDs."""

    d: float
    low: float  # of its 95% interval
    high: float
    balance: float  # Welch's degrees of freedom over Student's: 1 for equal variances, down to ½

    @property
    def shown(self) -> bool:
        """Whether the 95% interval excludes zero."""
        return self.low > 0 or self.high < 0

    def power(self, participants: Sequence[int]) -> tuple[Array, Array, Array]:
        """Return the estimated power and its 95% interval's ends, for these numbers in each group.

        The estimate takes the geometric mean of the interval's ends, about √(d² − margin²). It is
        zero while the pool shows no effect, and nears d as the pool grows.
        """
        least, most = sorted((abs(self.low), abs(self.high)))
        least *= self.shown
        cautious, low, high = (
            t_test_power(d, participants, self.balance)
            for d in ((least * most) ** 0.5, least, most)
        )
        return cautious, low, high


def effect(first: Array, second: Array) -> Effect | None:
    """Estimate the effect size between paired values, or return None if the outcome doesn't vary.

    The two values at one index share a seed, and so a brain.

    The interval is a generalised one, which allows for that correlation: the
    covariance and then the difference are drawn from their pivots under normality.
    """
    count = len(first)
    pairs = np.stack([first, second])
    if not np.ptp(pairs, axis=1).any():
        return None
    covariance = np.cov(pairs)
    random = np.random.default_rng(0)
    sizes, axes = np.linalg.eigh(covariance * (count - 1))
    root = axes * np.sqrt(sizes.clip(0))
    # An inverse Wishart by Bartlett's decomposition; each variance gets count − 1 freedoms.
    chi = np.sqrt(random.chisquare([[count], [count - 1]], (2, _DRAWS)))
    skew = random.standard_normal(_DRAWS)

    def variance(weights: Array) -> Array:
        along = weights[0] / chi[0]
        return np.asarray(along**2 + ((weights[1] - skew * along) / chi[1]) ** 2)

    variances = variance(root[0]) + variance(root[1])
    errors = np.sqrt(variance(root[0] - root[1]) / count)
    difference = (first - second).mean()
    differences = difference + errors * random.standard_normal(_DRAWS)
    low, high = np.quantile(differences / np.sqrt(variances / 2), [ALPHA / 2, 1 - ALPHA / 2])
    own = np.diag(covariance)
    balance = own.sum() ** 2 / (2 * (own**2).sum())
    return Effect(float(difference / np.sqrt(own.mean())), float(low), float(high), float(balance))


def t_test_power(d: float, participants: Sequence[int], balance: float = 1.0) -> Array:
    """Return the power of Welch's two-sided test, for each size of two independent groups."""
    each = np.asarray(participants, float)
    freedom = 2 * (each - 1) * balance
    shift = np.minimum(abs(d) * np.sqrt(each / 2), _SURE)
    if d == 0:
        return np.full(len(each), ALPHA)
    # t² has a noncentral F distribution, which holds both tails.
    critical = stats.f.isf(ALPHA, 1, freedom)
    return np.asarray(stats.ncf.sf(critical, 1, freedom, shift**2))
