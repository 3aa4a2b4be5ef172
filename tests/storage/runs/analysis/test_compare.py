import math
import random

import pyarrow as pa
import pytest

from storage.runs.analysis.compare import compare
from tests.support.runs import at_price, context, revenue, write_run

OFFERS = ["bag", "seat", "meal", "bag+seat", "bag+meal"]
LISTS = [("solo", ""), ("*", ""), ("solo", "meal")]


def random_network(rng):
    def a_set(size):
        return {offer: str(rng.choice([20, 21, 37])) for offer in rng.sample(OFFERS, size)}

    return {
        name: context({key: [a_set(size) for size in (1, 2, 2, 3)] for key in LISTS})
        for name in rng.sample("abcdefgh", 6)
    }


def plain_moves(old, new):
    """Every (before, after) of one context, from the sets that a lookup could return."""
    for key in LISTS:
        before, after = (
            [max((s for s in spec["lists"][key] if len(s) == n), key=revenue) for n in (1, 2, 3)]
            for spec in (old, new)
        )
        pairs = list(zip(before, after, strict=True))
        best = max(before, key=revenue), max(after, key=revenue)
        for was, now in pairs + [best] * (len(best[0]) != len(best[1])):
            yield from ((int(was[offer]), int(now[offer])) for offer in was.keys() & now.keys())


@pytest.mark.parametrize("seed", range(8))
def test_moves_equal_a_plain_comparison_however_the_runs_are_cut(tmp_path, seed):
    rng = random.Random(seed)
    old, new = random_network(rng), random_network(rng)
    changes = compare(*(write_run(tmp_path, n, per_part=rng.randint(1, 6)) for n in (old, new)))

    pairs = {name: list(plain_moves(old[name], new[name])) for name in old.keys() & new.keys()}
    moves = {name: [abs(b - a) / a for a, b in of if a != b] for name, of in pairs.items()}
    assert changes.prices_compared == sum(map(len, pairs.values()))
    assert changes.prices_moved == sum(map(len, moves.values()))
    found = {move["context"]: abs(move["change"]) for move in changes.rounded(changes.moves)}
    assert found == {name: max(of) for name, of in moves.items() if of}
    assert list(found.values()) == sorted(found.values(), reverse=True)
    assert changes.added_contexts == sorted(new.keys() - old.keys())
    assert changes.dropped_contexts == sorted(old.keys() - new.keys())


def changes_between(home, old, new, **options):
    return compare(write_run(home, old), write_run(home, new), **options)


def test_a_move_of_exactly_the_limit_is_within_it(tmp_path):
    old = dict.fromkeys("abc", at_price("10.00")) | {"d": at_price("0")}
    new = {name: at_price(p) for name, p in zip("abcd", ["11", "11.01", "8.99", "1"], strict=True)}
    beyond = changes_between(tmp_path, old, new).moves_beyond(0.1)
    assert beyond["context"].to_pylist() == ["d", "b", "c"]
    assert beyond["change"][0].as_py() == math.inf


def test_a_limit_holds_the_control_arms_prices_too_but_not_the_exploring_ones(tmp_path):
    def tested(control, exploring="9", share=0.1):
        arms = {"control": (share, control), "explore-1": (0.1, {"bag": exploring})}
        return at_price("10", arms=arms, control_share=share)

    old = dict.fromkeys("abc", tested({"bag": "12", "seat": "5"})) | {"d": at_price("10")}
    new = {
        "a": tested({"bag": "12", "seat": "5"}, exploring="90"),
        "b": tested({"seat": "50"}),
        "c": tested({"bag": "13", "seat": "5"}, share=0.2),
        "d": tested({"bag": "12"}),
    }
    changes = changes_between(tmp_path, old, new)
    assert (changes.prices_moved, changes.test_changes) == (0, ["c", "d"])
    moves = changes.rounded(changes.control_moves)
    assert [(m["context"], m["offer"], m["price_after"]) for m in moves] == [
        ("b", "seat", 50),
        ("c", "bag", 13),
    ]
    assert changes.moves_beyond(0.25)["context"].to_pylist() == ["b"]


def test_prices_in_different_currencies_are_not_compared(tmp_path):
    changes = changes_between(tmp_path, {"a": at_price(10)}, {"a": at_price(1500, currency="JPY")})
    assert (changes.prices_compared, changes.currency_changes) == (0, ["a"])


def test_a_context_left_with_nothing_to_sell_counts_as_dropped(tmp_path):
    changes = changes_between(tmp_path, {"a": at_price("10")}, {"a": context({})})
    assert changes.dropped_contexts == ["a"]


def test_offers_that_enter_and_leave_a_best_set(tmp_path):
    old, new = ({"a": context({"*": [{"bag": "30", offer: "9"}]})} for offer in ("seat", "meal"))
    changes = changes_between(tmp_path, old, new)
    assert changes.offers_in.to_pylist() == [{"context": "a", "segment": "*", "offer": "meal"}]
    assert changes.offers_out.to_pylist() == [{"context": "a", "segment": "*", "offer": "seat"}]


@pytest.mark.parametrize(("among", "moved"), [(["b"], ["b"]), ([], [])])
def test_only_the_prices_asked_for_are_read(tmp_path, among, moved):
    old, new = dict.fromkeys("abc", at_price("10")), dict.fromkeys("ab", at_price("20"))
    changes = changes_between(tmp_path, old, new, among=pa.array(among, pa.string()))
    assert (changes.moves["context"].to_pylist(), changes.dropped_contexts) == (moved, ["c"])


def test_one_context_shows_every_move_in_its_currencys_decimals(tmp_path):
    old, new = ({"a": at_price(p, currency="JPY"), "b": at_price(p)} for p in ("100", "150"))
    changes = changes_between(tmp_path, old, new, context="a")
    moves = changes.rounded(changes.moves)
    assert [(m["segment"], str(m["price_after"])) for m in moves] == [("solo", "150")]


def test_the_list_for_all_counts_unless_it_repeats_the_only_segments(tmp_path):
    def network(price):
        page = [{"bag": price}]
        return {
            "one": at_price(price),
            "other": context({"solo": [{"bag": "5"}], "*": page}),
            "renamed": context({price: page, "*": page}, weights={price: 1.0}),
            "two": context(dict.fromkeys("ab*", page), weights={"a": 0.5, "b": 0.5}),
        }

    changes = changes_between(tmp_path, network("10"), network("20"))
    assert (changes.prices_compared, changes.prices_moved) == (7, 6)
    assert changes.moves["segment"].to_pylist() == ["solo", "*", "*", "a"]


def test_going_back_to_todays_page_passes_a_limit_on_that_night_only(tmp_path):
    old = {"going": at_price("10"), "gone": at_price("10", retreated=True)}
    new = dict.fromkeys(old, at_price("20", retreated=True))
    changes = changes_between(tmp_path, old, new)
    assert (changes.prices_moved, changes.retreats) == (2, ["going"])
    assert changes.moves_beyond(0.1)["context"].to_pylist() == ["gone"]
