from dataclasses import replace
from decimal import Decimal

import pytest

import mccm
from mccm import Ancillary, InputError, Rule
from mccm.study import study_market
from mccm.study.menus import cheapest_splits
from mccm.study.own_prices import breaches, own_menus

PAPER = mccm.paper_market()
SINGLES = {"bag": 5, "seat": 9, "meal": 8}
TIERED = [
    Ancillary("bag", current_price=10),
    *(Ancillary(name, group="g", tier=tier) for name, tier in [("seat", 1), ("meal", 2)]),
]


@pytest.mark.slow
def test_the_papers_segmented_prices_earn_its_revenue_as_ones_own():
    bundles = {"seat+bag": 28.25, "bag+meal": 28.25, "seat+meal": 35.09, "bag+seat+meal": 42.43}
    prices = {"business": {"seat": Decimal("17.19"), "meal + seat": 32.41}, "*": bundles}
    scenarios = study_market(PAPER, prices=prices, shoppers=2000).scenarios
    own = scenarios["OWN"]
    assert own.by_segment == pytest.approx({"leisure": 23.09, "business": 12.37}, abs=0.006)
    assert (own.rules, own.stress) == ("met", scenarios["SS"].stress)


@pytest.mark.parametrize(
    ("changes", "prices", "breach"),
    [
        ({}, {"bag": 5, "seat": 9, "bag+seat": 14.01}, "bag+seat costs more than its parts"),
        ({}, {"bag": 5, "bag+seat": 4.99}, "bag+seat costs less than bag, which it holds"),
        ({}, {"bag": 5.005}, "bag at 5.005 is not a price point"),
        ({"price_step": 5, "price_ending": 4.99}, {"bag": 10}, "bag at 10 is not a price point"),
        ({"max_offers": 1}, {"bag": 5, "seat": 9}, "2 offers are more than max_offers, 1"),
        ({"max_bundles": 1}, {"bag": 5, "seat": 9}, "meal is not on sale alone"),
        (
            {"max_bundles": 0},
            SINGLES | {"bag+seat": 12},
            "the page has more bundles than max_bundles, 0",
        ),
        (
            {"ancillaries": TIERED},
            {"seat": 9, "bag+meal": 8},
            "bag+meal costs less than seat, which it covers tier for tier",
        ),
        (
            {"ancillaries": TIERED, "max_from_current": 0.2},
            {"bag": 7.99},
            "bag is more than 20% from today's price, 10",
        ),
        ({"rules": [Rule("seat", show="always")]}, {"bag": 5}, "seat must always be shown"),
        ({"rules": [Rule("bag", show="never")]}, {"bag": 5}, "bag must never be shown"),
        ({"rules": [Rule("bag", min_price=6)]}, {"bag": 5}, "bag is below its min_price, 6"),
        ({"rules": [Rule("bag", max_price=4)]}, {"bag": 5}, "bag is above its max_price, 4"),
        (
            {"ancillaries": [Ancillary(name, group="g") for name in PAPER.catalogue]},
            {"bag+seat": 5},
            "bag+seat holds an ancillary that is not sold, or two of one group",
        ),
        (
            {"ancillaries": [Ancillary("bag", sold=False), *PAPER.ancillaries[1:]]},
            {"bag": 5},
            "bag holds an ancillary that is not sold, or two of one group",
        ),
    ],
)
def test_each_broken_rule_is_named(changes, prices, breach):
    assert breaches(replace(PAPER, **changes), prices) == [breach]


def test_floating_point_error_breaks_no_rule():
    assert breaches(PAPER, {"bag": 0.1, "seat": 0.7, "bag+seat": 0.8}) == []


def test_a_split_is_the_cheapest_partition_into_shown_offers():
    prices = {"bag": 5, "seat": 9, "meal": 8, "bag+seat": 11, "seat+meal": 20, "bag+seat+meal": 1}
    assert cheapest_splits(PAPER.catalogue, prices) == {
        "bag+seat": 14,
        "seat+meal": 17,
        "bag+seat+meal": 19,
    }
    assert (
        cheapest_splits(PAPER.catalogue, {"bag+seat": 1, "seat+meal": 1, "bag+seat+meal": 9}) == {}
    )


@pytest.mark.parametrize(
    ("prices", "message"),
    [
        ({}, "has 0 offers"),
        ({"wifi": 5}, "'wifi' is not an ancillary"),
        ({"bag+seat": 5, "seat+bag": 6}, "has two prices"),
        ({"bag": -1}, "-1 is not a price"),
        ({"bag": float("nan")}, "nan is not a price"),
        ({"bag": "5"}, "'5' is not a price"),
        ({"crew": {"bag": 5}}, "'crew' is unknown"),
        ({"leisure": {"bag": 5}}, "'business' has no prices"),
    ],
)
def test_a_bad_list_is_refused(prices, message):
    with pytest.raises(InputError, match=message):
        own_menus(PAPER, prices)
