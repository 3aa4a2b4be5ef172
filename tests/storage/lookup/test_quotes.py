import csv
import pickle
import random
from dataclasses import FrozenInstanceError, asdict
from decimal import Decimal
from itertools import combinations

import pytest

from mccm import InputError
from storage.lookup import OfferBook, QuotedOffer, UnknownContextError
from storage.lookup.book import MAX_TRIP_REQUESTS
from tests.support.quotes import ONE_BUNDLE, SINGLES, TWO_BUNDLES, WITHOUT_MEAL, airline, prices
from tests.support.runs import at_price, bag_runs, context, revenue, write_run

WITH_BAGS = [{"bag+seat": "90.00"}, {"bag+seat": "91.00", "bag+meal": "80.00"}]
NETWORK = {
    "DUBBCN": airline(attributes={"route": "DUBBCN", "days_before": "4-21"}),
    "default": at_price("46.22"),
    "tokyo": at_price("7273", currency="JPY", attributes={"route": "AKLHND"}),
    "bags": context(
        {"solo": WITH_BAGS, "*": [{"seat": "5.00"}, {"seat": "4.00", "bag": "60.00"}]},
        attributes={"route": "BAGS"},
    ),
    "forced": airline(attributes={"route": "FORCED"})
    | {"lists": {("*", ""): [ONE_BUNDLE, TWO_BUNDLES]}},
}


@pytest.fixture(scope="module")
def book(tmp_path_factory):
    home = tmp_path_factory.mktemp("home")
    write_run(home, NETWORK, declared={"attributes": ["route", "days_before"]})
    return OfferBook.open(home)


def test_a_quote_has_all_that_a_page_shows(book):
    quote = book.quote({"route": "dubbcn ", "days_before": 10}, "Solo", currency="eur")
    assert (quote.context, quote.segment, quote.currency) == ("DUBBCN", "solo", "EUR")
    assert (quote.run_id, quote.arm, quote.arm_share) == (book.run_id, "best", 1)
    assert prices(quote) == prices(book.best("DUBBCN", "solo")) == TWO_BUNDLES
    assert quote.offers[-1] == QuotedOffer(
        offer="seat+meal",
        ancillaries=("seat", "meal"),
        names=("Standard seat", "meal"),
        codes=("0B5", None),
        price=Decimal("19.00"),
        parts_price=Decimal("22.00"),
    )


def test_a_bundle_has_the_name_and_code_that_its_context_gives_it(tmp_path):
    def selling(name, code):
        return airline(0.2, bundles=["bag+seat"], bundle_names=[name], bundle_codes=[code])

    network = {"a": selling("Smart", "SMT"), "b": selling("Plus", None), "c": airline(0.2)}
    write_run(tmp_path, network, per_part=3)
    book = OfferBook.open(tmp_path)
    labels = [[(o.name, o.code) for o in book.recall(book.quote(c).id).offers] for c in network]
    assert [page[3] for page in labels] == [
        ("Smart", "SMT"),
        ("Plus", None),
        ("20 kg bag + Standard seat", None),
    ]
    assert (labels[0][0], labels[0][2]) == (("20 kg bag", "0CC"), ("meal", None))


def test_what_is_left_of_a_page_is_valued_net_of_tax(tmp_path):
    sets = [{"bag": "20.00", "meal": "90.00"}, {"seat": "15.00", "meal": "90.00"}]
    write_run(tmp_path, {"free": context({"*": sets}), "taxed": context({"*": sets}, tax_rate=0.5)})
    book = OfferBook.open(tmp_path)
    # The bag costs 4. It earns 16 against the seat's 15, but after tax 9.33 against 10.
    left = [list(prices(book.quote(name, unavailable=["meal"]))) for name in ("free", "taxed")]
    assert left == [["bag"], ["seat"]]
    best = book.best("taxed", unavailable=["meal"])
    assert best.expected_revenue == pytest.approx(best.offers[0].probability * (20 / 1.5 - 4))


@pytest.mark.parametrize("wrong", ["", " ", None, "a\tb", "#N/A", "\u200b1", "Undefined", "\ud800"])
def test_no_row_is_made_for_a_request_id_that_a_night_could_not_use(book, wrong):
    with pytest.raises(InputError, match="Give each visit an id of its own"):
        book.quote("DUBBCN").log_rows(wrong)


def test_a_shopper_is_the_one_that_a_night_will_read(tmp_path):
    write_run(tmp_path, {"a": airline(0.5, 0.5)})
    book = OfferBook.open(tmp_path)

    def logged(shopper):
        row = book.quote("a", shopper=shopper).log_rows("visit")[0]
        return row["shopper"], row["arm"], row["arm_share"]

    assert {logged(s) for s in ("undefined", "NULL", float("nan"), "\u200b")} == {
        ("visit", "best", 1)
    }
    assert all(logged(f"\ufeff {number}\u200b") == logged(number) for number in range(20))


def test_only_a_bundle_whose_parts_are_all_on_the_page_has_their_price(book):
    assert [o.parts_price for o in book.quote("DUBBCN").offers] == [None, None, None, 45, 22]
    assert {o.parts_price for o in book.quote("bags", "solo").offers} == {None}


def test_a_quote_is_frozen_and_can_be_cached(book):
    quote = book.quote("DUBBCN", shopper="s")
    with pytest.raises(FrozenInstanceError):
        quote.offers[0].price = 1
    copied = pickle.loads(pickle.dumps(quote))
    assert ({quote}, quote.log_rows("r")) == ({copied}, copied.log_rows("r"))
    assert "s" not in asdict(quote).values()


@pytest.mark.parametrize(
    ("asked", "found", "unmatched"),
    [
        ({"route": "aklhnd"}, "tokyo", ()),
        ({"route": "AKLHND", "days_before": None}, "tokyo", ()),
        ({"route": "AKLHND", "days_before": 3}, "tokyo", ("days_before",)),
        ({"route": "DUBBCN", "days_before": 22}, "default", ("days_before", "route")),
        ({"route": "AKLHND", "cabin": "Y"}, "tokyo", ("cabin",)),
    ],
)
def test_a_quote_lists_the_attributes_that_went_unmatched(book, asked, found, unmatched):
    quote = book.quote(asked)
    assert (quote.context, quote.unmatched) == (found, unmatched)


@pytest.mark.parametrize("name", ["rout", "Route", "daysbefore"])
def test_a_misspelt_attribute_is_refused(book, name):
    with pytest.raises(InputError, match="Did you mean"):
        book.quote({name: "AKLHND"})


def test_a_currency_that_was_not_expected_is_refused_with_the_likely_cause(book):
    with pytest.raises(InputError, match=r"'JPY', but context 'default' is priced in USD.*'route'"):
        book.quote({"route": "AKLHDN"}, currency="JPY")


@pytest.mark.parametrize("gone", [["0B5"], "0B5", ["seat", "0B5"]])
def test_a_code_stands_for_its_ancillary(book, gone):
    assert list(prices(book.quote("DUBBCN", unavailable=gone))) == ["bag", "meal"]
    assert book.best("DUBBCN", unavailable=gone).unavailable == ("seat",)
    assert book.best("bags", unavailable=gone).unavailable == ("seat",)  # which states no codes


def test_a_code_that_two_ancillaries_share_removes_both(tmp_path):
    write_run(tmp_path, {"a": airline(codes=["X", "X", None])})
    assert list(prices(OfferBook.open(tmp_path).quote("a", unavailable=["X"]))) == ["meal"]


@pytest.mark.parametrize(
    ("limits", "page"),
    [
        ({"max_bundles": 0}, SINGLES),
        ({"max_bundles": 1}, ONE_BUNDLE),
        ({"max_bundles": 99}, TWO_BUNDLES),
        ({"max_bundles": 2, "max_offers": 4}, ONE_BUNDLE),
        ({"max_bundles": 0, "unavailable": "meal"}, WITHOUT_MEAL[0]),
        ({"max_bundles": 1, "unavailable": "meal"}, WITHOUT_MEAL[1]),
    ],
)
def test_max_bundles_gives_the_page_that_was_priced_for_it(book, limits, page):
    assert prices(book.best("DUBBCN", **limits)) == prices(book.quote("DUBBCN", **limits)) == page


@pytest.mark.parametrize("gone", [c for n in range(3) for c in combinations(SINGLES, n)])
def test_an_a_la_carte_page_stays_whole_whatever_is_unavailable(book, gone):
    available = {(name,) for name in SINGLES if name not in gone}
    for ask in (book.best, book.quote):
        for bundles in range(3):
            for limit in ({"max_bundles": bundles}, {"max_offers": len(available) + bundles}):
                shown = [o.ancillaries for o in ask("DUBBCN", unavailable=gone, **limit).offers]
                assert {parts for parts in shown if len(parts) == 1} == available
                assert len(shown) - len(available) <= bundles
                assert set(gone).isdisjoint(name for parts in shown for name in parts)


def test_max_bundles_cannot_break_a_rule(book):
    for name in ("forced", "bags"):
        with pytest.raises(InputError, match="has more bundles"):
            book.quote(name, "solo", max_bundles=0)
    assert list(prices(book.best("forced", max_bundles=0, unavailable="bag"))) == ["seat", "meal"]


@pytest.mark.parametrize("limit", [-1, 1.5, "2", False])
def test_max_bundles_must_be_a_whole_number(book, limit):
    with pytest.raises(InputError, match=r"max_bundles is .* whole number from 0"):
        book.best("DUBBCN", max_bundles=limit)


def test_the_unsegmented_list_stands_in_where_a_segment_has_nothing_left(book):
    assert book.best("bags", "solo", unavailable=["bag"]).offers == ()
    quote = book.quote("bags", "solo", unavailable=["bag"])
    assert (quote.segment, prices(quote)) == ("*", {"seat": "5.00"})
    assert book.quote("bags", "solo", unavailable=["bag", "seat"]).offers == ()


@pytest.mark.parametrize("seed", range(5))
def test_a_quote_falls_back_to_the_set_that_still_earns_most(tmp_path, seed):
    rng = random.Random(seed)
    offers = ["+".join(parts) for n in (1, 2, 3) for parts in combinations(SINGLES, n)]
    sets = [
        {offer: f"{rng.uniform(10, 60):.2f}" for offer in rng.sample(offers, size)}
        for size in (1, 1, 2, 2, 3, 3, 4, 4)
    ]
    write_run(tmp_path, {"a": context({"*": sets})})
    book = OfferBook.open(tmp_path)
    for gone in SINGLES:
        for bundles in (1, 2, 9):
            left = [{o: p for o, p in each.items() if gone not in o} for each in sets]
            fitting = [each for each in left if sum("+" in offer for offer in each) <= bundles]
            quote = book.quote("a", unavailable=gone, max_bundles=bundles)
            assert prices(quote) == max(fitting, key=revenue)
            assert book.recall(quote.id) == quote


def test_log_rows_can_be_written_as_they_are(book, tmp_path):
    quote = book.quote("tokyo", "solo", shopper=7)
    rows = quote.log_rows("visit-1")
    with (tmp_path / "log.csv").open("w", newline="") as file:
        csv.DictWriter(file, rows[0]).writerows(rows)
    written = f"visit-1,tokyo,solo,bag,7273,JPY,7,best,1.0,True,{book.run_id},{quote.id}\n"
    assert (tmp_path / "log.csv").read_text() == written
    assert book.quote("tokyo").log_rows("visit-2")[0]["shopper"] == "visit-2"


def test_a_trip_is_quoted_from_one_run(tmp_path):
    (first,) = bag_runs(tmp_path, "10")
    book = OfferBook.open(tmp_path)

    class RefreshesMidTrip:
        def __str__(self):
            bag_runs(tmp_path, "20")
            book.refresh()
            return "shopper"

    quotes = book.quote_trip([{"context": "a", "shopper": RefreshesMidTrip()}, {"context": "a"}])
    assert [quote.run_id for quote in quotes] == [first, first] != [book.run_id] * 2


def test_a_trip_is_refused_as_a_whole(book):
    with pytest.raises(UnknownContextError, match="Request 2: No context 'x'"):
        book.quote_trip([{"context": "tokyo"}, {"context": "x"}])
    with pytest.raises(InputError, match=f"at most {MAX_TRIP_REQUESTS} requests"):
        book.quote_trip([{"context": "tokyo"}] * (MAX_TRIP_REQUESTS + 1))


def test_shoppers_who_get_the_same_page_are_logged_as_themselves(tmp_path):
    write_run(tmp_path, {"a": airline(attributes={"route": "A"})})
    book = OfferBook.open(tmp_path)
    one, other = (
        book.quote("a", shopper="one"),
        book.quote({"route": "A", "os": "x"}, shopper="two"),
    )
    assert (one.id, one.unmatched, other.unmatched) == (other.id, (), ("os",))
    assert [quote.log_rows("r")[0]["shopper"] for quote in (one, other)] == ["one", "two"]
