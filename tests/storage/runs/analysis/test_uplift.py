from decimal import Decimal

import pytest

from storage.runs.analysis.uplift import price_tests, uplift
from tests.support.runs import at_price, context, write_run


def test_uplift_is_weighted_by_shoppers_and_never_crosses_currencies(tmp_path):
    def earning(amount):
        return [{"seat": str(Decimal(amount) * 8)}]

    lists = {"solo": earning(4), "pair": earning(8), "*": earning(5), ("*", "bag"): earning(99)}
    network = {
        "a": context(lists, volume=30.0, weights={"solo": 0.75, "pair": 0.25}),
        "b": context({}, volume=10.0),
        "c": context({"solo": earning(600), "*": earning(500)}, currency="JPY"),
    }
    found = {(u.currency, u.segment): u for u in uplift(write_run(tmp_path, network))}
    assert {key: u.expected_revenue for key, u in found.items()} == pytest.approx(
        {("JPY", None): 600, ("JPY", "solo"): 600, ("JPY", "*"): 500}
        | {("USD", None): 30 * 5 / 40, ("USD", "pair"): 8, ("USD", "solo"): 22.5 * 4 / 32.5}
        | {("USD", "*"): 30 * 5 / 40}
    )
    assert (found["USD", "*"].over_baseline, found["USD", "*"].over_full_menu) == (0.25, 1.5)


def test_uplift_over_todays_prices_covers_only_the_contexts_that_have_them(tmp_path):
    contexts = {
        "a": at_price("28", volume=3.0, figures={"current_revenue": 2.5}),
        "b": at_price("84", volume=5.0),
        "c": at_price("20", currency="EUR"),
    }
    euros, *_, dollars = uplift(write_run(tmp_path, contexts))
    assert (euros.current_shoppers, euros.current_revenue, euros.over_current) == (0, None, None)
    assert (dollars.shoppers, dollars.current_shoppers) == (8, 3)
    assert (dollars.current_revenue, dollars.new_revenue) == (2.5, 3.0)
    assert dollars.over_current == dollars.gain.uplift == pytest.approx(0.2)
    assert (dollars.gain.over, euros.gain.over) == ("today", "a_la_carte")
    assert euros.gain.uplift == euros.over_full_menu


def test_a_price_test_costs_what_its_shoppers_would_have_spent_on_the_best_page(tmp_path):
    arms = {"control": (0.2, {"bag": "12", "seat": "8"}), "explore-1": (0.1, {"bag": "24"})}
    contexts = {
        "a": at_price("28", volume=3.0, arms=arms),  # earns 3, and its arms 2 and 2.5
        "b": at_price("84"),  # earns 10
        "c": at_price("20", currency="EUR"),
    }
    tests = price_tests(write_run(tmp_path, contexts))
    assert [(test.currency, test.segment) for test in tests] == [
        ("USD", segment) for segment in (None, "solo", "*")
    ]
    for test in tests:
        assert (test.control_share, test.explore_share) == pytest.approx((0.15, 0.075))
        assert test.cost == pytest.approx(0.75 * (0.2 * 1 + 0.1 * 0.5))
        assert test.cost_share == pytest.approx(test.cost / 4.75)
    assert price_tests(write_run(tmp_path, {"b": contexts["b"]})) == []
