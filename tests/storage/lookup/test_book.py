import decimal
import pickle
import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from decimal import Decimal
from threading import Event

import numpy as np
import pytest

from mccm import InputError
from storage.lookup import (
    NothingOnSaleError,
    OfferBook,
    UnknownContextError,
    UnreadableRunError,
)
from storage.lookup.sources import Home
from storage.runs.publishing.archive import Archive
from tests.support.runs import at_price, bag_runs, context, flip_a_byte, revenue, write_run

ONE, TWO = {"bag+seat": "90.00"}, {"bag": "30.00", "seat": "12.50"}
THREE = {"bag": "31.00", "seat+meal": "20.00", "bag+seat+meal": "70.00"}
RUNNER_UP = {"bag": "30.00", "seat": "1.00", "meal": "9.00"}
NO_MEAL = {"bag": "33.00", "bag+seat": "48.00"}

NETWORK = {
    "AKLKUL": context(
        {
            "solo": [ONE, TWO, THREE, RUNNER_UP],
            "*": [TWO],
            ("solo", "meal"): [NO_MEAL],
            ("*", "meal"): [{"seat": "14.00"}],
        },
        removable="meal",
    ),
    "EMPTY": context({}, catalogue=""),
    "NRTSIN": at_price("4500", currency="JPY", catalogue="bag", removable="bag"),
    "KWIDXB": at_price("9.250", currency="KWD", catalogue="bag+fast track"),
    "LHRJFK": context({"solo": [TWO, THREE], "*": [TWO]}),
    "SYDMEL": at_price("999999999.99"),
}


@pytest.fixture(scope="module")
def book(tmp_path_factory):
    home = tmp_path_factory.mktemp("home")
    write_run(home, NETWORK, declared={"ancillaries": ["wifi"]})
    return OfferBook.open(home)


def prices(best):
    return {offer.offer: str(offer.price) for offer in best.offers}


def test_the_best_set_over_all_sizes(book):
    best = book.best("AKLKUL", "solo")
    assert prices(best) == THREE
    assert best.offers[1] == ("seat+meal", ("seat", "meal"), Decimal("20"), 0.125)
    assert (best.currency, best.expected_revenue) == ("USD", revenue(THREE))
    assert (best.run_id, best.published_at) == (book.run_id, book.published_at)
    assert (best.segment, best.segment_fallback) == ("solo", False)


def test_an_answer_is_frozen_and_can_be_cached(book):
    best = book.best("AKLKUL")
    with pytest.raises(AttributeError):
        best.offers[0].price = 1
    assert {best} == {pickle.loads(pickle.dumps(best))}


@pytest.mark.parametrize(("limit", "shown"), [(1, ONE), (np.int64(2), ONE), (3, THREE), (9, THREE)])
def test_max_offers_gives_the_best_set_of_at_most_that_size(book, limit, shown):
    assert prices(book.best("AKLKUL", "solo", max_offers=limit)) == shown


@pytest.mark.parametrize("limit", [0, -1, 2.5, "3", True])
def test_max_offers_must_be_a_whole_number(book, limit):
    with pytest.raises(InputError, match="whole number from 1"):
        book.best("AKLKUL", max_offers=limit)


def test_max_offers_cannot_break_a_rule(book):
    with pytest.raises(InputError, match="call for 2 offers"):
        book.best("LHRJFK", "solo", max_offers=1)


@pytest.mark.parametrize(("asked", "told"), [(None, True), ("", True), ("x", True), ("*", False)])
def test_an_absent_or_unknown_segment_gets_the_unsegmented_list(book, asked, told):
    best = book.best("AKLKUL", asked)
    assert (prices(best), best.segment, best.segment_fallback) == (TWO, "*", told)


def test_prices_have_their_currencys_places_whatever_the_callers_precision(book):
    with decimal.localcontext(prec=2):
        found = [prices(book.best(name))["bag"] for name in ("NRTSIN", "KWIDXB", "SYDMEL")]
    assert found == ["4500", "9.250", "999999999.99"]


@pytest.mark.parametrize("unavailable", [["meal"], "meal", {"meal", "wifi"}, [" meal", "meal", ""]])
def test_a_removable_ancillary_gets_the_set_priced_without_it(book, unavailable):
    best = book.best("AKLKUL", "solo", unavailable=unavailable)
    assert (prices(best), best.unavailable, best.not_priced_ahead) == (NO_MEAL, ("meal",), ())


@pytest.mark.parametrize("unavailable", [["meal", "seat"], "meal+seat", "seat,meal", "seat meal"])
def test_offers_are_dropped_where_the_absence_was_not_priced(book, unavailable):
    best = book.best("AKLKUL", "solo", unavailable=unavailable)
    assert (prices(best), best.dropped_offers) == ({"bag": "33.00"}, ("bag+seat",))
    assert (best.unavailable, best.not_priced_ahead) == (("seat", "meal"), ("seat",))
    assert best.expected_revenue == revenue({"bag": "33.00"})


@pytest.mark.parametrize(
    ("name", "gone"), [("EMPTY", []), ("NRTSIN", ["bag"]), ("KWIDXB", ["bag"])]
)
def test_with_nothing_left_to_sell_there_are_no_offers(book, name, gone):
    best = book.best(name, "solo", unavailable=gone)
    assert (best.offers, best.expected_revenue, best.segment) == ((), 0, "solo")


def test_an_ancillary_that_the_context_does_not_sell_changes_nothing(book):
    assert book.best("LHRJFK", unavailable=["wifi", "fast track"]) == book.best("LHRJFK")


def test_a_misspelt_ancillary_is_refused(book):
    with pytest.raises(InputError, match=r"'meals' is not an ancillary\. Did you mean 'meal'"):
        book.best("AKLKUL", unavailable=["meals"])


@pytest.mark.parametrize("typed", ["aklkul", "AKLKUK", "KALKUL", "XKLKUL", "AKLKUL "])
def test_an_unknown_context_suggests_near_names_in_a_large_network(tmp_path, typed):
    others = [f"{letter}{n:05d}" for letter in "AKX" for n in range(70)]
    write_run(tmp_path, dict.fromkeys([*others, "AKLKUL"], context({})), per_part=500)
    with pytest.raises(UnknownContextError, match="Did you mean 'AKLKUL'"):
        OfferBook.open(tmp_path).best(typed)


def test_a_home_with_no_run_says_what_to_do(tmp_path):
    with pytest.raises(NothingOnSaleError, match="mccm run"):
        OfferBook.open(tmp_path / "typo")


def test_refresh_follows_a_publish_and_a_rollback(tmp_path):
    (first,) = bag_runs(tmp_path, "10")
    book = OfferBook.open(tmp_path)
    (second,) = bag_runs(tmp_path, "20")
    assert book.run_id == first
    assert (book.refresh(), book.refresh(), book.run_id) == (True, False, second)
    sale = Archive(tmp_path).rollback()
    assert (book.refresh(), book.run_id, book.published_at) == (True, first, sale.published_at)


def test_a_book_outlives_its_files_and_a_damaged_successor(tmp_path):
    bag_runs(tmp_path, "10")
    book = OfferBook.open(tmp_path)
    bag_runs(tmp_path, "20", "30")
    assert Archive(tmp_path).prune(1) == [book.run_id]
    flip_a_byte(Archive(tmp_path).current().paths("offers")[0])
    with pytest.raises(UnreadableRunError):
        book.refresh()
    shutil.rmtree(tmp_path)
    assert prices(book.best("a")) == {"bag": "10.00"}


def test_a_run_pruned_while_it_is_read_gives_way_to_the_next(tmp_path, monkeypatch):
    bag_runs(tmp_path, "10")

    def overtaken(home, run_id):
        monkeypatch.undo()
        run = home.open_run(run_id)
        bag_runs(tmp_path, "20", "30")
        Archive(tmp_path).prune(1)
        return run

    monkeypatch.setattr(Home, "open_run", overtaken)
    assert prices(OfferBook.open(tmp_path).best("a")) == {"bag": "30.00"}


def test_readers_see_one_whole_run_while_another_thread_refreshes(tmp_path):
    # Each run has one context more than the last, so that `z` is in a different row of each.
    networks = [
        dict.fromkeys("abcd"[:n], at_price("1")) | {"z": at_price(n + 10)} for n in range(5)
    ]
    runs = [write_run(tmp_path, network, publish=not n) for n, network in enumerate(networks)]
    book, done = OfferBook.open(tmp_path), Event()

    def read():
        seen = set()
        while not done.wait(0.0001):
            best = book.best("z")
            seen.add((best.run_id, best.offers[0].price))
        return seen

    with ThreadPoolExecutor(3) as pool:
        readers = [pool.submit(read) for _ in range(3)]
        try:
            for run in runs * 2:
                Archive(tmp_path).publish(run.run_id)
                book.refresh()
        finally:
            done.set()
    seen = set().union(*(reader.result() for reader in readers))
    assert len(seen) > 1
    assert seen <= {(run.run_id, n + 10) for n, run in enumerate(runs)}


def test_a_lookup_loads_nothing_heavy(tmp_path):
    write_run(tmp_path, {"a": context(attributes={"route": "X"})})
    script = (
        "import sys; from flows.cli import execute;"
        "assert not execute('lookup --match route=X --unavailable seat'.split() + sys.argv[1:]);"
        "heavy = {'prefect', 'numba', 'scipy', 'pandas', 'sqlalchemy', 'duckdb'} & {*sys.modules};"
        "assert not heavy, heavy"
    )
    assert subprocess.run([sys.executable, "-c", script, "--home", tmp_path]).returncode == 0
