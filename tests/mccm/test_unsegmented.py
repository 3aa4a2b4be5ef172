"""The `*` price list: one set of prices, judged by what every segment spends."""

from itertools import product

import numpy as np
import pytest
from pytest import approx

import mccm
from tests.support import oracle
from tests.support.gaps import against_many_starts
from tests.support.random_markets import mixed_market, ruled_market, similar_market


@pytest.mark.parametrize(
    ("ancillaries", "sizes", "seeds"),
    [
        (3, 7, range(2)),
        pytest.param(3, 7, range(2, 150), marks=pytest.mark.slow),
        pytest.param(4, 3, range(20), marks=pytest.mark.slow),
    ],
    ids=str,
)
def test_within_a_thousandth_of_enumeration_with_many_starts(ancillaries, sizes, seeds):
    for seed in seeds:
        for one in against_many_starts(mixed_market(seed, ancillaries, max_offers=sizes)):
            assert one.gap < 0.001, f"seed {seed}"
            assert one.possible <= one.found.upper_bound * (1 + 1e-5)  # its prices are unrounded


@pytest.mark.parametrize("seeds", [range(1), pytest.param(range(1, 40), marks=pytest.mark.slow)])
def test_similar_segments_get_what_enumeration_with_many_starts_finds(seeds):
    for seed in seeds:
        for one in against_many_starts(similar_market(seed, max_offers=3)):
            assert one.gap < 1e-5, f"seed {seed}"


@pytest.mark.parametrize("step", [0.01, 1, 3])
@pytest.mark.slow
def test_no_neighbouring_price_points_earn_more(step):
    """Two prices may gain by moving together where neither gains alone."""
    for seed in range(200):
        market = similar_market(seed, max_offers=3, price_step=step, exit_probability=0.1)
        for found in mccm.best_sets(market):
            offers = [oracle.parse(market, offer) for offer in found.prices]
            moves = step * np.array(list(product([-1, 0, 1], repeat=found.size)))
            nearby = oracle.revenue(market, "*", offers, list(found.prices.values()) + moves)
            assert nearby.max() <= found.revenue * (1 + 1e-11), f"seed {seed}"


@pytest.mark.parametrize("seeds", [range(40), pytest.param(range(40, 150), marks=pytest.mark.slow)])
def test_never_worse_than_the_pooled_method(seeds):
    markets = [
        *map(ruled_market, seeds),
        *(mixed_market(seed, 3 + seed % 4, logical_prices=seed % 2 == 0) for seed in seeds),
    ]
    gains = []
    for market in markets:
        direct, pooled = (
            {s.size: s.revenue for s in mccm.best_sets(market, method=method) if s.rank == 1}
            for method in ("direct", "pooled")
        )
        gains += [direct[size] - revenue for size, revenue in pooled.items()]
    assert min(gains) > -1e-9
    assert max(gains) > 1


def test_the_bound_is_what_the_segments_own_lists_earn():
    market = mixed_market(1, max_offers=1)
    own = sum(share * mccm.best_set(market, name).revenue for name, share in market.shares.items())
    assert mccm.best_set(market).upper_bound == approx(own)


def test_a_lone_segment_has_the_same_list_and_a_proof():
    market = mixed_market(2)
    alone = mccm.Market(market.ancillaries, market.segments[:1], logical_prices=False)
    assert mccm.best_sets(alone) == mccm.best_sets(alone, "s0")
    assert mccm.best_set(alone).status == "optimal"
