"""Ladders are checked across a whole run, here on made-up pages with a part for each context."""

from dataclasses import replace

import pyarrow as pa
import pytest

from mccm import Ancillary, Market, Segment
from storage.parameters.markets import MARKETS
from storage.runs.audit import audit_ladders
from tests.support.markets import markets_table
from tests.support.runs import context, flip_a_byte, write_run

BAG, SEAT = Ancillary("bag", current_price=30), Ancillary("seat", current_price=9)
MARKET = Market([BAG, SEAT], [Segment("solo", mean=(30, 9), sd=(9, 3), relevance=(1, 1))])
PAGE = {"bag": "30.00", "seat": "9.00", "bag+seat": "36.00"}
SINGLES = {"bag": "30.00", "seat": "9.00"}
RISING, SAME = (0, 1, 2), (0, 0, 0)


def dearer(**prices):
    return PAGE | {offer: f"{price:.2f}" for offer, price in prices.items()}


def shows(page, **settings):
    return context({"solo": [page], "*": [PAGE]}, **settings)


def tied(ranks, offer="", markets=None, **columns):
    """Contexts a, b and c on one chain. `columns` gives other cells of a context's row."""
    rows = markets_table(dict.fromkeys("abc", MARKET) | (markets or {})).to_pylist()
    for row, rank in zip(rows, ranks, strict=True):
        row |= {"family": "a", "ties": [{"chain": 0, "size": 3, "rank": rank, "offer": offer}]}
        row |= columns.get(row["context"], {})
    return pa.Table.from_pylist(rows, MARKETS)


@pytest.fixture
def faults(tmp_path):
    def audit(markets, **contexts):
        run = write_run(tmp_path, dict.fromkeys("abc", shows(PAGE)) | contexts, per_part=1)
        return audit_ladders(run, markets)

    return audit


def test_a_price_may_stay_or_rise(faults):
    assert faults(tied(RISING), c=shows(dearer(bag=31))) == []
    assert faults(tied(SAME)) == []


def test_a_price_that_falls_is_named_with_the_context_before_it(faults):
    assert faults(tied(RISING), a=shows(dearer(bag=30.01))) == [
        "context 'b', segment 'solo', arm 'best': 'bag' costs less than in 'a', which a ladder "
        "forbids (and 1 more)."
    ]


def test_equal_ranks_have_equal_prices(faults):
    [fault] = faults(tied(SAME), c=shows(dearer(seat=9.01)))
    assert "'seat' costs less than in 'c'" in fault


def test_a_tied_page_has_the_same_offers_wherever_their_parts_are_sold(faults):
    [fault] = faults(tied(RISING), b=shows(SINGLES))
    assert fault.startswith("context 'b', segment 'solo', arm 'best': 'bag+seat' is missing")
    no_seat = {"b": replace(MARKET, ancillaries=[BAG, replace(SEAT, sold=False)])}
    assert faults(tied(RISING, markets=no_seat), b=shows({"bag": "30.00"})) == []


def test_a_ladder_for_one_offer_leaves_the_others_free(faults):
    assert faults(tied(SAME, "bag"), b=shows(SINGLES | {"seat": "5.00"})) == []
    assert len(faults(tied(SAME, "bag"), b=shows(dearer(bag=29)))) == 1


@pytest.mark.parametrize(("arm", "count"), [("explore-2", 1), ("control", 0)])
def test_each_exploring_arm_is_tied_and_control_is_not(faults, arm, count):
    usual = {"explore-1": (0.1, dearer(bag=33)), "explore-2": (0.1, PAGE), "control": (0.1, PAGE)}
    contexts = dict.fromkeys("ab", shows(PAGE, arms=usual))
    found = faults(tied(SAME), c=shows(PAGE, arms=usual | {arm: (0.1, dearer(bag=9))}), **contexts)
    assert [f"arm '{arm}'" in fault for fault in found] == [True] * count


def test_each_availability_is_tied_to_its_like_and_only_best_sets_are(faults):
    def sold_out(bag, runner_up):
        return context({"solo": [{"bag": runner_up}, PAGE], ("solo", "seat"): [{"bag": bag}]})

    contexts = {"a": sold_out("35.00", "9.00"), "b": sold_out("35.00", "8.00")}
    assert faults(tied(SAME), **contexts) == []
    [fault] = faults(tied(SAME), **contexts, c=sold_out("34.00", "7.00"))
    assert fault.startswith("context 'c', segment 'solo', without 'seat', arm 'best'")


def test_a_retreat_to_todays_page_is_free_of_the_ladder(faults):
    page = shows({"bag": "1.00"})
    assert faults(tied(SAME, c={"retreated": True}), c=page) == []
    unpriced = {"c": replace(MARKET, ancillaries=[Ancillary("bag"), SEAT])}
    assert len(faults(tied(SAME, markets=unpriced, c={"retreated": True}), c=page)) == 2


def test_other_families_and_chains_are_apart(faults):
    other_chain = {"ties": [{"chain": 1, "size": 1, "rank": 0, "offer": ""}]}
    for columns in ({"family": "c"}, {"family": "", "ties": []}, other_chain):
        assert faults(tied(SAME, c=columns), c=shows({"bag": "1.00"})) == []


def test_a_damaged_file_is_a_fault(tmp_path):
    run = write_run(tmp_path, dict.fromkeys("abc", shows(PAGE)))
    flip_a_byte(run.paths("offers")[0])
    assert "does not match the checksum" in audit_ladders(run, tied(SAME))[0]
