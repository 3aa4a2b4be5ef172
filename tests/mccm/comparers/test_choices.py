"""The comparer, on average and one by one, against a plain enumeration of baskets."""

from dataclasses import replace
from itertools import combinations

import numpy as np
import pytest
from scipy.special import ndtr, ndtri

import mccm
from mccm.comparers.kernels.quantiles import normal_quantile, normal_share
from mccm.demand import holdings
from mccm.kernels.jit import entry
from mccm.pages import Pages
from mccm.shoppers import draw_shoppers, simulate_choices
from tests.support.long_search import Judge, revenue, seeded_market, shoppers


def baskets(market, offers, a_la_carte):
    """Every basket that a comparer may take, with those that win a tie first."""
    groups = {a.name: a.group or a.name for a in market.ancillaries}
    offers = sorted(offers, key=market.offers().index)
    found = []
    for count in range(len(offers) + 1 if a_la_carte else 2):
        for basket in combinations(offers, count):
            touched = [groups[name] for offer in basket for name in offer.split("+")]
            bundles = [offers.index(offer) for offer in basket if "+" in offer]
            if len(set(touched)) == len(touched) and len(bundles) <= 1:
                found.append((bundles, basket))
    return [basket for _, basket in sorted(found, key=lambda pair: pair[0])]


def enumerated(market, values, prices):
    """Which offers each shopper buys. `values` are by shopper, with tiers already raised."""
    every = baskets(market, prices, market.max_bundles is not None)
    holds = [[name in "+".join(b).split("+") for name in market.catalogue] for b in every]
    surplus = values @ np.array(holds).T - [sum(map(prices.get, basket)) for basket in every]
    best = (surplus > surplus.max(axis=1, keepdims=True) - 1e-9).argmax(axis=1)
    return np.array([[offer in basket for offer in prices] for basket in every])[best]


def random_page(seed):
    """A market with tiers and a second, unranked group, and a page at whole prices that tie."""
    rng = np.random.default_rng(seed)
    market = seeded_market(seed, ancillaries=6, segments=1)
    seats = [replace(a, group="seat") for a in market.ancillaries[3:5]]
    catalogue = [*market.ancillaries[:3], *seats, market.ancillaries[5]]
    market = replace(market, ancillaries=catalogue, rules=[], comparers=1)
    alone = dict(zip(market.catalogue, np.round(np.array(market.segments[0].mean) / 8) * 6))  # noqa: B905
    bundles = rng.choice([offer for offer in market.offers() if "+" in offer], 4, replace=False)
    prices = {offer: price for offer, price in alone.items() if rng.random() < 0.85}
    for offer in bundles.tolist():
        prices[offer] = sum(map(alone.get, offer.split("+"))) - rng.choice([0, 3, 6])
    return market, {offer: prices[offer] for offer in rng.permutation(list(prices)).tolist()}


def values_of(sample, market):
    """What each ancillary is worth to each shopper: their surplus when it alone is free."""
    free = [Pages.of({name: 0}, market.catalogue) for name in market.catalogue]
    return np.array([sample.choose(page).surplus for page in free]).T


@pytest.mark.parametrize("seed", range(24))
def test_a_comparer_takes_the_best_basket(seed):
    market, prices = random_page(seed)
    sample = draw_shoppers(market, market.segments[0], 2000, np.random.default_rng(seed))
    page = Pages.of(prices, market.catalogue, market.max_bundles is not None)
    values, (bought, surplus) = values_of(sample, market), sample.choose(page)
    assert (bought == enumerated(market, values, prices)).all()
    gains = values @ holdings(page.offers, 6).T - page.prices
    assert surplus == pytest.approx((bought * gains).sum(axis=1), abs=1e-3)

    expected = enumerated(market, shoppers(market, 1 << 15, seed)[0].T.astype(float) / 100, prices)
    found = mccm.evaluate(market, prices)
    assert list(found.probabilities.values()) == pytest.approx(expected.mean(axis=0), abs=0.004)
    assert found.conversion == pytest.approx(expected.any(axis=1).mean(), abs=0.004)


def test_each_shopper_may_see_another_page():
    (market, prices), rng = random_page(0), np.random.default_rng(0)
    sample = draw_shoppers(market, market.segments[0], 150, rng)
    page = Pages.of(prices, market.catalogue, True)
    order = rng.permuted(np.tile(np.arange(len(prices)), (150, 1)), axis=1)
    shown = np.where(np.arange(len(prices)) < 6, page.prices[order], np.nan)
    chosen = sample.choose(Pages(page.offers[order], shown, True)).bought
    for own, seen, bought in zip(values_of(sample, market), order, chosen, strict=True):
        offers = [list(prices)[place] for place in seen[:6]]
        expected = enumerated(market, own[None], {offer: prices[offer] for offer in offers})
        assert bought.tolist() == [*expected[0], *[False] * (len(prices) - 6)]


def test_a_higher_tier_is_worth_at_least_a_lower_one():
    tiers = [
        mccm.Ancillary("big", group="bag", tier=2),
        mccm.Ancillary("small", group="bag", tier=1),
    ]
    segment = mccm.Segment("all", mean=[40, 20], sd=[5, 1], relevance=[0, 0.5])
    market = mccm.Market(tiers, [segment], max_bundles=0)
    assert mccm.evaluate(market, {"big": 10}).probabilities["big"] == pytest.approx(0.5, abs=1e-3)


@pytest.mark.parametrize("correlation", [-1, 0.6, 1])
def test_correlations_give_a_bundle_the_spread_that_walkers_see(correlation):
    pairs = {("bag", "seat"): correlation}
    segment = mccm.Segment("all", mean=[40, 30], sd=[6, 4], relevance=[1, 1], correlations=pairs)
    market = mccm.Market([mccm.Ancillary("bag"), mccm.Ancillary("seat")], [segment], comparers=1)
    bought = mccm.evaluate(market, {"bag+seat": 72}).conversion
    assert bought == pytest.approx(mccm.buy_probability(market, "bag+seat", 72), abs=0.002)


@pytest.mark.parametrize("rarity", [1, 0.1, 0.02])
@pytest.mark.slow
def test_figures_are_within_four_in_a_thousand_of_the_truth(rarity):
    for seed in range(0, 24, 5):
        market = seeded_market(seed, segments=1, rules=False)
        rare = replace(
            market.segments[0], relevance=np.array(market.segments[0].relevance) * rarity
        )
        market = replace(market, segments=[rare], comparers=1)
        best, judge = mccm.best_set(market), Judge(market)
        truth = revenue(*judge.page(best.prices), *judge.tables(1 << 18, seed)) / 100
        assert best.revenue == pytest.approx(truth, rel=0.004)


@pytest.mark.parametrize("comparers", [0, 0.3, 1])
def test_simulated_shoppers_buy_what_is_expected(comparers):
    market, prices = random_page(1)
    market = replace(market, comparers=comparers)
    pages = Pages.of(prices, market.catalogue, True).for_each(30_000)
    bought = simulate_choices(market, market.segments[0], pages, np.random.default_rng(0))
    expected = mccm.evaluate(market, prices)
    assert bought.mean(axis=0) == pytest.approx(list(expected.probabilities.values()), abs=0.012)
    assert bought.any(axis=1).mean() == pytest.approx(expected.conversion, abs=0.012)


@entry
def quantiles(points):
    for i in range(len(points)):
        points[i] = normal_quantile(points[i])


def test_the_vectorised_normal_quantile():
    points = np.concatenate([np.geomspace(3e-7, 0.5, 500), 1 - np.geomspace(1e-5, 0.5, 500)])
    points = points.astype(np.float32)
    expected = ndtri(points.astype(float))
    quantiles(points)
    assert points == pytest.approx(expected, abs=1e-4)


@entry
def shares(points):
    for i in range(len(points)):
        points[i] = normal_share(points[i])


def test_the_vectorised_normal_distribution():
    points = np.linspace(-9, 9, 2001, dtype=np.float32)
    expected = ndtr(points.astype(float))
    shares(points)
    assert points == pytest.approx(expected, abs=5e-6)
