from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import norm

from mccm import Ancillary, Market, Segment, myopic_prices, paper_market
from mccm.study import study_market
from mccm.study.sales import Page
from mccm.study.stress import stress_test

BAG = Market(
    [Ancillary("bag", cost=4)],
    [
        Segment("few", mean=[30], sd=[8], relevance=[0.9], weight=1),
        Segment("many", mean=[20], sd=[5], relevance=[0.6], weight=3),
    ],
)


def stressed(market, a_la_carte, rival, shoppers, seed=0):
    lists = {name: Page(prices, "list") for name, prices in rival.items()}
    return stress_test(market, [{"*": Page(a_la_carte, "full_menu")}, lists], shoppers, seed)[1]


def bag_revenue(price):
    return (price - 4) * (0.25 * 0.9 * norm.sf(price, 30, 8) + 0.75 * 0.6 * norm.sf(price, 20, 5))


def test_revenue_is_net_of_cost_and_weighted_by_segment():
    found = stressed(BAG, {"bag": 18}, {"*": {"bag": 24}}, shoppers=205_000)
    assert found.revenue == pytest.approx(bag_revenue(24), abs=0.05)


@pytest.mark.slow
def test_the_interval_holds_the_true_uplift_19_times_in_20():
    truth = bag_revenue(24) / bag_revenue(18) - 1
    found = [stressed(BAG, {"bag": 18}, {"*": {"bag": 24}}, 1000, seed) for seed in range(400)]
    assert np.mean([s.low < truth < s.high for s in found]) == pytest.approx(0.95, abs=0.03)


def test_a_segment_sees_its_own_list_before_the_common_one():
    found = stressed(BAG, {"bag": 18}, {"few": {"bag": 1000}, "*": {"bag": 18}}, shoppers=1000)
    assert found.by_segment["few"] == 0 < found.by_segment["many"]


@pytest.mark.parametrize(
    "catalogue",
    [
        [Ancillary("bag", cost=1), Ancillary("seat"), Ancillary("meal", cost=5)],
        [Ancillary("bag"), Ancillary("seat", group="g"), Ancillary("meal", group="g")],
        [Ancillary("bag", sold=False), Ancillary("seat"), Ancillary("meal")],
    ],
)
def test_choosing_a_la_carte_is_choosing_from_the_full_menu_without_discounts(catalogue):
    market, singles = replace(paper_market(), ancillaries=catalogue), {"bag": 8, "seat": 15}
    singles["meal"] = 17
    menu = {offer: sum(map(singles.get, offer.split("+"))) for offer in market.offers()}
    sold = {name: price for name, price in singles.items() if name in menu}
    found = stressed(market, sold, {"*": menu}, shoppers=5000)
    assert [found.low, found.uplift, found.high] == pytest.approx([0, 0, 0], abs=1e-6)
    assert found.revenue > 10


@pytest.mark.parametrize("settings", [{}, {"max_bundles": 1}, {"comparers": 0.5}])
def test_a_la_carte_prices_score_nothing_against_themselves(settings):
    market = replace(paper_market(), keep=1, **settings)
    singles = myopic_prices(market, market.catalogue)
    found = study_market(market, prices=singles, shoppers=1000).scenarios["OWN"].stress
    assert [found.low, found.uplift, found.high] == pytest.approx([0, 0, 0], abs=1e-6)
