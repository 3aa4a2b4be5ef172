"""Attention, likeness, appeal and tax, against shoppers drawn here from their definitions."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.special import ndtr, ndtri
from scipy.stats import qmc

import mccm
from mccm.pages import Pages
from mccm.shoppers import draw_shoppers
from tests.mccm.comparers.test_choices import baskets, random_page
from tests.support.long_search import Judge, seeded_market
from tests.support.random_markets import ruled_market


class Truth:
    """One segment's comparers, who weigh every basket. Its ancillaries are uncorrelated."""

    def __init__(self, market, count=1 << 16):
        self.market, segment = market, market.segments[0]
        normals = ndtri(qmc.Sobol(1 + len(market.ancillaries), rng=99).random(count))
        self.shared, own = normals[:, :1], normals[:, 1:]
        places = ndtr(market.likeness**0.5 * self.shared + (1 - market.likeness) ** 0.5 * own)
        quantiles = (places / segment.relevance).clip(1e-12, 1 - 1e-12)
        values = (segment.mean - np.array(segment.sd) * ndtri(quantiles)).clip(0)
        self.values = values * (places < segment.relevance)
        for k, ancillary in enumerate(market.ancillaries):
            if (ancillary.tier or 0) > 1:
                self.values[:, k] = self.values[:, k - 1 : k + 1].max(axis=1)

    def purchases(self, prices):
        """The share who buy each offer, and their mean surplus."""
        singles = {offer: price for offer, price in prices.items() if "+" not in offer}
        seen = (prices, self.market.bundle_attention), (singles, 1 - self.market.bundle_attention)
        return sum(share * self._choose(page, list(prices)) for page, share in seen)

    def revenue(self, prices):
        costs = {a.name: a.cost for a in self.market.ancillaries}
        margins = [
            price / (1 + self.market.tax_rate) - sum(map(costs.get, offer.split("+")))
            for offer, price in prices.items()
        ]
        return self.purchases(prices)[:-1] @ margins

    def _choose(self, page, offers):
        market, segment = self.market, self.market.segments[0]
        every = baskets(market, page, market.max_bundles is not None)
        holds = np.array([[offer in basket for offer in offers] for basket in every])
        parts = [[name in offer.split("+") for offer in offers] for name in market.catalogue]
        gains = self.values @ parts - [page.get(offer, 0) for offer in offers]
        gains += [segment.appeals.get(offer, 0) for offer in offers]
        gains -= self.shared * [segment.appeal_sds.get(offer, 0) for offer in offers]
        surplus = gains @ holds.T
        best = (surplus > surplus.max(axis=1, keepdims=True) - 1e-9).argmax(axis=1)
        shares = np.bincount(best, minlength=len(every)) / len(best)
        return np.append(shares @ holds, surplus.max(axis=1).mean())


def realistic(market, bundles, seed):
    """The market with some or all of the new fields, and appeals for these bundles."""
    rng = np.random.default_rng(seed)
    segment = replace(
        market.segments[0],
        correlations={},
        appeals={offer: rng.uniform(-4, 4) for offer in bundles[:3]},
        appeal_sds={offer: rng.uniform(0, 4) for offer in bundles[1 : rng.choice([1, 4])]},
    )
    return replace(
        market,
        segments=[segment],
        comparers=1,
        bundle_attention=rng.choice([0, 0.4, 0.75, 0.75, 1]),
        likeness=rng.choice([0, 0.25, 0.25, 0.9]),
        tax_rate=rng.choice([0, 0.23]),
    )


@pytest.mark.parametrize("seed", range(12))
def test_figures_and_random_shoppers_follow_the_definitions(seed):
    market, prices = random_page(seed)
    market = realistic(market, [offer for offer in prices if "+" in offer], seed)
    truth, found = Truth(market), mccm.evaluate(market, prices)
    *expected, surplus = truth.purchases(prices)
    assert list(found.probabilities.values()) == pytest.approx(expected, abs=0.005)
    assert found.revenue == pytest.approx(truth.revenue(prices), rel=0.005)

    sample = draw_shoppers(market, market.segments[0], 60_000, np.random.default_rng(seed))
    choices = sample.choose(Pages.of(prices, market.catalogue, market.max_bundles is not None))
    assert choices.bought.mean(axis=0) == pytest.approx(expected, abs=0.009)
    assert choices.surplus.mean() == pytest.approx(surplus, rel=0.02)


@pytest.mark.parametrize("seed", range(8))
def test_no_other_price_or_bundle_earns_much_more_than_the_page_found(seed):
    market = seeded_market(seed, ancillaries=3, segments=1, rules=False)
    market = realistic(market, market.offers()[3:], seed + 20)
    market = replace(market, max_bundles=market.max_bundles and 1)
    best, truth, judge = mccm.best_set(market), Truth(market, 1 << 14), Judge(market)
    earned = truth.revenue(best.prices)
    assert best.revenue == pytest.approx(earned, rel=0.006)

    rivals = [
        {offer: price * (factor if name in offer else 1) for offer, price in best.prices.items()}
        for name in {*best.prices, *market.catalogue}
        for factor in (0.9, 0.96, 1.04, 1.1)
    ]
    if market.max_bundles:
        singles = {name: best.prices[name] for name in market.catalogue}
        rivals += [
            singles | {offer: share * sum(map(singles.get, offer.split("+")))}
            for offer in market.offers()[3:]
            for share in (0.8, 0.9, 1)
        ]
    assert max(truth.revenue(page) for page in rivals if judge.allows(page)) < 1.004 * earned


@pytest.mark.parametrize("likeness", [0.25, 0.9])
@pytest.mark.parametrize("correlation", [0, -0.6, 1])
def test_likeness_leaves_each_ancillarys_own_demand(likeness, correlation):
    pairs = {("bag", "seat"): correlation}
    segment = mccm.Segment(
        "all", mean=[40, 30], sd=[9, 6], relevance=[0.6, 0.3], correlations=pairs
    )
    catalogue = [mccm.Ancillary("bag"), mccm.Ancillary("seat")]
    market = mccm.Market(catalogue, [segment], max_bundles=1, likeness=likeness)
    for prices in ({"bag": 30, "seat": 25}, {"bag": 50, "seat": 36}):
        expected = [mccm.buy_probability(market, name, price) for name, price in prices.items()]
        found = mccm.evaluate(market, prices).probabilities
        assert list(found.values()) == pytest.approx(expected, abs=0.002)


def test_a_walkers_surplus_is_their_value_beyond_the_price():
    segment = mccm.Segment("all", mean=[30], sd=[10], relevance=[0.5])
    market = mccm.Market([mccm.Ancillary("bag")], [segment])
    sample = draw_shoppers(market, segment, 100_000, np.random.default_rng(0))
    surplus = sample.choose(Pages.of({"bag": 30}, ["bag"])).surplus
    assert surplus.mean() == pytest.approx(0.5 * 10 / np.sqrt(2 * np.pi), rel=0.03)


@pytest.mark.parametrize("seed", range(8))
def test_tax_prices_as_higher_costs_do_and_comes_off_the_revenue(seed):
    market = ruled_market(seed) if seed % 2 else seeded_market(3 * seed // 2, segments=1)
    dearer = [replace(a, cost=a.cost * 1.25) for a in market.ancillaries]
    taxed = mccm.best_set(replace(market, tax_rate=0.25))
    gross = mccm.best_set(replace(market, ancillaries=dearer))
    assert taxed.prices == gross.prices
    for name in ("revenue", "baseline_revenue", "full_menu_revenue"):
        assert getattr(taxed, name) == pytest.approx(getattr(gross, name) / 1.25)
    again = mccm.evaluate(replace(market, tax_rate=0.25), taxed.prices)
    assert again.revenue == pytest.approx(taxed.revenue)


def test_a_bundle_with_appeal_is_found_among_thousands():
    names = [f"a{k}" for k in range(12)]
    liked, mean = "+".join(names[7:]), np.linspace(40, 10, 12)
    segment = mccm.Segment(
        "all", mean=mean, sd=0.3 * mean, relevance=np.linspace(0.8, 0.2, 12), appeals={liked: 45}
    )
    market = mccm.Market([mccm.Ancillary(name) for name in names], [segment], max_bundles=1)
    assert liked in mccm.best_set(market).prices
