from dataclasses import replace

import numpy as np
import pytest

import mccm
from mccm import Ancillary, InputError, Market, Rule, Segment
from mccm.selection import price_batch
from mccm.study import study_market
from mccm.study.own_prices import breaches
from storage.parameters.markets import to_batch, to_market
from tests.support.nights import ruled_markets
from tests.support.random_inputs import random_markets_table


@pytest.fixture(scope="module")
def paper():
    return study_market(mccm.paper_market())


def catalogue_of(size, segments=2, **settings):
    rng = np.random.default_rng(size)
    means = rng.uniform(8, 40, (segments, size))
    return Market(
        [Ancillary(f"a{k}", cost=2) for k in range(size)],
        [
            Segment(f"s{n}", mean=mean, sd=0.3 * mean, relevance=rng.uniform(0.1, 0.9, size))
            for n, mean in enumerate(means)
        ],
        **settings,
    )


def test_the_scenarios_are_the_papers_figure_6(paper):
    found = {code: round(scenario.revenue, 2) for code, scenario in paper.scenarios.items()}
    papers = {"FM": 14.69, "FU": 16.71, "UU": 16.95, "FS": 17.09, "SS": 17.73}
    assert found == papers | {"UD": 17.05, "UR": 17.05, "SR": 17.73}
    by_segment = {"FM": (18.25, 11.13), "FU": (22.21, 11.21), "UU": (22.55, 11.36)}
    for code, expected in (by_segment | {"FS": (22.45, 11.73), "SS": (23.09, 12.37)}).items():
        assert [*paper.scenarios[code].by_segment.values()] == pytest.approx(expected, abs=0.006)
    assert paper.scenarios["SS"].over_full_menu == pytest.approx(0.207, abs=0.0005)


def test_the_papers_uplift_is_about_zero_for_comparers(paper):
    a_la_carte, best = paper.scenarios["FM"].stress, paper.scenarios["SS"].stress
    # Both sides are samples of 400,000, whose difference has a standard error of about 0.03.
    assert a_la_carte.by_segment == pytest.approx({"leisure": 22.50, "business": 14.68}, abs=0.08)
    assert best.by_segment == pytest.approx({"leisure": 22.57, "business": 14.46}, abs=0.08)
    assert best.low < -0.004 < best.high < 0


def test_the_best_sets_are_the_papers_tables_5_and_6(paper):
    pooled = [13.55, 16.04, 16.51, 16.78, 16.95, 16.71]
    assert [s.revenue for s in paper.pooled_sets[1:]] == pytest.approx(pooled, abs=0.006)
    leisure = [14.92, 20.92, 22.18, 23.09, 22.88, 22.79, 22.45]
    assert [s.revenue for s in paper.best_sets["leisure"]] == pytest.approx(leisure, abs=0.006)
    (business,) = (s for s in paper.best_sets["business"] if s.is_best)
    assert business.prices == {"seat": 17.19, "seat+meal": 32.41}

    full = {shown.offer: shown for shown in paper.pooled_sets[-1].offers}
    assert full["seat+meal"].discount == pytest.approx(1 - 34.54 / (21.71 + 21.77), abs=0.001)
    assert full["seat+meal"].by_segment == pytest.approx(
        {"leisure": 0.151, "business": 0.111}, abs=0.001
    )
    assert full["seat"].discount is None


def test_sensitivity_follows_the_papers_figure_5(paper):
    swept = paper.sensitivity
    assert (swept.segment, len(swept.offers)) == ("leisure", 7)
    sweeps = swept.cost, swept.relevance, swept.transition
    ends = [point.value for points in sweeps for point in (points[0], points[-1])]
    assert ends == pytest.approx([0, 30, 0.1, 1, 0, 0.16])

    free, dearest, impatient = swept.cost[0], swept.cost[-1], swept.transition[0]
    assert free.revenue / free.a_la_carte_revenue == pytest.approx(1.23, abs=0.005)
    assert dearest.revenue == pytest.approx(dearest.a_la_carte_revenue, abs=0.01)
    assert impatient.prices["seat"] == pytest.approx(15.48, abs=0.005)
    assert np.ptp([point.a_la_carte_prices["seat"] for point in swept.relevance]) < 1e-6
    for points, direction in zip(sweeps, (-1, 1, 1), strict=True):
        assert (direction * np.diff([point.revenue for point in points]) > 0).all()


def test_the_cost_sweep_ends_at_what_the_cheapest_ancillary_is_worth():
    segment = Segment("all", mean=[9, 60], sd=[3, 18], relevance=[0.5, 0.5])
    study = study_market(Market([Ancillary("seat"), Ancillary("bag")], [segment]), shoppers=1000)
    assert study.sensitivity.cost[-1].value == 9


@pytest.mark.parametrize("pages", [False, True])
@pytest.mark.parametrize("count", [1, pytest.param(40, marks=pytest.mark.slow)])
def test_any_context_is_studied_at_the_prices_that_a_run_publishes(count, pages):
    markets = (random_markets_table if pages else ruled_markets)(count, count)
    sets = price_batch(to_batch(markets)).sets
    sets = sets[sets["is_best"] & (sets["unavailable"] == 0)]
    for number, market in enumerate(map(to_market, markets.to_pylist())):
        if not market.offers():
            continue
        study = study_market(market, shoppers=1000)
        best = [s for sets in study.best_sets.values() for s in sets if s.is_best]
        own = sets[sets["market"] == number]
        published = own["expected_revenue"]
        assert [s.revenue for s in best] == pytest.approx(published.tolist())
        assert [breach for s in best for breach in breaches(market, s.prices)] == []
        if best:  # the scenarios value the same prices with other code
            shares = list(market.shares.values())
            assert study.scenarios["SR"].revenue == pytest.approx(published[:-1] @ shares, abs=1e-6)
            assert study.scenarios["UR"].revenue == pytest.approx(published[-1], abs=1e-6)
            code, column = ("FM", "full_menu_revenue")
            if study.gain.over == "today":
                code, column = ("TODAY", "current_revenue")
            assert study.scenarios[code].revenue == pytest.approx(own[column][-1], 1e-4, abs=1e-6)
            assert study.gain.baseline == pytest.approx(own[column][:-1] @ shares)


def test_one_ancillary_has_one_price_in_every_scenario_and_no_transitions():
    study = study_market(catalogue_of(1, segments=1), shoppers=1000)
    assert [s.over_full_menu for s in study.scenarios.values()] == pytest.approx([0] * 8, abs=1e-5)
    assert study.sensitivity.transition == ()


def test_there_is_no_uplift_where_nobody_wants_anything():
    market = Market([Ancillary("bag")], [Segment("all", mean=[9], sd=[3], relevance=[0])])
    published = study_market(market, shoppers=1000).scenarios["SR"]
    assert (published.revenue, published.over_full_menu, published.stress.uplift) == (0, None, None)


@pytest.mark.parametrize("size", [9, pytest.param(16, marks=pytest.mark.slow)])
def test_a_long_menu_is_priced_but_not_stressed_or_swept(size):
    study = study_market(catalogue_of(size, max_offers=3), shoppers=1000, segment="s1")
    assert [code for code, s in study.scenarios.items() if s.stress is None] == ["FU", "FS"]
    assert study.scenarios["FS"].revenue > study.scenarios["FM"].revenue
    (best,) = (s for s in study.best_sets["s1"] if s.is_best)
    assert study.sensitivity.offers == tuple(best.prices)


@pytest.mark.slow
def test_rules_bind_the_published_scenarios_alone():
    market = replace(mccm.paper_market(), rules=[Rule("seat+meal", show="never")])
    scenarios = study_market(market, shoppers=1000).scenarios
    assert round(scenarios["SS"].revenue, 2) == 17.73
    assert scenarios["SR"].revenue < 17


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"shoppers": 10}, "10 are too few"),
        ({"seed": -1}, "seed: -1 is negative"),
        ({"segment": "crew"}, "'crew' is unknown. Use leisure, business"),
    ],
)
def test_bad_arguments_are_refused(arguments, message):
    with pytest.raises(InputError, match=message):
        study_market(mccm.paper_market(), **arguments)


def test_a_context_that_sells_nothing_is_refused():
    market = replace(catalogue_of(1), ancillaries=[Ancillary("bag", sold=False)])
    with pytest.raises(InputError, match="no ancillary is sold"):
        study_market(market)
