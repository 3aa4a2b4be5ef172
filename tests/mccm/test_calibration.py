"""Valuations from prices and take rates, against simulated shoppers who share no code with them."""

from dataclasses import replace

import numpy as np
import pytest
from pytest import approx
from scipy.special import ndtr, ndtri
from scipy.stats import norm, qmc

import mccm
from mccm import Ancillary, InputError, Market, Segment
from mccm.batch import NO_GROUP
from mccm.calibration import Singles, calibrate, describe_assumption, is_a_guess
from mccm.calibration.singles import derive_singles
from mccm.market import Bundle
from tests.support.baskets import take_rates, todays_prices

BLANK = np.nan
POINTS = qmc.Sobol(8, rng=0).random(2**16)
NORMALS = ndtri(POINTS[:, 4:])


def derive(price, take_rate, correlations=None, **columns):
    """One audience whose ancillaries are the tiers of one group, unless `columns` differ."""
    defaults = {"audience": 0, "group": 0, "tier": np.arange(len(price)) + 1, "cost": 0.0}
    defaults |= {"sold": True, "likeness": 0.0, "bundle_attention": 1.0}
    blanks = dict.fromkeys(["elasticity", "mean", "sd", "relevance"], BLANK)
    columns = defaults | blanks | {"price": price, "take_rate": take_rate} | columns
    full = {name: np.broadcast_to(values, len(price)) for name, values in columns.items()}
    return derive_singles(Singles(**full), correlations)


def simulated_take_rates(found, price, tiered=True, correlation=None):
    """What comparers buy of one group, whose members are in order of tier."""
    size = len(price)
    spread = NORMALS[:, :size]
    if correlation is not None:
        spread = spread @ np.linalg.cholesky(correlation + 1e-12 * np.eye(size)).T
    values = (POINTS[:, :size] < found.relevance) * (found.mean + found.sd * spread).clip(0)
    if tiered:
        values = np.maximum.accumulate(values, axis=1)
    surplus = values - np.nan_to_num(price, nan=np.inf)
    buyers = surplus.max(axis=1) > 0
    return np.bincount(surplus.argmax(axis=1)[buyers], minlength=size) / len(values)


def integrated_take_rates(found, price):
    """The same for independent values and rising prices, precise enough to differentiate."""
    surplus = np.linspace(0, (found.mean + 7 * found.sd).max(), 20_001)[:, None]
    below = 1 - found.relevance * ndtr((found.mean - price - surplus) / found.sd)
    middle = (below[1:] + below[:-1]) / 2
    return (np.diff(below, axis=0) * middle.prod(axis=1, keepdims=True) / middle).sum(axis=0)


def random_group(seed, total=None):
    rng = np.random.default_rng(seed)
    size = rng.integers(2, 5)
    price = 5 * np.cumprod(rng.uniform(1.05, 2.2, size))
    take_rate = rng.dirichlet(np.full(size, 2)) * (total or rng.uniform(0.05, 0.9))
    return price, take_rate, price * rng.uniform(0, 0.4, size)


def test_an_ancillary_alone_has_its_take_rate_and_elasticity():
    rng = np.random.default_rng(0)
    price, take_rate = 10 ** rng.uniform(-1, 6, 2000), rng.uniform(1e-4, 0.998, 2000)
    elasticity = 10 ** rng.uniform(-1.5, 2, 2000)
    signed = elasticity * rng.choice([-1, 1], 2000)
    found = derive(price, take_rate, group=NO_GROUP, tier=0, elasticity=signed)
    value = norm(found.mean, found.sd)
    assert found.relevance * value.sf(price) == approx(take_rate)
    assert price * value.pdf(price) / value.sf(price) == approx(elasticity)
    assert found.elasticity == approx(elasticity)
    everyone = found.relevance == 1
    assert 100 < everyone.sum() < 1900
    assert (found.sd / found.mean)[~everyone] == approx(0.3, rel=1e-4)
    assert (found.sd / found.mean)[everyone].max() < 0.3001
    assert found.relevance.max() == 1


def test_without_an_elasticity_todays_price_is_the_myopic_one():
    catalogue = [
        Ancillary("bag", cost=4, current_price=35),
        Ancillary("seat", current_price=9),
        Ancillary("meal", cost=9.5, current_price=10),
    ]
    segment = calibrate(catalogue, {"bag": 0.2, "seat": 0.9, "meal": 0.06})
    prices = mccm.myopic_prices(Market(catalogue, [segment]), ["bag", "seat", "meal"])
    assert prices == approx({"bag": 35, "seat": 9, "meal": 10})


@pytest.mark.parametrize("total", [None, 0.97, 1.0])
def test_groups_reproduce_their_take_rates(total):
    for seed in range(8):
        price, take_rate, cost = random_group(seed, total)
        tiered = seed % 3 > 0
        price = price if tiered else price[::-1]
        found = derive(
            price,
            take_rate,
            cost=cost if tiered else 0.0,
            tier=(np.arange(len(price)) + 1) * tiered,
            elasticity=[BLANK if seed % 2 else 2.5, *[BLANK] * (len(price) - 1)],
        )
        assert not found.refusals
        assert simulated_take_rates(found, price, tiered) == approx(take_rate, abs=0.002), seed


@pytest.mark.parametrize("seed", range(6))
def test_todays_prices_are_the_best_ones_for_a_group(seed):
    price, take_rate, cost = random_group(seed)
    found = derive(price, take_rate, cost=cost)
    today = take_rate @ (price - cost)
    for move in np.random.default_rng(seed).normal(0, 0.01, (6, len(price))):
        for moved in (price * (1 + move), price * (1 - move)):
            assert integrated_take_rates(found, moved) @ (moved - cost) < today * 1.00002


def test_a_stated_elasticity_holds_within_the_group():
    price, stated = np.array([20.0, 35, 58]), [1.2, 2.0, 3.0]
    found = derive(price, [0.16, 0.2, 0.03], elasticity=stated)
    for k, step in enumerate(np.eye(3) * 1e-3):
        up, down = (integrated_take_rates(found, price * np.exp(s))[k] for s in (step, -step))
        assert np.log(down / up) / 2e-3 == approx(stated[k], rel=0.005)
    assert found.elasticity == approx(stated, rel=0.002)


@pytest.mark.parametrize("stated_price", [20.0, 50.0, BLANK], ids=["cheaper", "dearer", "unpriced"])
def test_a_stated_lower_tier_competes_or_feeds_the_derived_ones(stated_price):
    price = np.array([stated_price, 35, 58])
    stated = {"mean": 34.0, "sd": 2.0, "relevance": 0.3}
    found = derive(price, [0.9, 0.2, 0.05], **{k: [v, BLANK, BLANK] for k, v in stated.items()})
    assert simulated_take_rates(found, price)[1:] == approx([0.2, 0.05], abs=0.002)
    assert (found.mean[0], found.sd[0], found.relevance[0], found.assumption[0]) == (34, 2, 0.3, 0)


@pytest.mark.parametrize(
    "pairs", [(0.6, 0.3, 0.5), (-0.5, 0.0, 0.4), pytest.param((1, 1, 1), marks=pytest.mark.slow)]
)
def test_correlated_tiers_reproduce_their_take_rates(pairs):
    price, take_rate = np.array([20.0, 30, 42]), [0.35, 0.3, 0.15]
    matrix = np.eye(3)
    matrix[[0, 0, 1], [1, 2, 2]] = matrix[[1, 2, 2], [0, 0, 1]] = pairs
    aware = derive(price, take_rate, correlations=([0, 2, 1], [1, 0, 2], pairs))
    assert simulated_take_rates(aware, price, True, matrix) == approx(take_rate, abs=0.002)
    unaware = derive(price, take_rate)
    assert simulated_take_rates(unaware, price, True, matrix) != approx(take_rate, abs=0.004)


@pytest.mark.parametrize(
    ("price", "cost", "take_rate", "words"),
    [
        ([5.0], 6.0, [0.3], "does not cover the cost"),
        ([6.0], 6.0, [0.3], "does not cover the cost"),
        ([0.0], 0.0, [1.0], "free today"),
        ([0.0], 4.0, [0.6], "free today"),
        ([9.0], 1.0, [0.0], "read as 0.05%"),
        ([9.0], 1.0, [1.0], "relevant to everyone"),
        ([0.0, 19.0], 0.0, [0.92, 0.08], "free today"),
        ([36.0, 35.0], 2.0, [0.0, 0.3], "read as 0.05%"),
    ],
)
def test_figures_that_say_little_get_a_valuation_and_a_warning(price, cost, take_rate, words):
    found = derive(price, take_rate, cost=cost)
    assert simulated_take_rates(found, price) == approx(take_rate, abs=0.002)
    assert is_a_guess(found.assumption[0])
    assert words in describe_assumption(found.assumption[0])
    assert 0 < found.mean[0] < 1.4 * max(price[0], cost, 0.01)


def test_ordinary_figures_get_no_warning():
    found = derive([20.0, 35.0], [0.2, 0.2], elasticity=[BLANK, -2])
    assert not any(map(is_a_guess, found.assumption))
    first, second = map(describe_assumption, found.assumption)
    assert first.startswith("Today's price is taken to be the best")
    assert second.startswith("Its elasticity was stated. The sd is taken to be 30%")


@pytest.mark.parametrize(
    ("columns", "rows", "column", "words"),
    [
        ({"take_rate": [0.6, 0.45]}, (0, 1), "take_rate", "add up to 105%"),
        ({"price": [35.99, 34.99]}, (0, 1), "current_price", "35.99 and a higher one 34.99"),
        ({"price": [35.0, 35.0]}, (0, 1), "current_price", "nobody would choose it"),
        ({"price": [20.0, BLANK]}, (1,), "current_price", "needs today's price"),
        ({"take_rate": [BLANK, 0.2]}, (0,), "take_rate", "needs a take rate"),
        ({"take_rate": [0.2, 20]}, (1,), "take_rate", "from 0 to 100%"),
        ({"elasticity": [0, 1]}, (0,), "elasticity", "elasticity of 0"),
        ({"price": [20.0, 9e8]}, (1,), "elasticity", "above 1,000,000,000"),
        (
            {"price": [BLANK, 35], "mean": [60, BLANK], "sd": [5, BLANK], "relevance": [1, BLANK]},
            (1, 0),
            "take_rate",
            "no valuation gives a take rate of 20%",
        ),
    ],
)
def test_what_cannot_be_is_refused(columns, rows, column, words):
    found = derive(**{"price": [20.0, 35.0], "take_rate": [0.2, 0.2]} | columns)
    (refusal,) = found.refusals
    assert (refusal.rows, refusal.column) == (rows, column)
    assert words in refusal.reason
    assert np.isnan(found.mean[1])


def test_a_row_gets_the_same_valuation_beside_any_others():
    groups = [random_group(seed % 25) for seed in range(30)] + [([9.0, 8.0], [0.2, 0.2], [0, 0])]
    price, take_rate, cost = map(np.concatenate, zip(*groups, strict=True))
    audience = np.repeat(np.arange(len(groups)), [len(own[0]) for own in groups])
    order = np.argsort(np.arange(len(price)) - np.searchsorted(audience, audience), kind="stable")
    together = derive(price[order], take_rate[order], cost=cost[order], audience=audience[order])
    alone = [derive(price, take_rate, cost=cost) for price, take_rate, cost in groups]
    for name in ("mean", "sd", "relevance", "elasticity", "assumption"):
        expected = np.concatenate([getattr(own, name) for own in alone])[order]
        np.testing.assert_array_equal(getattr(together, name), expected)
    assert len(together.refusals) == 1


def test_a_notebook_is_told_what_is_wrong_by_name():
    small = Ancillary("bag10", group="bag", tier=1, current_price=36)
    large = replace(small, name="bag20", tier=2, current_price=35)
    for rates, words in [
        ({"bag10": 0.1, "bag20": 0.2}, "ancillary 'bag10', current_price: this tier costs 36"),
        ({"bag10": 0.1}, "ancillary 'bag20': give it a current_price and a take rate"),
        ({"bag": 0.1}, "'bag' is not an ancillary"),
    ]:
        with pytest.raises(InputError, match=words):
            calibrate([small, large], rates)


# Likeness, tax and the airline's own bundles.

SMALL = Ancillary("small", cost=2, group="bag", tier=1, current_price=20)
LARGE = Ancillary("large", cost=3, group="bag", tier=2, current_price=30)
SEAT, MEAL = Ancillary("seat", current_price=10), Ancillary("meal", cost=3, current_price=9)
CATALOGUE = [SMALL, LARGE, SEAT, MEAL]
RATES = {"small": 0.2, "large": 0.15, "seat": 0.3, "meal": 0.1}
PLUS = Bundle("small+seat", current_price=26)


def sold_today(ancillaries, rates, correlations=None, **settings):
    """The market that these take rates give, and the take rates that its shoppers then have."""
    segment = calibrate(ancillaries, rates, correlations=correlations, **settings)
    market = Market(ancillaries, [segment], max_bundles=3, **settings)
    found = take_rates(market, segment, todays_prices(market))
    return market, {offer: found[offer] for offer in rates}


def random_airline(seed):
    """Today's page, and the take rates of shoppers whom calibration does not know."""
    rng = np.random.default_rng(seed)
    prices = np.append(rng.integers([15, 31], [30, 45]), rng.integers(5, 25, 4))
    ancillaries = [
        Ancillary(f"a{k}", cost=rng.uniform(0, 0.3) * p, current_price=p)
        for k, p in enumerate(prices.tolist())
    ]
    ancillaries[:2] = [replace(a, group="bag", tier=k + 1) for k, a in enumerate(ancillaries[:2])]
    bundles = {
        "+".join(f"a{k}" for k in parts): round(prices[parts].sum() * rng.uniform(0.7, 0.95))
        for parts in (np.sort(rng.choice(5, size, replace=False)) for size in (2, 3, 4))
        if parts[1] != 1
    }
    truth = Segment(
        "all",
        mean=prices * rng.uniform(0.9, 1.4, 6),
        sd=prices * rng.uniform(0.2, 0.5, 6),
        relevance=rng.uniform(0.1, 0.7, 6),
        appeals={offer: price * rng.uniform(-0.1, 0.2) for offer, price in bundles.items()},
        appeal_sds={offer: price * 0.05 for offer, price in bundles.items()},
    )
    settings = {
        "bundles": [Bundle(offer, current_price=price) for offer, price in bundles.items()],
        "bundle_attention": rng.choice([0.5, 0.75, 1]),
        "likeness": rng.choice([0, 0.25, 0.6]),
    }
    market = Market(ancillaries, [truth], **settings)
    rates = take_rates(market, truth, todays_prices(market), shoppers=1 << 13, seed=1)
    del rates[None]
    return ancillaries, rates, settings


@pytest.mark.parametrize(
    "seed", [*range(4), *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(4, 19))]
)
def test_singles_and_bundles_get_their_take_rates_together(seed):
    ancillaries, rates, settings = random_airline(seed)
    assert sold_today(ancillaries, rates, **settings)[1] == approx(rates, abs=0.005)


def test_a_take_rate_that_is_only_nearly_met_is_named():
    ancillaries, rates, settings = random_airline(19)  # all who look and want a1 take its bundle
    with pytest.warns(UserWarning, match=r"^bundle 'a1\+a4', take_rate: no appeal gives"):
        found = sold_today(ancillaries, rates, **settings)[1]
    assert 0.003 < rates.pop("a1+a4") - found.pop("a1+a4") < 0.02
    assert found == approx(rates, abs=0.005)


@pytest.mark.parametrize("likeness", [0.25, 0.6, 0.9])
@pytest.mark.parametrize("pair", [None, ("small", "large"), ("large", "seat")])
def test_tiers_get_their_take_rates_from_shoppers_who_are_alike(likeness, pair):
    correlations = {pair: 0.5} if pair else None
    market, found = sold_today(CATALOGUE, RATES, correlations, likeness=likeness)
    assert found == approx(RATES, abs=0.002)
    unaware = calibrate(CATALOGUE, RATES, correlations=correlations)
    assert take_rates(market, unaware, todays_prices(market))["small"] < RATES["small"] - 0.005


def test_todays_tier_prices_are_still_the_best_with_likeness_and_tax():
    market, _ = sold_today(CATALOGUE, RATES, likeness=0.5, tax_rate=0.2)
    best = mccm.best_set(replace(market, max_bundles=0))
    assert best.prices == approx(todays_prices(market), rel=0.02)


def test_correlations_hold_beside_a_bundle():
    rates = RATES | {"small+seat": 0.12}
    found = sold_today(CATALOGUE, rates, {("small", "seat"): -0.6}, bundles=[PLUS], likeness=0.3)[1]
    assert found == approx(rates, abs=0.005)


def test_a_second_bundle_without_a_take_rate_has_no_appeal_and_still_takes_buyers():
    rates, other = RATES | {"small+seat": 0.1}, Bundle("large+seat", current_price=39)
    market, found = sold_today(CATALOGUE, rates, bundles=[PLUS, other], bundle_attention=0.6)
    assert found == approx(rates, abs=0.005)
    assert [*market.segments[0].appeals] == [*market.segments[0].appeal_sds] == ["small+seat"]
    alone = calibrate(CATALOGUE, RATES)
    assert market.segments[0].relevance[2] > alone.relevance[2] + 0.05
    assert market.segments[0].relevance[3] == alone.relevance[3]


def test_bundles_without_take_rates_change_nothing():
    named = [PLUS, Bundle("seat+meal")]
    assert calibrate(CATALOGUE, RATES, bundles=named) == calibrate(CATALOGUE, RATES)


def test_a_stated_elasticity_is_that_of_a_page_without_bundles():
    rates, stated = RATES | {"seat + small": 0.12}, {"small": 2.0, "seat": 1.5}
    segment = calibrate(CATALOGUE, rates, elasticities=stated, bundles=[PLUS])
    market = Market(CATALOGUE, [segment], max_bundles=0)
    for name, elasticity in stated.items():
        down, up = (
            take_rates(market, segment, (today := todays_prices(market)) | {name: today[name] * f})
            for f in (np.exp(-0.03), np.exp(0.03))
        )
        assert np.log(down[name] / up[name]) / 0.06 == approx(elasticity, rel=0.05)


@pytest.mark.parametrize(
    ("rates", "settings", "words"),
    [
        ({"small+seat": 0.3}, {"bundle_attention": 0.25}, "'small\\+seat'.* only 25% look at"),
        ({"small+seat": 0.6, "seat+meal": 0.5}, {}, "110%, but a shopper buys at most one bundle"),
        ({"small+seat": 0.68}, {}, "'small'.* 35% buy it alone and 68% in a bundle"),
        ({"large+meal": 0.1}, {}, "Give it a current_price in `bundles`"),
    ],
)
def test_take_rates_that_cannot_be_are_refused(rates, settings, words):
    bundles = [PLUS, Bundle("seat+meal", current_price=17)]
    with pytest.raises(InputError, match=words):
        calibrate(CATALOGUE, RATES | rates, bundles=bundles, **settings)


def test_a_take_rate_that_no_valuation_gives_is_named():
    with pytest.raises(InputError, match=r"'seat', take_rate: no valuation gives .* 30%"):
        cheaper_than_a_seat = Bundle("seat+meal", current_price=5)
        calibrate(CATALOGUE, RATES | {"small+seat": 0.1}, bundles=[PLUS, cheaper_than_a_seat])
