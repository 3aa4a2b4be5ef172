import random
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
