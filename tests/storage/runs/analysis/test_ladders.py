import pytest

from storage.runs.analysis.ladders import ladder_costs, missing_ladders
from storage.runs.analysis.sql import connect
from tests.support.runs import at_price, revenue, write_run


def missing(home, prices, *names):
    """`prices` are by the values of the attributes with these names."""
    contexts = {
        "-".join(values): at_price(str(price), attributes=dict(zip(names, values, strict=True)))
        for values, price in prices.items()
    }
    with connect(write_run(home, contexts)) as sql:
        return [
            (own.attribute, own.order, own.steps, sorted(own.broken["context"].to_pylist()))
            for own in missing_ladders(sql)
        ]


@pytest.mark.parametrize("name", ["channel", "sold_via"])
def test_channels_are_compared_only_where_all_else_is_equal(tmp_path, name):
    prices = {("A", "web"): 20, ("A", "app"): 21, ("B", "web"): 30, ("B", "app"): 30}
    prices["C", "web"] = 50
    assert missing(tmp_path, prices, "route", name) == [(name, "same", 2, ["A-web"])]


def test_a_step_against_most_others_turns_back(tmp_path):
    routes = {"A": [30, 25, 20], "B": [30, 32, 20], "C": [9, 9, 9]}
    prices = {
        (route, window): price
        for route, own in routes.items()
        for window, price in zip(["0-3", "4-21", "22+"], own, strict=True)
    }
    assert missing(tmp_path, prices, "route", "window") == [("window", "falling", 6, ["B-4-21"])]


@pytest.mark.parametrize(
    ("name", "values", "is_found"),
    [
        ("days_before", ["2", "10", "30", "100"], True),
        ("flight", ["2", "10", "30", "100"], False),
        ("season", [f"2027-0{month}-01..2027-0{month}-28" for month in range(1, 5)], False),
    ],
)
def test_only_what_measures_something_is_expected_to_go_one_way(tmp_path, name, values, is_found):
    prices = dict(zip(zip(values), [10, 20, 30, 15], strict=True))
    assert missing(tmp_path, prices, name) == [(name, "rising", 3, ["100"])] * is_found


def test_the_cost_of_ladders_is_weighted_by_volume_over_the_tied_contexts(tmp_path):
    earned = revenue({"bag": "20"})

    def tied(more, **settings):
        return at_price("20", figures={"untied_revenue": earned + more}, **settings)

    contexts = {"a": tied(0.5, volume=100.0), "b": tied(-0.1, volume=50.0), "c": at_price("20")}
    with connect(write_run(tmp_path, contexts | {"d": tied(9, retreated=True)})) as sql:
        (row,) = ladder_costs(sql)
    expected = {
        "currency": "USD",
        "contexts": 2,
        "cost": 45,
        "cost_share": 45 / (150 * earned + 45),
    }
    assert row == pytest.approx(expected)
