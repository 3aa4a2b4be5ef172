"""The equations for one given set, against the oracle and against simulated shoppers."""

from dataclasses import replace

import numpy as np
import pytest
from pytest import approx

import mccm
from mccm import Ancillary, Market, Segment
from tests.support import oracle
from tests.support.random_markets import ruled_market, wild_market

PAPER = mccm.paper_market()


def some_offers(market, rng):
    offers = oracle.all_offers(market)
    return [offers[k] for k in rng.permutation(len(offers))[: rng.integers(1, len(offers) + 1)]]


def some_prices(market, offers, rng):
    return oracle.valuations(market, market.segments[0], offers)[0] * rng.uniform(0.5, 1.3)


def names(offers):
    return ["+".join(offer) for offer in offers]


@pytest.mark.parametrize("seed", range(40))
@pytest.mark.slow
def test_purchases_and_revenue_at_any_prices(seed):
    market, rng = ruled_market(seed), np.random.default_rng(seed)
    offers = some_offers(market, rng)
    prices = some_prices(market, offers, rng)
    for name in ("x", "*"):
        found = mccm.evaluate(market, dict(zip(names(offers), prices, strict=True)), name)
        expected = oracle.purchases(market, name, offers, prices)
        assert list(found.probabilities.values()) == approx(expected, abs=1e-12)
        assert found.revenue == approx(oracle.revenue(market, name, offers, prices))


@pytest.mark.parametrize("seed", range(12))
def test_purchase_probabilities_agree_with_simulated_walks(seed):
    market, rng, shoppers = ruled_market(seed), np.random.default_rng(seed), 100_000
    chosen = mccm.best_sets(market, "x")[-1]
    offers = [oracle.parse(market, offer) for offer in chosen.prices]
    prices, exact = (np.array(list(m.values())) for m in (chosen.prices, chosen.probabilities))
    walked = oracle.simulated_purchases(market, market.segments[0], offers, prices, shoppers, rng)
    assert (np.abs(walked - exact) <= 4.5 * np.sqrt(exact / shoppers) + 1 / shoppers).all()


@pytest.mark.parametrize("seed", range(20))
def test_optimal_prices_equal_the_papers_procedure(seed):
    market, rng = ruled_market(seed), np.random.default_rng(seed)
    offers = some_offers(market, rng)
    _, revenue = oracle.paper_procedure(market, market.segments[0], offers, tolerance=1e-9)
    assert mccm.optimal_prices(market, names(offers), "x").revenue == approx(revenue, rel=1e-6)


@pytest.mark.parametrize("seed", range(10))
def test_any_first_looks_and_transitions(seed):
    market, rng = wild_market(seed), np.random.default_rng(seed)
    offers = oracle.all_offers(market)[:4]
    first_look, moves = rng.dirichlet(np.ones(4)), rng.dirichlet(np.ones(5), 4)[:, :4]
    valued = oracle.valuations(market, market.segments[0], offers)

    def revenue(prices):
        bought = oracle.purchases_on(first_look, moves, oracle.theta(valued, prices))
        return (bought * (prices - oracle.costs(market, offers))).sum(axis=-1)

    found = mccm.optimal_prices(
        market, names(offers), "only", first_look=first_look, transitions=moves
    )
    prices = np.array(list(found.prices.values()))
    assert found.revenue == approx(revenue(prices))
    others = prices + valued[1] * rng.normal(size=(500, 4)) * rng.choice([0.01, 1], (500, 1))
    assert revenue(others).max() <= found.revenue * (1 + 1e-9)


def test_buy_probability_and_its_pooled_mixture():
    assert mccm.buy_probability(PAPER, "seat", 20, "business") == approx(0.95 / 2)
    assert mccm.buy_probability(PAPER, "meal + seat", 40) == approx((0.75**2 + 0.95 * 0.25) / 4)


def test_a_mixture_is_priced_at_its_higher_peak():
    market = Market(
        [Ancillary("seat")],
        [
            Segment("many", mean=[20], sd=[4], relevance=[1], weight=0.7),
            Segment("few", mean=[70], sd=[8], relevance=[1], weight=0.3),
        ],
    )
    assert mccm.evaluate(market, {"seat": 16.80}).revenue == approx(14.31, abs=0.005)
    for found in (
        mccm.optimal_prices(market, ["seat"]),
        mccm.best_set(market),
        mccm.best_set(market, method="pooled"),
    ):
        assert (found.prices["seat"], found.revenue) == approx((57.97, 16.24), abs=0.006)
    capped = replace(market, rules=[mccm.Rule("seat", max_price=40)])
    assert mccm.best_set(capped).prices["seat"] == approx(16.80, abs=0.011)


def test_an_offer_far_in_the_tail_still_gets_a_price():
    """Its gain is a subnormal number, on which a climb cannot tell one price from the next."""
    for cost in np.linspace(47, 49, 200):
        shoppers = Segment("only", mean=[10], sd=[1], relevance=[0.06])
        market = Market([Ancillary("meal", cost=cost)], [shoppers])
        assert cost <= mccm.myopic_prices(market)["meal"] < cost + 1


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: mccm.evaluate(PAPER, {"bag": float("nan")}), "price of 'bag'"),
        (lambda: mccm.evaluate(PAPER, {"bag+seat": 1, "seat+bag": 2}), "only once"),
        (lambda: mccm.evaluate(PAPER, {"wifi": 1}), "'wifi' is not an ancillary"),
        (lambda: mccm.evaluate(PAPER, {"bag": 1}, "crew"), "segment 'crew' is unknown"),
        (lambda: mccm.optimal_prices(PAPER, []), "at least one"),
        (lambda: mccm.optimal_prices(PAPER, ["bag"], first_look=[0.5, 0.5]), "shape"),
        (lambda: mccm.optimal_prices(PAPER, ["bag"], transitions=[[1.5]]), "at most 1"),
        (lambda: mccm.optimal_prices(PAPER, ["bag"], transitions=[[1]]), "never leave"),
    ],
)
def test_bad_arguments_are_named(call, message):
    with pytest.raises(mccm.InputError, match=message):
        call()
