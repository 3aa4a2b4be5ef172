"""The book against plain DuckDB, on runs that were really priced."""

from collections import defaultdict
from itertools import combinations, product

import duckdb
import pytest

import storage
from mccm import Ancillary, Bundle, InputError, Market, Rule, Segment
from storage.lookup import OfferBook
from storage.parameters.store import Store
from tests.support.data import external_data
from tests.support.markets import markets_table
from tests.support.nights import ruled_markets
from tests.support.quotes import prices
from tests.support.runs import publish_markets


def price_lists(home):
    """Each price list's best set of each size, as (is_best, revenue, offers), by size."""
    rows = duckdb.connect().execute(
        """
        SELECT context, segment, unavailable, is_best, expected_revenue,
               list((offer, price, probability) ORDER BY offer)
        FROM read_parquet(?) AS sets JOIN read_parquet(?) AS offers
            USING (context, segment, unavailable, set_size, set_rank, is_best)
        WHERE set_rank = 1
        GROUP BY context, segment, unavailable, set_size, is_best, expected_revenue
        ORDER BY set_size
        """,
        [f"{home}/current/{table}/*.parquet" for table in ("offer_sets", "offers")],
    )
    found = defaultdict(list)
    for row in rows.fetchall():
        found[row[:3]].append(row[3:])
    return found


def assert_same_answers(home):
    book, lists = OfferBook.open(home), price_lists(home)

    def answer(context, segment, unavailable, limit):
        best = book.best(context, segment, max_offers=limit, unavailable=unavailable)
        assert (best.segment, best.not_priced_ahead) == (segment, ())
        offers = sorted((offer.offer, offer.price, offer.probability) for offer in best.offers)
        return best.expected_revenue, offers

    for key, sets in lists.items():
        (best,) = (found for found in sets if found[0])
        assert answer(*key, None) == best[1:]
        for limit in range(1, len(best[2]) + 1):
            if fitting := [found[1:] for found in sets if len(found[2]) <= limit]:
                assert answer(*key, limit) in fitting
                assert answer(*key, limit)[0] == pytest.approx(max(fitting)[0], rel=1e-9)
            else:
                with pytest.raises(InputError, match="the rules"):
                    answer(*key, limit)
    return lists


def test_every_price_list_of_markets_with_every_kind_of_rule(tmp_path):
    publish_markets(tmp_path, ruled_markets(seed=3, count=60), per_part=25)
    lists = assert_same_answers(tmp_path)
    assert sum("+" in unavailable for *_, unavailable in lists) > 10


@pytest.mark.slow
def test_every_price_list_of_a_real_network(tmp_path):
    storage.load(external_data("network"), tmp_path)
    publish_markets(tmp_path, Store(tmp_path).markets(1))
    assert len({context for context, *_ in assert_same_answers(tmp_path)}) == 1359


@pytest.mark.slow
def test_a_retreated_context_sells_todays_page_and_goes_on_testing_the_models(tmp_path):
    today = {"bag": 20, "seat": 9, "meal": 11, "bag+meal": 29}
    market = Market(
        [Ancillary(key, current_price=today[key]) for key in ("bag", "seat", "meal")],
        [Segment("all", mean=[40, 18, 22], sd=[8, 4, 4], relevance=[0.6] * 3)],
        bundles=[Bundle("bag+meal", current_price=29)],
        max_bundles=3,
        control_share=0.2,
        explore_share=0.2,
    )
    markets = markets_table({"back": market, "model": market})
    retreated = markets.schema.get_field_index("retreated")
    publish_markets(tmp_path, markets.set_column(retreated, "retreated", [[True, False]]))
    book, arms = OfferBook.open(tmp_path), set()
    for shopper, limits in product(range(300), ({}, {"max_bundles": 2}, {"unavailable": "seat"})):
        back, model = (book.quote(c, shopper=shopper, **limits) for c in ("back", "model"))
        arms.add(back.arm)
        assert (back.arm, back.arm_share) == (model.arm, model.arm_share)
        if back.arm not in ("best", "control"):
            assert len(back.offers) == len(model.offers)
            assert prices(back) == prices(model) or limits
        else:
            left = {offer: today[offer] for offer in today if offer != limits.get("unavailable")}
            assert {offer.offer: offer.price for offer in back.offers} == left
    assert len(arms) == 10 and book.best("model").offers[0].price > 25


@pytest.mark.slow
def test_every_arm_of_an_a_la_carte_page_with_anything_unavailable(tmp_path):
    today = {"bag10": 20, "bag20": 32, "seat": 9, "meal": 11, "wifi": 6}
    groups = {"bag10": {"group": "bag", "tier": 1}, "bag20": {"group": "bag", "tier": 2}}
    market = Market(
        [
            Ancillary(key, current_price=price, removable=key == "meal", **groups.get(key, {}))
            for key, price in today.items()
        ],
        [Segment("all", mean=[22, 36, 11, 12, 8], sd=[6, 9, 4, 4, 3], relevance=[0.5] * 5)],
        rules=[Rule("seat+wifi", show="always")],
        max_bundles=3,
        keep=2,
        control_share=0.2,
        explore_share=0.2,
    )
    publish_markets(tmp_path, markets_table({"a": market}))
    assert_same_answers(tmp_path)
    book = OfferBook.open(tmp_path)
    query = "SELECT unavailable, arm, offer, price FROM read_parquet(?) WHERE segment = '*'"
    rows = duckdb.connect().execute(query, [f"{tmp_path}/current/arms/*.parquet"]).fetchall()
    arms = {arm for _, arm, *_ in rows}
    assert len(arms) == 9

    absences = [gone for count in range(4) for gone in combinations(today, count)]
    for gone, bundles, arm in product(absences, (1, 2, 3), ("best", *arms)):
        quote = book.quote("a", arm=arm, unavailable=gone, max_bundles=bundles)
        shown = {offer.offer: offer.price for offer in quote.offers}
        singles = [offer for offer in shown if "+" not in offer]
        assert singles == [key for key in today if key not in gone]
        assert len(shown) - len(singles) <= bundles
        assert ("seat+wifi" in shown) == (arm != "control" and {"seat", "wifi"}.isdisjoint(gone))
        if arm != "best":
            key = "meal" if "meal" in gone else "", arm
            assert {(*key, *offer) for offer in shown.items()} <= set(rows)
        assert book.recall(quote.id) == quote
