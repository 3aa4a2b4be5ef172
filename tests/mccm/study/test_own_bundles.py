"""A study of a page that already has bundles, with tax, attention, likeness and appeal."""

from dataclasses import replace
from functools import cache

import pytest
from pytest import approx

import mccm
from mccm import Ancillary, Market, Rule
from mccm.market import Bundle
from mccm.study import study_market
from mccm.study.gain import gain
from mccm.study.own_prices import breaches
from mccm.study.rule_costs import rule_costs
from mccm.study.shown import show_page
from tests.support.baskets import take_rates, todays_prices

COSTS = {"small": 2, "large": 4, "seat": 0, "meal": 3}
CATALOGUE = [
    Ancillary("small", cost=2, group="bag", tier=1, current_price=20),
    Ancillary("large", cost=4, group="bag", tier=2, current_price=35),
    Ancillary("seat", current_price=9),
    Ancillary("meal", cost=3, current_price=10),
]
SINGLES = {"small": 0.15, "large": 0.2, "seat": 0.3, "meal": 0.1}
RATES = SINGLES | {"small+meal": 0.06}
SETTINGS = {"bundle_attention": 0.75, "likeness": 0.25, "tax_rate": 0.2}
SETTINGS["bundles"] = [Bundle("meal + small", current_price=24)]
AIRLINE = Market(
    CATALOGUE, [mccm.calibrate(CATALOGUE, RATES, **SETTINGS)], max_bundles=1, **SETTINGS
)
TODAY = {a.name: a.current_price for a in CATALOGUE} | {"small+meal": 24}


@cache
def studied():
    return study_market(AIRLINE, prices=TODAY, shoppers=50_000)


def earned(prices):
    bought = take_rates(AIRLINE, AIRLINE.segments[0], prices)
    margins = {o: p / 1.2 - sum(map(COSTS.get, o.split("+"))) for o, p in prices.items()}
    return sum(bought[offer] * margin for offer, margin in margins.items())


def test_todays_page_has_the_bundle_and_earns_net_of_tax():
    study = studied()
    for revenue in (study.gain.baseline, *(study.scenarios[c].revenue for c in ("TODAY", "OWN"))):
        assert revenue == approx(earned(TODAY), rel=0.005)
    assert study.scenarios["TODAY"].stress.revenue == approx(earned(TODAY), rel=0.02)
    assert study.scenarios["TODAY"].rules == "met"
    (best,) = study.best_sets["all"]
    assert study.gain.revenue == approx(earned(best.prices), rel=0.005)
    assert study.scenarios["SR"].revenue == approx(study.gain.revenue)
    assert study.scenarios["SR"].over_baseline == approx(best.over_baseline, abs=0.002)


def test_a_rise_in_the_bundles_price_is_shown_as_a_rise():
    (line,) = studied().pages["all"].bundles
    assert line.baseline_price == 24 < line.price
    assert line.baseline_take_rate == approx(0.06, abs=0.003)


def test_a_new_bundle_is_compared_with_the_cheapest_way_today_and_one_that_went_is_listed():
    prices = {"small": 21, "seat": 9, "meal": 10, "small+seat+meal": 35}
    bought = dict.fromkeys(prices, 0.1)
    page = show_page(AIRLINE, "all", prices, bought, gain("today", 3, 2))
    found = [(line.offer, line.baseline_price, line.price) for line in page.bundles]
    assert found == [("small+seat+meal", 33, 35), ("small+meal", 24, None)]


def test_keeping_todays_bundle_has_a_cost_where_it_takes_a_better_ones_place():
    plain = replace(AIRLINE, segments=[mccm.calibrate(CATALOGUE, SINGLES)], likeness=0)
    costs = {cost.rule: cost.segmented for cost in rule_costs(plain)}
    free, kept = (mccm.best_set(own, "all") for own in (replace(plain, bundles=()), plain))
    assert "small+meal" not in free.prices
    assert costs["small+meal kept from today's page"] == approx(free.revenue - kept.revenue)


@pytest.mark.parametrize("case", ["less_sensitive", "more_sensitive", "less_attentive"])
def test_other_shoppers_still_earn_todays_page_about_the_same(case):
    other = studied().what_ifs[case]
    assert other.baseline == approx(studied().gain.baseline, rel=0.02)
    assert other.revenue != studied().gain.revenue


def test_bundles_gain_less_from_those_who_look_less_or_are_more_alike():
    catalogue = [replace(a, group=None, tier=None) for a in CATALOGUE[2:]]
    market = Market(
        catalogue, [mccm.calibrate(catalogue, {"seat": 0.5, "meal": 0.4})], max_bundles=1
    )
    study = study_market(market, shoppers=1000)
    assert study.what_ifs["more_alike"].uplift < study.gain.uplift
    assert study.what_ifs["less_attentive"].uplift < study.gain.uplift
    assert "more_alike" not in study_market(replace(market, max_bundles=0), shoppers=1000).what_ifs


def test_own_prices_must_keep_todays_bundle_and_stay_near_its_price():
    singles = todays_prices(replace(AIRLINE, bundles=()))
    assert breaches(AIRLINE, singles) == ["small+meal is sold today, so it must stay on the page"]
    assert breaches(replace(AIRLINE, rules=[Rule("small+meal", show="never")]), singles) == []
    assert breaches(replace(AIRLINE, max_from_current=0.1), singles | {"small+meal": 21}) == [
        "small+meal is more than 10% from today's price, 24"
    ]
