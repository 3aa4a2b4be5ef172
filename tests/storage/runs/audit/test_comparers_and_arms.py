"""The audit of comparers, à la carte pages, today's prices and price tests."""

from dataclasses import replace
from decimal import Decimal
from functools import cache

import numpy as np
import pyarrow as pa
import pytest
from scipy.signal import find_peaks
from scipy.stats import norm

from mccm import Ancillary, Market, Rule, Segment
from mccm.audit.myopic import myopic_prices
from mccm.batch import ALL_SEGMENTS, PRICED_SET, pack
from storage.runs.schema import TABLES
from tests.support.markets import markets_table
from tests.support.nights import priced_tables
from tests.support.random_inputs import random_markets_table

SMALL = Ancillary("small", cost=2, group="bag", tier=1, current_price=20)
LARGE = Ancillary("large", cost=3, group="bag", tier=2, current_price=30)
SEAT, MEAL = Ancillary("seat", current_price=10), Ancillary("meal", cost=3, current_price=9)
SOLO = Segment("solo", mean=(24, 34, 12, 10), sd=(7, 10, 4, 3), relevance=(0.5, 0.3, 0.6, 0.5))
PAIR = replace(SOLO, name="pair", mean=(30, 40, 18, 12), correlations={("seat", "meal"): 0.5})
PAGE = Market(
    [SMALL, LARGE, SEAT, MEAL], [SOLO, PAIR], max_bundles=2, control_share=0.1, explore_share=0.2
)
MIXED_LIST = replace(PAGE, max_bundles=None, max_offers=3, comparers=0.5)


@cache
def priced(market):
    markets = markets_table({"a": market})
    return priced_tables(markets), markets


def changed(tables, name, where, change):
    """The tables with `change` made to the matching rows of one. Rows that become None go."""
    rows = [change(r) if where.items() <= r.items() else r for r in tables[name].to_pylist()]
    return tables | {name: pa.Table.from_pylist(list(filter(None, rows)), TABLES[name].remove(0))}


@pytest.mark.parametrize(
    ("count", "most_ancillaries"), [(12, 5), pytest.param(300, 10, marks=pytest.mark.slow)]
)
def test_a_right_run_passes_whatever_its_pages(audit, count, most_ancillaries):
    markets = random_markets_table(0, count, most_ancillaries)
    assert audit(priced_tables(markets), markets) == ""


@pytest.mark.parametrize("relevance", [1e-6, 1e-3, 0.02])
def test_rare_ancillaries_raise_no_false_alarm(audit, relevance):
    rare = [replace(segment, relevance=[relevance] * 4) for segment in PAGE.segments]
    assert audit(*priced(replace(PAGE, segments=rare, explore_share=0))) == ""


@pytest.mark.parametrize("spread", [1e-8, 1e-7, 1e-6, 1e-4])
def test_shoppers_who_all_value_alike_raise_no_false_alarm(audit, spread):
    alike = [replace(s, sd=[spread * mean for mean in s.mean]) for s in PAGE.segments]
    assert audit(*priced(replace(PAGE, segments=alike, explore_share=0))) == ""


def test_its_myopic_price_for_all_segments_is_the_highest_of_several_peaks():
    rng, grid = np.random.default_rng(0), np.linspace(0, 400, 20_001)[:, None]
    mean, share, cost = 10 ** rng.uniform(1, 2, (40, 3)), rng.dirichlet([1] * 3, 40), 4
    sd = mean * rng.uniform(0.03, 0.4, mean.shape)
    markets = [
        Market(
            [Ancillary("bag", cost=cost)],
            [
                Segment(str(m), mean=[m], sd=[s], relevance=[1], weight=w)
                for m, s, w in zip(*own, strict=True)
            ],
        )
        for own in zip(mean, sd, share, strict=True)
    ]
    lists = np.zeros(len(markets), PRICED_SET)
    lists["market"], lists["segment"] = range(len(markets)), ALL_SEGMENTS
    prices, first = myopic_prices(pack(markets), lists)
    gains = [
        norm.sf(grid, m, s) * (grid - cost) @ w for m, s, w in zip(mean, sd, share, strict=True)
    ]
    clear, best = ~np.isnan(prices[first]), grid[np.argmax(gains, axis=1), 0]
    assert prices[first][clear] == pytest.approx(best[clear], abs=0.02)
    peaks = np.array([len(find_peaks(gain, height=0.8 * gain.max())[0]) for gain in gains])
    top, near = np.max(gains, axis=1)[:, None], np.abs(best[:, None] - mean) < 3 * sd
    beside = [
        [np.interp(price + side * own / 2, grid[:, 0], gain) for side in (-1, 1)]
        for price, own, gain in zip(best, sd, gains, strict=True)
    ]
    is_flat = (near & (np.max(beside, axis=1) > 0.997 * top)).any(axis=1)
    assert clear.tolist() == ((peaks == 1) & ~is_flat).tolist()
    assert 0 < is_flat.sum() < 4 and len(clear) / 2 < clear.sum() < len(clear)


# A search that ignored an input: the pages are priced for one market and audited for another.


def _solo(**changes):
    return {"segments": [replace(SOLO, **changes), PAIR]}


_UNRANKED = [replace(SMALL, tier=None), replace(LARGE, tier=None), SEAT, MEAL]
_CHEAP_LARGE = replace(PAGE, ancillaries=_UNRANKED, rules=[Rule("large", max_price=12)])
_UNGROUPED = [replace(a, group=None) for a in _UNRANKED]

IGNORED = [
    (PAGE, {"max_bundles": 1, "max_offers": 6}, "more than max_bundles"),
    (PAGE, {"max_bundles": 3}, "lacks a size"),
    (PAGE, {"max_from_current": 0.01}, "more than max_from_current"),
    (PAGE, {"comparers": 0.9}, "not the mix of walker_revenue and comparer_revenue"),
    (PAGE, {"control_share": 0.2}, "arm_share is not"),
    (PAGE, {"control_share": 0}, "arms are not those that its settings ask for"),
    (replace(PAGE, explore_share=0), {"explore_share": 0.1}, "arms are not those"),
    (
        PAGE,
        {"ancillaries": [SMALL, LARGE, replace(SEAT, current_price=10.01), MEAL]},
        "control is not",
    ),
    (
        PAGE,
        {"ancillaries": [SMALL, LARGE, replace(SEAT, current_price=14), MEAL]},
        "current_revenue",
    ),
    (_CHEAP_LARGE, {"ancillaries": PAGE.ancillaries}, "a probability is not what the prices give"),
    (PAGE, _solo(correlations={("small", "large"): -0.9, ("seat", "meal"): -0.9}), "not what the"),
    (PAGE, _solo(relevance=(0.51, 0.306, 0.612, 0.51)), "expected_revenue is not what the prices"),
    (MIXED_LIST, {"max_bundles": 2}, "not on sale alone"),
    (MIXED_LIST, {"exit_probability": 0.4}, "walker_revenue is not"),
    (_CHEAP_LARGE, {"ancillaries": PAGE.ancillaries}, "costs less than one with a lower tier"),
    (replace(PAGE, ancillaries=_UNGROUPED, max_bundles=0), {"ancillaries": _UNRANKED}, "not what"),
]


@pytest.mark.parametrize(("market", "ignored", "fault"), IGNORED, ids=[row[2] for row in IGNORED])
@pytest.mark.slow
def test_an_ignored_input_is_caught(audit, market, ignored, fault):
    assert fault in audit(priced(market)[0], markets_table({"a": replace(market, **ignored)}))


@pytest.mark.parametrize("market", [PAGE, MIXED_LIST], ids=["à la carte", "list"])
@pytest.mark.parametrize("factor", [0.985, 1.015])
@pytest.mark.parametrize("figure", ["baseline", "full_menu", "current", "comparer", "walker"])
def test_a_figure_that_is_out_by_a_percent_or_two_is_caught(audit, market, figure, factor):
    tables, markets = priced(market)
    name = f"{figure}_revenue"
    tables = changed(tables, "offer_sets", {"segment": "*"}, lambda r: r | {name: r[name] * factor})
    faults = audit(tables, markets)
    assert name in faults and "context 'a', segment '*'" in faults


EXPLORING = {"segment": "pair", "arm": "explore-3"}

MISWRITTEN_ARMS = [
    (EXPLORING, None, "segment 'pair': the price list's arms are not"),
    (EXPLORING, {"arm": "explore-9"}, "arm: it is not in the parameters"),
    (EXPLORING, {"expected_revenue": 9.0}, "arm 'explore-3': expected_revenue is not what the"),
    (EXPLORING, {"conversion": 0.3}, "conversion is not what the prices give"),
    (EXPLORING | {"offer": "seat"}, None, "its offers are not those of the best set"),
    (EXPLORING | {"offer": "seat"}, {"arm_share": 0.5}, "arm_share is not its arm's"),
    (EXPLORING | {"offer": "small"}, {"price": Decimal(99)}, "one with a lower tier"),
    (EXPLORING | {"offer": "seat"}, {"cost": 1.0}, "a cost is not the sum"),
    ({"arm": "control", "offer": "meal"}, None, "the control is not today's page"),
]


@pytest.mark.parametrize(("where", "cells", "fault"), MISWRITTEN_ARMS)
def test_a_miswritten_arm_is_caught(audit, where, cells, fault):
    tables, markets = priced(PAGE)
    assert fault in audit(
        changed(tables, "arms", where, lambda row: cells and row | cells), markets
    )


def test_the_control_is_exempt_from_the_rules_that_exploring_pages_meet(audit):
    capped = replace(PAGE, rules=[Rule("seat", max_price=8)], price_step=1, price_ending=0.99)
    tables, markets = priced(capped)
    assert audit(tables, markets) == ""
    seats = {
        row["arm"]: row["price"] for row in tables["arms"].to_pylist() if row["offer"] == "seat"
    }
    assert seats.pop("control") == 10 and max(seats.values()) <= 8
