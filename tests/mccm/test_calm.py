"""The airline's own bundles, a night's step, the tested limits, and going back to today's page."""

from dataclasses import replace
from itertools import product

import numpy as np
import pytest

import mccm
from mccm.arms import price_arms
from mccm.audit import audit_prices
from mccm.batch import ALL_SEGMENTS, CONTROL, PricedBatch, pack
from mccm.conflicts import Kind, find_conflicts
from mccm.offers import offer_mask, offer_name
from mccm.retreat import retreat
from mccm.selection import price_batch
from mccm.subsets import take_markets, take_sets
from tests.support.anchors import anchored, best_of
from tests.support.long_search import Judge, revenue, seeded_market
from tests.support.random_markets import ruled_market, tiered_market

TODAY = {"bag": 30.0, "seat": 12.0, "meal": 9.0}
KINDS = {
    "à la carte": {"max_bundles": 2},
    "list for comparers": {"comparers": 1, "max_offers": 4},
    "list for walkers": {"max_offers": 4},
}
every_kind = pytest.mark.parametrize("kind", KINDS)


def airline(kind, worth=1.0, **fields):
    mean = worth * np.array([40, 15, 14])
    segment = mccm.Segment("all", mean=mean, sd=0.3 * mean, relevance=[0.7, 0.6, 0.5])
    catalogue = [mccm.Ancillary(name, cost=1, current_price=TODAY[name]) for name in TODAY]
    return mccm.Market(catalogue, [segment], **KINDS[kind] | fields)


def pages(priced, market, segment=ALL_SEGMENTS):
    """The prices of one market's pages when everything is available."""
    own = (priced[0]["segment"] == segment) & (priced[0]["unavailable"] == 0)
    lines = np.split(priced.offers, np.cumsum(priced[0]["set_size"]))
    names, unit = market.catalogue, 10**market.decimals
    return [
        {offer_name(int(line["offer"]), names): int(line["price"]) / unit for line in lines[row]}
        for row in np.flatnonzero(own)
    ]


def from_page(market, prices, **settings):
    page = best_of(price_batch(pack([market])))
    sets, lines = page.sets[-1:], np.zeros(len(prices), page.offers.dtype)
    sets["set_size"], lines["price"] = len(prices), [round(100 * p) for p in prices.values()]
    lines["offer"] = [offer_mask(offer, market.catalogue) for offer in prices]
    return anchored(pack([market]), PricedBatch(sets, lines), **settings)


def night(batch):
    """A batch's sets and arms, once the audit has passed them."""
    priced = price_batch(batch)
    arms = price_arms(batch, priced)
    priced, settings = retreat(batch, priced), batch.settings[arms.arms["market"]]
    is_control = arms.arms["arm"] == CONTROL
    shares = np.where(is_control, settings["control_share"], settings["explore_share"] / 8)
    assert audit_prices(batch, priced, arms, shares, np.zeros(len(batch.settings), bool)) == []
    return priced, arms


def best_page(batch, market):
    return pages(best_of(night(batch)[0]), market)[0]


@every_kind
def test_a_bundle_sold_today_is_on_every_page_and_in_the_control(kind):
    bundles = [mccm.Bundle("meal+seat", current_price=20), mccm.Bundle("bag+meal")]
    market = airline(kind, bundles=bundles, control_share=0.1, max_from_current=0.1)
    priced, arms = night(pack([market]))
    assert all(18 <= page["seat+meal"] <= 22 for page in pages(priced, market))
    assert pages(arms, market) == [TODAY | {"seat+meal": 20}]
    a_la_carte = replace(market, max_bundles=1, comparers=market.comparer_share)
    today = mccm.evaluate(a_la_carte, TODAY | {"seat+meal": 20})
    assert priced.sets["current_revenue"] == pytest.approx(today.revenue)

    banned = replace(market, rules=[mccm.Rule("seat+meal", show="never")])
    priced, arms = night(pack([banned]))
    assert not any("seat+meal" in page for page in pages(priced, market))
    assert pages(arms, market) == [TODAY | {"seat+meal": 20}]


@pytest.mark.parametrize("room", [{"max_bundles": 1}, {"max_offers": 1}])
def test_more_bundles_sold_today_than_a_page_holds_are_refused(room):
    bundles = [mccm.Bundle(offer, current_price=35) for offer in ("bag+seat", "bag+meal")]
    (conflict,) = find_conflicts(pack([airline("list for walkers", bundles=bundles, **room)]))
    assert (conflict.kind, conflict.offers) == (Kind.TOO_MANY_REQUIRED, (3, 5))
    assert "current_price" in conflict.reason


@every_kind
def test_prices_reach_the_best_ones_in_steps(kind):
    market = airline(kind, worth=1.7)
    page = dict(mccm.best_set(airline(kind)).prices)
    for number in range(6):
        before, page = page, best_page(from_page(market, page, min_gain=0), market)
        moves = [page[offer] / before[offer] - 1 for offer in page.keys() & before.keys()]
        assert max(np.abs(moves)) <= 0.15 + 1e-9
        assert number or max(moves) > 0.149
    assert mccm.evaluate(market, page).revenue > 0.997 * mccm.best_set(market).revenue


def test_the_step_has_the_best_prices_that_it_allows():
    market = airline("list for walkers", worth=1.2, price_step=1, max_offers=3)
    anchor, judge = {"bag": 30, "seat": 20, "bag+seat": 47}, Judge(market)
    steps = [range(int(np.ceil(0.85 * p)), int(1.15 * p) + 1) for p in anchor.values()]
    tables, allowed = judge.tables(256, 0), [dict(zip(anchor, p)) for p in product(*steps)]  # noqa: B905
    best = max(filter(judge.allows, allowed), key=lambda page: revenue(*judge.page(page), *tables))
    assert best_page(from_page(market, anchor, min_gain=10), market) == best


@every_kind
def test_offers_stay_unless_others_earn_min_gain_more(kind):
    market, anchor = airline(kind), TODAY | {"seat+meal": 19}
    free, kept = (
        best_of(night(from_page(market, anchor, min_gain=gain))[0]) for gain in (0.0, 10.0)
    )
    assert list(pages(kept, market)[0]) == list(anchor) != list(pages(free, market)[0])
    gain = free.sets["expected_revenue"][0] / kept.sets["expected_revenue"][0] - 1
    for min_gain, expected in ((0.99 * gain, free), (1.01 * gain, kept)):
        found = best_page(from_page(market, anchor, min_gain=min_gain), market)
        assert found == pages(expected, market)[0]


@every_kind
def test_rules_are_not_held_back_and_other_prices_still_are(kind):
    rules = [mccm.Rule("bag", show="always", min_price=50), mccm.Rule("seat+meal", show="never")]
    market, anchor = airline(kind, worth=2, rules=rules), TODAY | {"seat+meal": 19}
    page = best_page(from_page(market, anchor, min_gain=10), market)
    assert page == {"bag": 50, "seat": 13.8, "meal": 10.35}


def test_a_rule_moves_the_prices_that_logic_ties_to_it_and_no_others():
    bundles, rules = [mccm.Bundle("bag+seat", current_price=38)], [mccm.Rule("bag", min_price=50)]
    market = airline("à la carte", worth=2, bundles=bundles, rules=rules, max_bundles=1)
    page = best_page(from_page(market, TODAY | {"bag+seat": 38}), market)
    assert page == {"bag": 50, "seat": 13.8, "meal": 10.35, "bag+seat": 50}


@every_kind
@pytest.mark.parametrize("worth", [0.3, 3])
def test_limits_bound_singles_and_the_bundles_made_of_them(kind, worth):
    market = airline(kind, worth, explore_share=0.2)
    batch = pack([market])
    batch.ancillaries["lowest_price"] = [80 * price for price in TODAY.values()]
    batch.ancillaries["highest_price"] = [120 * price for price in TODAY.values()]
    priced, arms = night(batch)

    def is_tested(page):
        parts = {offer: [TODAY[name] for name in offer.split("+")] for offer in page}
        return all(0.8 * max(p) - 1e-9 <= page[o] <= 1.2 * sum(p) + 1e-9 for o, p in parts.items())

    assert all(map(is_tested, pages(priced, market)))
    assert not all(map(is_tested, pages(arms, market)))


def test_the_step_comes_before_the_limits():
    market = airline("à la carte", worth=2, max_bundles=0)
    batch = from_page(market, TODAY)
    batch.ancillaries["highest_price"][0] = 2000
    assert best_page(batch, market)["bag"] == 25.5


@every_kind
def test_ancillaries_kept_apart_are_bundled_only_by_the_airline(kind):
    def bundles(market, anchor):
        batch = from_page(market, anchor, min_gain=10) if anchor else pack([market])
        batch.ancillaries["apart"] = 0b110, 0b001, 0b001
        shown = {offer for page in pages(night(batch)[0], market) for offer in page}
        return {offer for offer in shown if offer.startswith("bag+")}

    assert any(offer.startswith("bag+") for offer in mccm.best_set(airline(kind)).prices)
    assert bundles(airline(kind), {}) == bundles(airline(kind), TODAY | {"bag+seat": 38}) == set()
    own = [mccm.Bundle("bag+meal", current_price=35)]
    assert bundles(airline(kind, bundles=own), {}) == {"bag+meal"}


def retreated(market):
    batch = pack([market])
    batch.settings["retreated"] = True
    return night(batch)


@every_kind
def test_a_retreat_sells_todays_page_and_goes_on_testing_the_models(kind):
    bundles = [mccm.Bundle("seat+meal", current_price=20)]
    market = airline(kind, 1.5, bundles=bundles, explore_share=0.2, control_share=0.1)
    priced, arms = retreated(market)
    today = TODAY | {"seat+meal": 20}
    assert pages(best_of(priced), market) == [today]
    assert all(page.items() <= today.items() for page in pages(priced, market))
    assert pages(arms, market) == pages(night(pack([market]))[1], market)


@pytest.mark.parametrize(
    ("fields", "expected"),
    [
        ({"rules": [mccm.Rule("bag", max_price=25)]}, TODAY | {"bag": 25}),
        ({"rules": [mccm.Rule("bag+seat", show="always")]}, TODAY | {"bag+seat": 42}),
        ({"rules": [mccm.Rule("seat", show="never")]}, {"bag": 30, "meal": 9}),
        ({"price_step": 5, "price_ending": 4.99}, {"bag": 29.99, "seat": 9.99, "meal": 9.99}),
        ({"max_offers": 2}, {"bag": 30, "seat": 12}),
    ],
)
def test_a_retreat_keeps_to_the_rules_that_todays_page_breaks(fields, expected):
    market = airline("list for walkers", **fields)
    assert pages(best_of(retreated(market)[0]), market) == [expected]


def test_without_todays_prices_there_is_no_retreat():
    market = replace(mccm.paper_market(), keep=1)
    assert pages(retreated(market)[0], market) == pages(price_batch(pack([market])), market)


def drifted(market, rng):
    def moved(segment):
        return replace(segment, mean=segment.mean * rng.lognormal(0, 0.3, len(segment.mean)))

    today = np.round(0.8 * np.array(market.segments[0].mean), market.decimals)
    catalogue = [replace(a, current_price=p) for a, p in zip(market.ancillaries, today)]  # noqa: B905
    segments = [moved(segment) for segment in market.segments]
    return replace(market, ancillaries=catalogue, segments=segments, explore_share=0.1)


def learned_batch(seeds):
    """Random markets of every kind whose values have moved since their anchors were priced."""
    rng, makers = np.random.default_rng(seeds[0]), (ruled_market, tiered_market, seeded_market)
    markets = [makers[seed % 3](seed // 3) for seed in seeds]
    before = best_of(price_batch(pack(markets)))
    before = take_sets(before, np.flatnonzero(rng.random(len(before.sets)) < 0.9))
    batch = anchored(pack(drifted(market, rng) for market in markets), before)
    batch.settings["min_gain"] = rng.choice([0.005, 0.05], len(markets))
    batch.settings["retreated"] = rng.random(len(markets)) < 0.2
    ancillaries = batch.ancillaries
    limited = rng.random(len(ancillaries)) < 0.4
    for name, share in (("lowest_price", 0.8), ("highest_price", 1.25)):
        ancillaries[name][limited] = share * ancillaries["current_price"][limited]
    return batch


@pytest.mark.parametrize("seeds", [range(18), pytest.param(range(18, 300), marks=pytest.mark.slow)])
def test_random_markets_pass_the_audit_and_do_not_depend_on_their_batch(seeds):
    batch = learned_batch(seeds)
    priced, _ = night(batch)
    for market in range(0, 18, 4):
        alone = take_markets(batch, np.array([market]))
        own = take_sets(priced, np.flatnonzero(priced.sets["market"] == market))
        assert retreat(alone, price_batch(alone)).offers.tolist() == own.offers.tolist()
