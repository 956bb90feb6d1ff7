"""Power against experiments that are really drawn and tested."""

import numpy as np
import pytest
from scipy import stats

from closedloop.tools.sweeps.statistical_power import effect, t_test_power


def pool(random, d, seeds, correlation):
    first, second = random.multivariate_normal(
        [d, 0], [[1, correlation], [correlation, 1]], seeds
    ).T
    return effect(first, second)


@pytest.mark.parametrize(("d", "each", "ratio"), [(0, 10, 1), (0.8, 26, 1), (1.2, 8, 3)])
def test_power_is_the_share_of_experiments_that_reach_significance(d, each, ratio):
    random, spread = np.random.default_rng(0), np.sqrt((1 + ratio**2) / 2)

    def groups(*shape):
        return random.normal(d * spread, ratio, shape), random.normal(0, 1, shape)

    significant = stats.ttest_ind(*groups(each, 20_000), equal_var=False).pvalue < 0.05
    power, _, _ = effect(*groups(50_000)).power([each])
    assert power[0] == pytest.approx(significant.mean(), abs=0.025)


def test_cohen_s_table_is_met():
    assert t_test_power(0.5, [64]) == pytest.approx([0.80], abs=0.005)
    assert t_test_power(40, [5, 10_000]) == pytest.approx([1, 1])


@pytest.mark.parametrize("correlation", [0, 0.9])
def test_a_small_pool_of_a_null_design_gives_five_percent_however_large_the_study(correlation):
    random = np.random.default_rng(1)
    powers = np.array([pool(random, 0, 10, correlation).power([200])[0][0] for _ in range(100)])
    assert np.mean(powers == 0.05) >= 0.9
    assert powers.mean() < 0.12


def test_the_interval_holds_the_true_power_and_the_estimate_errs_low():
    random, true = np.random.default_rng(2), t_test_power(0.8, [20])[0]
    found = np.array([pool(random, 0.8, 16, 0.5).power([20]) for _ in range(100)])
    power, low, high = found[..., 0].T
    assert 0.89 <= np.mean((low <= true) & (true <= high)) < 1
    assert 0.6 * true < power.mean() < true


def test_identical_conditions_have_no_effect_and_a_constant_outcome_no_power():
    values = np.random.default_rng(3).normal(size=10)
    assert np.concatenate(effect(values, values).power([1000])) == pytest.approx([0.05] * 3, 1e-3)
    assert effect(np.ones(10), np.zeros(10)) is None
