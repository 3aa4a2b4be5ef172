"""The audit of attention, likeness, appeal, tax, the airline's bundles, and what was learned."""

from dataclasses import replace
from decimal import Decimal
from functools import cache

import numpy as np
import pyarrow as pa
import pytest

from mccm import Ancillary, Market, Rule, Segment
from mccm.audit import comparers
from mccm.audit.shown import Shown
from mccm.batch import ALL_SEGMENTS, PRICED_OFFER, PRICED_SET, pack
from mccm.market import Bundle
from mccm.offers import offer_mask
from storage.parameters.markets import MARKETS
from storage.runs.pricing import price_markets
from storage.runs.schema import TABLES
from storage.runs.tabulate import with_repeats
from tests.support.baskets import take_rates
from tests.support.markets import markets_table
from tests.support.random_inputs import random_markets_table

SMALL = Ancillary("small", cost=2, group="bag", tier=1, current_price=20)
LARGE = Ancillary("large", cost=3, group="bag", tier=2, current_price=30)
SEAT, MEAL = Ancillary("seat", current_price=14), Ancillary("meal", cost=3, current_price=9)
ALL = Segment(
    "all",
    mean=(24, 34, 12, 10),
    sd=(7, 10, 4, 3),
    relevance=(0.5, 0.3, 0.6, 0.5),
    appeals={"small+seat": 3, "large+meal": -2},
    appeal_sds={"small+seat": 2.5},
)
PLUS, FULL = Bundle("small+seat", current_price=31), Bundle("large+meal", current_price=38)
PAGE = Market(
    [SMALL, LARGE, SEAT, replace(MEAL, removable=True)],
    [ALL],
    bundles=[PLUS, FULL],
    max_bundles=3,
    bundle_attention=0.7,
    likeness=0.3,
    tax_rate=0.1,
    control_share=0.1,
    explore_share=0.2,
)
LIST = replace(PAGE, max_bundles=None, max_offers=4, comparers=0.5)
FOR_WALKERS = replace(LIST, comparers=0)


def table(market, ancillaries=None, **cells):
    """One context. `cells` and `ancillaries`, by position, hold what was learned."""
    [row] = markets_table({"a": market}).to_pylist()
    for k, learned in (ancillaries or {}).items():
        row["ancillaries"][k] |= learned
    return pa.Table.from_pylist([row | cells], MARKETS)


def priced(markets):
    return with_repeats(price_markets(markets))


@cache
def plainly_priced(market):
    return priced(table(market))


def anchors(market, prices):
    keys = {"segment": ALL_SEGMENTS, "unavailable": 0}
    return [
        keys | {"offer": offer_mask(offer, market.catalogue), "price": round(100 * price)}
        for offer, price in prices.items()
    ]


@pytest.mark.parametrize("market", [PAGE, LIST], ids=["à la carte", "list"])
@pytest.mark.parametrize("likeness", [0, 0.6])
def test_its_comparers_buy_what_trying_every_basket_gives(market, likeness):
    segment = replace(ALL, relevance=(0.5, 0.04, 0.9, 0.5), correlations={("seat", "meal"): 0.5})
    market = replace(market, segments=[segment], likeness=likeness)
    prices = {"small": 24, "large": 29, "seat": 15, "meal": 11, "small+seat": 36, "large+meal": 35}
    batch, page, offers = pack([market]), np.zeros(1, PRICED_SET), np.zeros(6, PRICED_OFFER)
    page["set_size"], offers["price"] = 6, [100 * price for price in prices.values()]
    offers["offer"] = [offer_mask(offer, market.catalogue) for offer in prices]
    found = np.append(*comparers.purchases(batch, Shown.of(batch, page, offers), 1 << 16))
    expected = take_rates(market, segment, prices, a_la_carte=market.max_bundles is not None)
    assert found == pytest.approx([*expected.values()], abs=0.002)


@pytest.mark.parametrize("market", [PAGE, LIST, FOR_WALKERS])
def test_a_right_run_passes(audit, market):
    assert audit(plainly_priced(market), table(market)) == ""


def _bundles(*bundles):
    return {"bundles": bundles}


IGNORED = [
    (PAGE, {"bundle_attention": 0.8}, "a probability is not what the prices give"),
    (LIST, {"bundle_attention": 0.8}, "a probability is not what the prices give"),
    (PAGE, {"likeness": 0.15}, "conversion is not what the prices give"),
    (PAGE, {"segments": [replace(ALL, appeals={"large+meal": -2})]}, "a probability is not"),
    (PAGE, {"segments": [replace(ALL, appeal_sds={})]}, "a probability is not"),
    (PAGE, {"tax_rate": 0.101}, "expected_revenue is not what the probabilities and margins"),
    (FOR_WALKERS, {"tax_rate": 0.101}, "full_menu_revenue is not"),
    (PAGE, _bundles(PLUS), "the control is not today's page"),
    (PAGE, _bundles(PLUS, replace(FULL, current_price=38.01)), "the control is not today's page"),
    (PAGE, _bundles(replace(PLUS, current_price=20), FULL), "current_revenue is not"),
    (
        replace(PAGE, bundles=[PLUS], max_bundles=2),
        _bundles(PLUS, FULL),
        "an offer that must always be shown is missing",
    ),
    (
        replace(PAGE, max_from_current=0.2),
        _bundles(PLUS, replace(FULL, current_price=20)),
        "more than max_from_current",
    ),
    (PAGE, {"explore_spread": 0.05}, "further from the best set's than explore_spread allows"),
]


@pytest.mark.parametrize(("market", "ignored", "fault"), IGNORED)
@pytest.mark.slow
def test_an_ignored_input_is_caught(audit, market, ignored, fault):
    assert fault in audit(plainly_priced(market), table(replace(market, **ignored)))


def test_a_bundle_that_a_rule_withdraws_stays_in_control_alone(audit):
    market = replace(PAGE, rules=[Rule("small+seat", show="never")])
    tables = plainly_priced(market)
    assert audit(tables, table(market)) == ""
    shown = [row["arm"] for row in tables["arms"].to_pylist() if row["offer"] == "small+seat"]
    assert set(shown) == {"control"}


def test_a_figure_for_a_ladder_that_is_not_there_is_caught(audit):
    tables = plainly_priced(PAGE)
    rows = [row | {"untied_revenue": 9.0} for row in tables["offer_sets"].to_pylist()]
    tables = tables | {"offer_sets": pa.Table.from_pylist(rows, TABLES["offer_sets"].remove(0))}
    assert "untied_revenue is given, but no ladder" in audit(tables, table(PAGE))


DEAR = {"small": 30, "large": 40, "seat": 20, "meal": 15, "small+seat": 48, "large+meal": 54}

LEARNED = [
    ({"anchors": anchors(PAGE, DEAR)}, "a price is more than max_step from the night before"),
    ({"ancillaries": {2: {"lowest_price": 1600}}}, "a price is outside the tested limits"),
    ({"ancillaries": {3: {"highest_price": 700}}}, "a price is outside the tested limits"),
    ({"ancillaries": {2: {"apart": 0b1011}}}, "ancillaries that are never bought together"),
    ({"retreated": True}, "the context has retreated, but its best page is not today's"),
]


@pytest.mark.parametrize(("learned", "fault"), LEARNED)
def test_what_was_learned_passes_if_it_is_kept_to_and_is_caught_if_not(audit, learned, fault):
    markets = table(PAGE, **learned)
    assert audit(priced(markets), markets) == ""
    assert fault in audit(plainly_priced(PAGE), markets)


@pytest.mark.parametrize("learned", [LEARNED[0][0], LEARNED[1][0], LEARNED[4][0]])
def test_a_rule_comes_before_what_was_learned(audit, learned):
    markets = table(replace(PAGE, rules=[Rule("seat", max_price=5)]), **learned)
    tables = priced(markets)
    assert audit(tables, markets) == ""
    seats = [row["price"] for row in tables["offers"].to_pylist() if row["offer"] == "seat"]
    assert max(seats) <= Decimal(5)


def test_a_retreated_context_explores_one_page(audit):
    markets = table(PAGE, retreated=True)
    tables = priced(markets)
    rows = tables["arms"].to_pylist()
    last = max(n for n, row in enumerate(rows) if row["arm"] == "explore-2")
    arms = pa.Table.from_pylist(rows[:last] + rows[last + 1 :], TABLES["arms"].remove(0))
    assert "not those of the first exploring page" in audit(tables | {"arms": arms}, markets)


def with_all_that_is_new(markets, rng):
    """Random markets as a later night may have them, starting from pages that were far off."""
    rows, offers = markets.to_pylist(), priced(markets)["offers"].to_pylist()
    for row in rows:
        catalogue = [own["ancillary"] for own in row["ancillaries"]]
        segments = {own["segment"]: n for n, own in enumerate(row["segments"])}
        factor = rng.choice([0.6, 0.95, 1, 1.4])
        row["anchors"] = [
            {
                "segment": segments.get(own["segment"], ALL_SEGMENTS),
                "unavailable": (own["unavailable"] and offer_mask(own["unavailable"], catalogue))
                or 0,
                "offer": offer_mask(own["offer"], catalogue),
                "price": round(float(own["price"]) * 10 ** row["decimals"] * factor),
            }
            for own in offers
            if own["context"] == row["context"] and own["is_best"] and factor != 1
        ]
        row["anchors"].sort(key=lambda own: (own["segment"], own["unavailable"], own["offer"]))
        row |= {"retreated": rng.random() < 0.25, "tax_rate": rng.choice([0, 0.2])}
        row |= {"bundle_attention": rng.choice([1, 0.6, 0]), "likeness": rng.choice([0, 0.3, 0.9])}
        scale = [max(own["mean"], own["sd"]) for own in row["valuations"]]
        for k, own in enumerate(row["ancillaries"]):
            low, high = np.sort(rng.uniform(0.4, 1.5, 2)) * scale[k] * 10 ** row["decimals"]
            if rng.random() < 0.4:
                own |= {"lowest_price": int(low), "highest_price": int(high)}
            own["apart"] = int(rng.random() < 0.1) * (k > 0)
            row["ancillaries"][0]["apart"] |= own["apart"] << k
        bundles = {own["offer"] for own in row["anchors"] if own["offer"].bit_count() > 1}
        row["appeals"] = [
            {"segment": 0, "offer": offer, "appeal": rng.normal() * scale[0] / 5}
            | {"appeal_sd": rng.choice([0, scale[0] / 10])}
            for offer in sorted(bundles)
        ]
    return pa.Table.from_pylist(rows, MARKETS)


@pytest.mark.parametrize(("seed", "count"), [(1, 8), pytest.param(2, 100, marks=pytest.mark.slow)])
def test_a_right_run_passes_whatever_was_learned(audit, seed, count):
    markets = with_all_that_is_new(
        random_markets_table(seed, count, 5), np.random.default_rng(seed)
    )
    assert audit(priced(markets), markets) == ""
