"""Exact selection against enumeration, and the batch's promises."""

from dataclasses import replace

import numpy as np
import pytest
from pytest import approx

import mccm
from mccm.batch import pack
from mccm.selection import price_batch
from tests.support import oracle
from tests.support.random_markets import mixed_market, ruled_market, wild_market


def seeds(quick, total, block):
    """Blocks of seeds. Those beyond the first `quick` are slow tests."""
    blocks = [
        pytest.param(range(n, n + block), id=str(n), marks=[pytest.mark.slow] * (n >= quick))
        for n in range(0, total, block)
    ]
    return pytest.mark.parametrize("block", blocks)


def assert_equals_enumeration(market, seed):
    found = mccm.best_sets(market, "only")
    for size in range(1, min(market.max_offers, 2 ** len(market.ancillaries) - 1) + 1):
        expected = oracle.enumerated(market, market.segments[0], size)
        kept = expected[: None if market.keep == "all" else market.keep]
        ours = [s for s in found if s.size == size]
        assert [s.revenue for s in ours] == approx(kept, rel=1e-9, abs=1e-10), f"seed {seed}"
        assert [s.rank for s in ours] == list(range(1, len(kept) + 1))
    assert len({tuple(s.prices) for s in found}) == len(found)
    assert {s.status for s in found} == {"optimal"}
    assert [s.revenue for s in found if s.is_best] == [max(s.revenue for s in found)]


@seeds(quick=100, total=4000, block=100)
def test_best_sets_and_runners_up_equal_enumeration_with_three_ancillaries(block):
    for seed in block:
        assert_equals_enumeration(wild_market(seed, keep=[1, 1, 5, "all"][seed % 4]), seed)


@seeds(quick=2, total=24, block=2)
@pytest.mark.slow
def test_best_sets_and_runners_up_equal_enumeration_with_four_ancillaries(block):
    for seed in block:
        keep, sizes = ("all", 15) if seed == 23 else (20, 6) if seed % 2 else (1, 15)
        assert_equals_enumeration(wild_market(seed, 4, keep=keep, max_offers=sizes), seed)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.slow
def test_pairs_of_eight_ancillaries_equal_enumeration(seed):
    assert_equals_enumeration(wild_market(seed, 8, max_offers=2, keep=3), seed)


def test_no_swap_improves_the_best_set_of_sixteen_ancillaries():
    market = wild_market(3, 16, max_offers=5)
    best = mccm.best_sets(market, "only")[-1]
    shown = [oracle.parse(market, offer) for offer in best.prices]
    prices, only = np.array(list(best.prices.values())), market.segments[0]
    assert best.revenue == approx(oracle.revenue(market, "only", shown, prices))
    _, moves = oracle.chain(market, only, shown)
    buys = oracle.theta(oracle.valuations(market, only, shown), prices)
    margins = prices - oracle.costs(market, shown)
    values = np.linalg.solve(np.eye(5) - (1 - buys)[:, None] * moves, buys * margins)
    onward = (moves @ values)[values.argmin()]
    outside = sorted(set(oracle.all_offers(market)) - set(shown))
    valued, costs = oracle.valuations(market, only, outside), oracle.costs(market, outside)
    asks = (valued[0] + valued[1] * np.linspace(-4, 4, 81)[:, None]).round(2)
    assert (onward + oracle.theta(valued, asks) * (asks - costs - onward)).max() <= values.min()


@pytest.mark.parametrize("seed", range(30))
def test_every_figure_is_that_of_the_rounded_prices(seed):
    market = ruled_market(seed)
    for name in ("y", "*"):
        myopic = mccm.myopic_prices(market, segment=name)
        full_menu = oracle.revenue(market, name, oracle.all_offers(market), list(myopic.values()))
        for found in mccm.best_sets(market, name):
            offers = [oracle.parse(market, offer) for offer in found.prices]
            prices = np.array(list(found.prices.values()))
            bought = oracle.purchases(market, name, offers, prices)
            assert list(found.probabilities.values()) == approx(bought, abs=1e-12)
            assert found.revenue == approx(oracle.revenue(market, name, offers, prices))
            a_la_carte = [myopic[offer] for offer in found.prices]
            assert found.baseline_revenue == approx(
                oracle.revenue(market, name, offers, a_la_carte)
            )
            assert found.full_menu_revenue == approx(full_menu)


def test_a_market_gets_the_same_result_in_any_batch():
    markets = [
        *map(ruled_market, range(30)),
        *(mixed_market(seed, 5, logical_prices=True) for seed in range(10)),
    ]
    np.random.default_rng(0).shuffle(markets)
    together, alone = price_batch(pack(markets)), [price_batch(pack([m])) for m in markets]
    for number, own in enumerate(alone):
        own.sets["market"] = number
    for whole, parts in zip(together, zip(*alone, strict=True), strict=True):
        for field in whole.dtype.names:
            np.testing.assert_array_equal(whole[field], np.concatenate(parts)[field])


def test_a_solve_that_does_not_converge_names_its_market():
    endless = replace(mccm.paper_market(), exit_probability=1e-300, keep=1)
    with pytest.raises(mccm.ConvergenceError, match="Raise the exit probability") as raised:
        price_batch(pack([mccm.paper_market(), endless]))
    assert raised.value.market == 1
    with pytest.raises(mccm.ConvergenceError):
        mccm.optimal_prices(endless, endless.offers(), "leisure")
