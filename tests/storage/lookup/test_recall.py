import re
import shutil
from string import ascii_letters
from weakref import WeakSet

import pytest

from storage.lookup import ExpiredQuoteError, OfferBook, UnknownQuoteError, ids, loaded_run
from storage.lookup.earlier_runs import MAX_EARLIER_RUNS
from storage.lookup.part import LoadedPart
from storage.runs.mirror.writing import mirror
from storage.runs.publishing.archive import Archive
from tests.support.data import PROJECT
from tests.support.quotes import airline, prices
from tests.support.runs import at_price, bag_runs, write_run


def test_a_quote_holds_through_publishes_rollbacks_and_restarts(tmp_path):
    network = {name: airline(0.2, 0.2, attributes={"route": name}) for name in "abcde"}
    write_run(tmp_path, network, declared={"attributes": ["route", "channel"]})
    book = OfferBook.open(tmp_path)
    first = book.quote({"route": "e", "channel": "web"}, "solo", arm="control", unavailable="0CC")
    assert re.fullmatch(r"Q[\w-]{20,50}", first.id) and first.unmatched == ("channel",)

    bag_runs(tmp_path, "20")
    second = OfferBook.open(tmp_path).quote("a")
    assert book.recall(second.id) == second  # from a server that has not yet caught up
    for step in (book.refresh, Archive(tmp_path).rollback, book.refresh):
        step()
        for reader in (book, OfferBook.open(tmp_path)):
            assert [reader.recall(quote.id) for quote in (first, second)] == [first, second]
            assert reader.recall(first.id).unmatched == first.unmatched


def test_a_running_book_moves_between_formats_and_an_id_keeps_its_meaning(tmp_path):
    shutil.unpack_archive(PROJECT / "tests/fixtures/format-1/home.tar.gz", tmp_path, filter="data")
    home, asked = tmp_path / "home", {"route": "HNDCTS", "channel": "mobile"}
    book = OfferBook.open(home)
    old = book.quote(asked, shopper="s", max_bundles=1)
    assert old.id == "QAPMv38rsYb_cgpEqf6wJs0qAAAAAAAL"  # sites hold ids across upgrades
    assert prices(old) == {"bag": "3800", "bag+seat": "4900"}
    assert (old.offers[0].names, old.offers[0].codes) == (("bag",), (None,))

    write_run(home, {"new": airline(1.0, attributes=asked)}, version=3)
    book.refresh()
    new = book.quote(asked, shopper="s", max_bundles=1)
    assert (new.arm, new.offers[0].names, book.recall(old.id)) == ("control", ("20 kg bag",), old)

    Archive(home).rollback()
    url = (tmp_path / "mirror").as_uri()
    mirror(home, url)
    book.refresh()
    for reader in (book, OfferBook.open(url)):
        assert (reader.quote(asked, shopper="s"), reader.recall(new.id)) == (old, new)


def test_a_quote_expires_when_its_run_is_pruned(tmp_path):
    (run_id,) = bag_runs(tmp_path, "10")
    quote = OfferBook.open(tmp_path).quote("a")
    bag_runs(tmp_path, "20", "30")
    book = OfferBook.open(tmp_path)
    assert prices(book.recall(quote.id)) == {"bag": "10.00"}
    Archive(tmp_path).prune(1)
    with pytest.raises(ExpiredQuoteError, match=f"expired: its run, {run_id}"):
        book.recall(quote.id)


def test_an_id_cannot_name_a_run_that_was_never_on_sale(tmp_path):
    bag_runs(tmp_path, "10")
    book = OfferBook.open(tmp_path)
    held = write_run(tmp_path, {"a": at_price("1")}, held_for=["Look first."])
    key, answer = ids.signing_key(held.manifest.parts[0]), ids.read_id(book.quote("a").id)[1]
    quote_id = ids.write_id(ids.run_prefix(held.run_id), key, answer)
    with pytest.raises(UnknownQuoteError, match="has not gone on sale"):
        book.recall(quote_id)
    Archive(tmp_path).publish(held.run_id)
    assert prices(book.recall(quote_id)) == {"bag": "1.00"}


def test_a_mistyped_id_is_never_another_quote_nor_an_expired_one(tmp_path):
    write_run(tmp_path, dict.fromkeys("abc", airline(0.2, 0.2)))
    book = OfferBook.open(tmp_path)
    good = book.quote("b", "solo", arm="explore-3", max_bundles=1).id
    slips = [good[:n] + c + good[n + 1 :] for n in range(len(good)) for c in ascii_letters]
    cuts = [good[:n] for n in range(len(good))]
    for wrong in {*slips, *cuts, good + "A", good + "\n", good * 9, "é" * 40, None} - {good}:
        with pytest.raises(UnknownQuoteError, match="is not a quote's id"):
            book.recall(wrong)


def test_recalling_many_runs_holds_only_the_parts_last_asked_for(tmp_path, monkeypatch):
    quotes = []
    for price in range(1, 8):
        write_run(tmp_path, dict.fromkeys("abc", at_price(price)))
        quotes.append(OfferBook.open(tmp_path).quote("c"))
    book = OfferBook.open(tmp_path)
    alive = WeakSet()

    def watched(run, part):
        alive.add(loaded := LoadedPart(run, part))
        return loaded

    monkeypatch.setattr(loaded_run, "LoadedPart", watched)
    assert [book.recall(quote.id) for quote in quotes * 2] == quotes * 2
    assert len(alive) == MAX_EARLIER_RUNS
