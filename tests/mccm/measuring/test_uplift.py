import math

import numpy as np
import pytest
from scipy.optimize import brentq
from statsmodels.stats.weightstats import DescrStatsW

from benchmarks.measure import SPENDING, error_rate, error_rate_with_fares
from mccm.measuring.uplift import UNKNOWN, Moments, Sample, boundary, uplift


def plain(revenue):
    return Sample(Moments.of(np.asarray(revenue, float)), np.ones(len(revenue)))


def spend(seed, size, scale=1.0):
    return scale * SPENDING["half buy"](np.random.default_rng(seed), size)


def test_the_interval_ends_where_a_z_test_of_the_ratio_reaches_the_boundary():
    arm, control = spend(1, 30_000, 1.1), spend(2, 30_000)

    found = uplift(plain(arm), plain(control))

    def excess(share):
        compared = DescrStatsW(arm).get_compare(DescrStatsW(control * (1 + share)))
        return abs(compared.ztest_ind(usevar="unequal")[0]) - boundary(60_000)

    assert found.estimate == pytest.approx(arm.mean() / control.mean() - 1)
    ends = brentq(excess, -0.5, found.estimate), brentq(excess, found.estimate, 1)
    assert (found.low, found.high) == pytest.approx(ends, abs=1e-4)


def test_random_walks_seldom_ever_cross_the_boundary():
    sizes = np.geomspace(1, 1e9, 500)
    steps = np.random.default_rng(0).normal(0, np.diff(sizes, prepend=0) ** 0.5, (4000, 500))
    limits = np.sqrt(sizes) * [boundary(size) for size in sizes]

    crossed = (np.abs(steps.cumsum(axis=1)) > limits).any(axis=1).mean()

    assert 0.025 < crossed <= 0.05


@pytest.mark.parametrize(
    ("spending", "control_share", "true_uplift"),
    [("half buy", 0.5, 0.1), ("1% buy", 0.05, 0), ("5% buy, log-sd 2", 0.05, 0)],
)
@pytest.mark.slow
def test_thirty_looks_seldom_mislead(spending, control_share, true_uplift):
    assert error_rate(SPENDING[spending], control_share, true_uplift, 500) <= 0.05


@pytest.mark.slow
def test_thirty_looks_cover_the_uplift_where_shares_differ_by_route():
    rng, misses, plain_misses = np.random.default_rng(0), 0, 0
    for _ in range(200):
        is_dear = rng.random(6000) < 0.5
        control_share = np.where(is_dear, 0.1, 0.6)
        is_best = rng.random(6000) > control_share
        revenue = SPENDING["half buy"](rng, 6000) * np.where(is_dear, 3, 1) * (1 + 0.1 * is_best)
        weight = 1 / np.where(is_best, 1 - control_share, control_share)
        looks = [
            uplift(
                *(
                    Sample(Moments.of(revenue[:n][own[:n]]), weight[:n][own[:n]])
                    for own in (is_best, ~is_best)
                )
            )
            for n in range(200, 6001, 200)
        ]
        misses += any(not look.low <= 0.1 <= look.high for look in looks)
        plain_misses += uplift(plain(revenue[is_best]), plain(revenue[~is_best])).low > 0.1

    assert misses <= 10
    assert plain_misses == 200


@pytest.mark.slow
@pytest.mark.parametrize("routes", [1, 40])
def test_a_a_tests_with_fares_seldom_find_a_difference_on_any_route(routes):
    assert error_rate_with_fares(routes, tests=100) <= 0.05


def test_cells_of_shoppers_give_what_the_shoppers_do():
    arm, cell = spend(1, 900) - 1, np.arange(900) % 7
    summed = Moments(*(np.bincount(cell, each) for each in Moments.of(arm)))
    control = plain(spend(2, 500))

    whole = uplift(Sample(Moments.of(arm), 1.0 + cell), control)

    assert vars(uplift(Sample(summed, 1.0 + np.arange(7)), control)) == pytest.approx(vars(whole))


def test_an_arm_that_sells_nothing_loses():
    found = uplift(plain(np.zeros(2000)), plain(spend(0, 2000)))
    assert (found.estimate, found.low, found.growth) == (-1, -1, 1)
    assert found.high < -0.9


def test_an_arm_that_sells_below_cost_loses_more_than_everything():
    found = uplift(plain(-spend(1, 2000)), plain(spend(0, 2000)))
    assert found.low < found.estimate < found.high < -1


def test_a_few_shoppers_bound_nothing():
    found = uplift(plain([0, 30, 30]), plain([0, 0, 10]))
    assert (found.estimate, found.low, found.high) == (pytest.approx(5), -1, math.inf)
    assert uplift(plain([10]), plain([0])) == uplift(plain([]), plain([10])) == UNKNOWN


def test_a_test_that_grows_as_advised_reaches_a_verdict():
    control = spend(0, 2000)
    arm = control * 1.04
    growth = uplift(plain(arm), plain(control)).growth

    def low(times):
        return uplift(*(plain(np.tile(each, round(times))) for each in (arm, control))).low

    assert low(0.85 * growth) < 0 < low(1.1 * growth)
    assert uplift(plain(control), plain(control)).growth == math.inf
