"""The likelihood of walkers, comparers and their mix, against oracles of its own."""

from dataclasses import replace
from itertools import combinations

import numpy as np
import pytest
from scipy.stats import norm

import mccm
from mccm.comparers.likelihood.baskets import DOUBT
from mccm.estimation import simulate
from mccm.estimation.beliefs import beliefs_of, stored_markets
from mccm.estimation.counts import count_log
from mccm.estimation.likelihood import Model
from mccm.estimation.log import from_table
from mccm.estimation.memory import recalled
from mccm.estimation.parameters import Space
from mccm.offers import offer_name
from tests.support import shoppers
from tests.support.logs import TRUE_MARKET, columns
from tests.support.long_search import seeded_market


def model_of(market, table, requests=1e4):
    """A log's model that believes `market`, with the market's vectors and the log's catalogue."""
    log = from_table(table)
    stored = stored_markets({"default": market}, log)
    (counts,) = count_log(log, stored.a_la_carte(1))
    counts = counts._replace(requests=np.full(counts.pages, float(requests)))
    bundles = recalled(None, log, counts).bundles
    space = Space(len(log.catalogue), bundles, 0.001, has_comparers=market.comparer_share > 0)
    model = Model(counts, beliefs_of(log, counts, space, stored), space, len(log.segments))
    return model, space.vector(model.beliefs.stated), log


def likelihood(model, x, **options):
    return model.likelihood(x, np.zeros((1, model.space.size)), **options)


def pages_of(model, log):
    """Each page's segment, prices by offer, and rows."""
    counts = model.counts
    for page, segment in enumerate(counts.segment):
        rows = slice(*counts.starts[page : page + 2])
        offers = [offer_name(mask, log.catalogue) for mask in counts.offer[rows].tolist()]
        yield log.segments[segment], dict(zip(offers, counts.price[rows], strict=True)), rows


def holds(market, offers):
    return np.array([[name in o.split("+") for name in market.catalogue] for o in offers], float)


def by_the_paper(market, segment, prices):
    """Walkers' purchase probabilities from the linear system (7) and (8), with no closed form."""
    own, held, n = market.segment(segment), holds(market, prices), len(prices)
    covariance = market.correlation(segment) * np.outer(own.sd, own.sd)
    sd = np.sqrt(np.diag(held @ covariance @ held.T))
    theta = (own.relevance**held).prod(axis=1) * norm.sf([*prices.values()], held @ own.mean, sd)
    moves = (1 - np.eye(n)) * (1 - market.exit_probability) / max(n - 1, 1)
    return theta * np.linalg.solve(np.eye(n) - ((1 - theta)[:, None] * moves).T, np.full(n, 1 / n))


def by_enumeration(market, segment, prices, shoppers=20_000):
    """Which offers random comparers buy, each trying every basket. Ties go to the lower tier."""
    own, rng = market.segment(segment), np.random.default_rng(0)
    covariance = market.correlation(segment) * np.outer(own.sd, own.sd)
    values = rng.multivariate_normal(own.mean, covariance, shoppers).clip(0)
    values *= rng.random(values.shape) < own.relevance
    tiers = sum(ancillary.tier is not None for ancillary in market.ancillaries)  # they come first
    values[:, :tiers] = np.maximum.accumulate(values[:, :tiers], axis=1)

    groups, baskets = {a.name: a.group or a.name for a in market.ancillaries}, []
    for size in range(2 if market.max_bundles is None else len(prices) + 1):
        for basket in combinations(sorted(prices), size):
            touched = [groups[name] for offer in basket for name in offer.split("+")]
            if len(set(touched)) == len(touched) and sum("+" in offer for offer in basket) <= 1:
                baskets.append([offer in basket for offer in prices])
    baskets = np.array(baskets)
    held = holds(market, prices)
    doubts = rng.normal(0, DOUBT * held @ own.mean, (shoppers, len(prices))) * (
        held.sum(axis=1) > 1
    )
    surplus = (values @ held.T + doubts - [*prices.values()]) @ baskets.T
    return baskets[surplus.argmax(axis=1)]


def random_model(seed, requests=1e4, pages=4, correlated=True, **settings):
    """Tiers and correlations are common, and one market in four has list pages."""
    market = seeded_market(seed, ancillaries=5, segments=1)
    own = replace(market.segments[0], relevance=np.clip(market.segments[0].relevance, 0.05, 0.95))
    own = own if correlated else replace(own, correlations={})
    market = replace(market, segments=[own], exit_probability=0.3, **settings)
    table = simulate(market, pages, shoppers="market", spread=0.4, seed=seed)
    singles = [(0, name, 20 + 6 * k, 0) for k, name in enumerate(market.catalogue)]
    extra = columns(*singles) | {"segment": ["s0"] * len(singles)}
    table = {name: np.append(table[name], extra[name]) for name in table}
    return market, *model_of(market, table, requests)


@pytest.mark.parametrize("seed", range(8))
def test_walkers_chances_solve_the_papers_equations(seed):
    market, model, x, log = random_model(seed, comparers=0)
    found = likelihood(model, x).chances

    for segment, prices, rows in pages_of(model, log):
        expected = by_the_paper(market, segment, prices)
        np.testing.assert_allclose(found.bought[rows], expected, rtol=1e-7, atol=1e-12)


@pytest.mark.parametrize("requests", [100, 1e4], ids=["by thresholds", "by counting"])
@pytest.mark.parametrize("seed", range(8))
def test_comparers_chances_match_enumerated_baskets(seed, requests):
    market, model, x, log = random_model(seed, requests, comparers=1)
    found, alone = (likelihood(model, x, alone=alone).chances for alone in (False, True))

    for page, (segment, prices, rows) in enumerate(pages_of(model, log)):
        bought = by_enumeration(market, segment, prices)
        only = bought & (bought.sum(axis=1, keepdims=True) == 1)
        paid = bought @ [*prices.values()]
        assert found.nothing[page] == pytest.approx(1 - bought.any(axis=1).mean(), abs=0.025)
        assert found.bought[rows] == pytest.approx(bought.mean(axis=0), abs=0.025)
        assert alone.bought[rows] == pytest.approx(only.mean(axis=0), abs=0.025)
        assert found.variance[page] == pytest.approx(paid.var(), rel=0.15, abs=3)


@pytest.mark.parametrize("seed", range(4))
def test_attention_likeness_and_appeal_mean_what_they_mean_in_pricing(seed):
    market, _, _, log = random_model(seed, comparers=0.7, bundle_attention=0.6, likeness=0.4)
    bundles = [offer for offer in market.offers() if "+" in offer]
    appeals = dict(
        zip(bundles, np.random.default_rng(seed).normal(0, 3, len(bundles)), strict=True)
    )
    own = replace(market.segments[0], appeals=appeals, appeal_sds=dict.fromkeys(bundles, 4))
    market = replace(market, segments=[own])
    model, x, log = model_of(market, simulate(market, 12, shoppers="market", seed=seed))
    found = likelihood(model, x).chances

    for _, prices, rows in pages_of(model, log):
        priced = mccm.evaluate(market, prices, "s0").probabilities
        by_parts = {frozenset(offer.split("+")): chance for offer, chance in priced.items()}
        expected = [by_parts[frozenset(offer.split("+"))] for offer in prices]
        assert found.bought[rows] == pytest.approx(expected, abs=0.01)


def with_expected_sales(model, x):
    """The model of pages that sold just what is expected at `x`."""
    counts, found = model.counts, likelihood(model, x).chances
    alone = likelihood(model, x, alone=True).chances.bought
    baskets = (1 - found.nothing - counts.per_page(alone)) * counts.a_la_carte
    sales = {
        "nothing": found.nothing,
        "baskets": baskets,
        "alone": found.bought,
        "in_basket": 0 * alone,
    }
    return replace(
        model, counts=counts._replace(**{k: v * counts.requests[0] for k, v in sales.items()})
    )


@pytest.mark.parametrize("comparers", [0, 0.7])
@pytest.mark.parametrize("seed", range(4))
@pytest.mark.slow
def test_the_information_says_how_the_gradient_moves_with_each_kind_of_parameter(seed, comparers):
    settings = {"comparers": comparers, "bundle_attention": 0.6, "likeness": 0.3}
    _, model, x, _ = random_model(seed, 4000, pages=10, correlated=not comparers, **settings)
    information, rng = likelihood(model, x).information[0], np.random.default_rng(seed)

    for kind, size in enumerate([0.03, 0.1, 0.15, 0.3, 0.3, 0.3, 0.4, 0.02]):
        step = size * rng.choice([-1, 1], x.size) * (model.space.kind == kind)
        ahead, behind = (likelihood(with_expected_sales(model, x + s), x) for s in (step, -step))
        change = (ahead.gradient - behind.gradient)[0] / 2
        expected = step @ information @ step
        assert step @ change == pytest.approx(expected, rel=0.2 if comparers else 0.01, abs=0.5)


def test_the_information_is_the_variance_of_the_gradient_over_baskets():
    truth, rng = shoppers.market("plain", 0), np.random.default_rng(0)
    offers, prices = np.append(truth.singles, [3, 21]), np.append(truth.today, [42, 60])
    names = [offer_name(offer, shoppers.NAMES) for offer in offers.tolist()]
    own = mccm.Segment("all", mean=truth.mean, sd=truth.sd, relevance=truth.relevance)
    market = mccm.Market([mccm.Ancillary(name) for name in shoppers.NAMES], [own], max_bundles=2)
    model, x, _ = model_of(market, columns(*zip([1] * 8, names, prices, [0] * 8, strict=True)), 60)
    order = [[*prices].index(price) for price in model.counts.price]
    gradients = []
    for _ in range(400):
        bought = truth.shop(offers, prices, 60, rng)[:, order]
        sizes, none = bought.sum(axis=1, keepdims=True), np.zeros(8)
        sales = {"nothing": (sizes == 0).sum(0) * 1.0, "baskets": (sizes > 1).sum(0) * 1.0}
        counts = model.counts._replace(alone=bought.sum(0) * 1.0, in_basket=none, **sales)
        found = likelihood(replace(model, counts=counts), x)
        gradients.append(found.gradient[0, :18])

    ratios = np.var(gradients, axis=0) / np.diag(found.information[0])[:18]
    assert 0.7 < ratios.mean() < 1.05 and ratios.max() < 1.3


def test_a_sale_far_in_the_tail_has_no_pull():
    table = columns((1, "bag", 1000.0, 1)) | {"segment": ["leisure"]}
    model, x, _ = model_of(replace(TRUE_MARKET, comparers=0.5), table, requests=1)

    assert np.abs(likelihood(model, x).gradient).max() < 0.01
