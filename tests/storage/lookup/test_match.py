import random
from datetime import UTC, date, datetime
from itertools import product

import pytest

from mccm import InputError
from storage.lookup import AmbiguousMatchError, OfferBook, UnknownContextError
from tests.support.runs import context, write_run

VALUES = {"route": ["A", "007"], "channel": ["A", "web"], "self": ["NA"]}


def book_of(home, attributes, **options):
    network = {name: context({}, attributes=stated) for name, stated in attributes.items()}
    write_run(home, network, **options)
    return OfferBook.open(home)


@pytest.mark.parametrize("seed", range(10))
def test_a_match_equals_a_search_of_every_context(tmp_path, seed):
    rng = random.Random(seed)
    stated = {
        f"c{n}": {name: rng.choice(values) for name, values in VALUES.items() if rng.random() < 0.6}
        for n in range(7)
    }
    book = book_of(tmp_path, stated, per_part=3, declared={"attributes": VALUES})
    for values in product(*([*known, "other", None] for known in VALUES.values())):
        request = dict(zip(VALUES, values, strict=True))
        fits = {name: len(own) for name, own in stated.items() if own.items() <= request.items()}
        winners = [name for name, count in fits.items() if count == max(fits.values())]
        if len(winners) == 1:
            assert book.match(**request) == winners[0]
            continue
        with pytest.raises(AmbiguousMatchError if winners else UnknownContextError) as caught:
            book.match(**request)
        assert all(repr(name) in str(caught.value) for name in winners[:4])


def test_a_wholly_blank_attribute_matches_anything(tmp_path):
    book = book_of(tmp_path, {"default": {}}, declared={"attributes": ["cabin"]})
    assert book.match(cabin="Y") == book.match() == "default"


def test_a_misspelt_attribute_does_not_fall_through_to_the_default(tmp_path):
    book = book_of(tmp_path, {"default": {}, "a": {"route": "A"}})
    with pytest.raises(InputError, match="Did you mean 'route'"):
        book.match(rout="A")


def test_values_are_compared_as_text(tmp_path):
    book = book_of(tmp_path, {"a": {"flight": "7"}, "b": {"flight": "007"}})
    assert [book.match(flight=flight) for flight in (7, "007")] == ["a", "b"]


def test_case_and_outer_spaces_matter_only_between_contexts_that_differ_in_nothing_else(tmp_path):
    stated = {
        "default": {},
        "A": {"route": "A"},
        "A web": {"route": "A", "channel": "web"},
        "B web": {"route": "B", "channel": "web"},
        "B Web": {"route": "B", "channel": "Web"},
    }
    book = book_of(tmp_path, stated)
    assert book.match(route="a ") == "A"
    assert book.match(route="A", channel="Web") == "A web"
    assert [book.match(route="b", channel=c) for c in ("web", "Web")] == ["B web", "B Web"]
    with pytest.raises(AmbiguousMatchError, match="'B Web' and 'B web'"):
        book.match(route="B", channel="WEB")


def test_numbers_match_the_ranges_that_hold_them(tmp_path):
    windows = ["0", "1-3", "4-21", "7", "22+"]
    book = book_of(tmp_path, {"default": {}} | {days: {"days": days} for days in windows})
    expected = {"0": [0, 0.0, "00"], "1-3": [1, 2.5, " 3"], "4-21": [4, 21, "4-21"], "7": [7, 7.0]}
    expected |= {"22+": [22, 10**9, "22+"], "default": [-1, 3.5, "soon", float("nan"), None]}
    for name, values in expected.items():
        assert {book.match(days=days) for days in values} == {name}


def test_dates_and_times_match_the_ranges_that_hold_them(tmp_path):
    seasons = {"early": "..2027-05-31", "peak": "2027-06-01..2027-08-31", "late": "2027-10-01.."}
    seasons |= {"holiday": "2027-07-14", "number": "700000+"}
    book = book_of(tmp_path, {"default": {}} | {n: {"day": days} for n, days in seasons.items()})
    expected = {
        "early": [date(1999, 1, 1), "2027-05-31T23:59:59-11:00"],
        "peak": [date(2027, 6, 1), datetime(2027, 8, 31, 23, 59, tzinfo=UTC), " 2027-07-13"],
        "holiday": [date(2027, 7, 14), "2027-07-14 08:00"],
        "late": ["2027-10-01", date.max],
        "number": [date(2027, 6, 1).toordinal()],
        "default": ["2027-09-01", "2027-06-31", "01/07/2027"],
    }
    for name, values in expected.items():
        assert {book.match(day=day) for day in values * 2} == {name}


def test_a_number_in_two_ranges_is_refused(tmp_path):
    book = book_of(tmp_path, {"a": {"days": "0-4"}, "b": {"days": "4-21"}})
    with pytest.raises(AmbiguousMatchError, match="'a' and 'b'"):
        book.match(days=4)


def test_a_whole_number_matches_with_or_without_the_point_that_pandas_adds(tmp_path):
    book = book_of(tmp_path, {"default": {}, "one": {"party": "1.0"}, "two": {"party": "2"}})
    found = [book.match(party=party) for party in (1, "1.0", 2.0, 2, 2.5)]
    assert found == ["one", "one", "two", "two", "default"]
