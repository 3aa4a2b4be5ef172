"""The audit passes every right run, and each of its checks catches a run damaged to fail it."""

import math
from dataclasses import replace
from decimal import Decimal
from hashlib import sha256

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from mccm import Ancillary, Market, Rule, Segment, paper_market
from storage.runs.audit import audit_part
from storage.runs.publishing.archive import Archive
from storage.runs.reuse import fingerprints
from storage.runs.schema import TABLES
from storage.runs.tabulate import context_rows
from tests.support.markets import markets_table
from tests.support.nights import priced_tables, ruled_markets
from tests.support.runs import flip_a_byte

PAPER = replace(paper_market(), keep=2, max_offers=3)
BAG, SEAT, MEAL = PAPER.ancillaries
LEISURE, BUSINESS = PAPER.segments


@pytest.fixture
def draft(tmp_path):
    with Archive(tmp_path).drafting(1, {}) as opened:
        yield opened


def audit(draft, tables, markets):
    part = draft.write_part(1, tables)
    return audit_part(draft.finish([part]), part, markets)


def assert_caught(faults, words):
    assert any(words in fault for fault in faults), faults


@pytest.mark.parametrize(
    "seed", [0, *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(1, 20))]
)
@pytest.mark.slow
def test_a_right_run_passes_whatever_its_rules(draft, seed):
    markets = ruled_markets(seed, 300)
    assert audit(draft, priced_tables(markets), markets) == []


def test_two_shallow_peaks_in_a_baseline_do_not_stop_the_night(draft):
    rows = [(9.93, 1.47, 0.4731, 61), (15.82, 1.68, 0.4288, 91), (13.89, 1.28, 0.4828, 64)]
    segments = [
        Segment(str(weight), mean=[mean, 20], sd=[sd, 5], relevance=[relevance, 1], weight=weight)
        for mean, sd, relevance, weight in rows  # they pay as much at 10.46 as at 11.30
    ]
    markets = markets_table({"a": Market([Ancillary("priority"), SEAT], segments)})
    assert audit(draft, priced_tables(markets), markets) == []


def test_a_run_with_nothing_to_sell_passes(draft):
    unsold = [replace(ancillary, sold=False) for ancillary in PAPER.ancillaries]
    markets = markets_table({"closed": replace(PAPER, ancillaries=unsold)})
    tables = priced_tables(markets)
    assert len(tables["offers"]) == 0
    assert audit(draft, tables, markets) == []


# An optimiser that ignored an input: the sets are priced for one market and audited for another.

_RARE = Market(
    [Ancillary("wifi"), Ancillary("lounge")],
    [Segment("all", mean=(30, 25), sd=(3, 2.5), relevance=(0.06, 0.05))],
    logical_prices=False,
)
_CHEAP_BUNDLE = replace(_RARE, rules=[Rule("wifi+lounge", max_price=5)])


def _leisure(**changes):
    return {"segments": [replace(LEISURE, **changes), BUSINESS]}


IGNORED = [
    (PAPER, {"rules": [Rule("seat", show="never")]}, "shown that never may be"),
    (PAPER, {"rules": [Rule("bag", show="always")]}, "must always be shown is missing"),
    (PAPER, {"rules": [Rule("seat", min_price=40)]}, "below min_price"),
    (PAPER, {"rules": [Rule("seat", max_price=5)]}, "above max_price"),
    (PAPER, {"price_step": 5, "price_ending": 4.99}, "not a price point"),
    (PAPER, {"decimals": 0}, "finer than the currency's minor unit"),
    (PAPER, {"decimals": 3}, "currency is not the context's"),
    (PAPER, {"max_offers": 2}, "above max_offers"),
    (PAPER, {"max_offers": 4}, "lacks a size"),
    (PAPER, {"keep": 1}, "above keep"),
    (PAPER, {"exit_probability": 0.4}, "a probability is not what the prices give"),
    (PAPER, {"ancillaries": [BAG, SEAT, replace(MEAL, sold=False)]}, "that is not sold"),
    (PAPER, {"ancillaries": [BAG, SEAT, replace(MEAL, cost=1)]}, "cost is not the sum"),
    (PAPER, {"ancillaries": [BAG, SEAT, replace(MEAL, removable=True)]}, "exactly one best set"),
    (
        replace(PAPER, ancillaries=[BAG, SEAT, replace(MEAL, removable=True)]),
        {"ancillaries": PAPER.ancillaries},
        "availability is not one to price",
    ),
    (
        PAPER,
        {"ancillaries": [BAG, replace(SEAT, group="g"), replace(MEAL, group="g")]},
        "two ancillaries of one group",
    ),
    (PAPER, _leisure(mean=(10, 20.01, 20)), "expected_revenue is not what the prices earn"),
    (PAPER, _leisure(weight=0.6), "segment '*'"),
    (PAPER, _leisure(correlations={("seat", "meal"): 0.2}), "not what the prices give"),
    (PAPER, _leisure(transitions={("start", "seat+meal"): 3}), "not what the prices give"),
    (_RARE, {"logical_prices": True}, "costs more than its parts"),
    (_CHEAP_BUNDLE, {"logical_prices": True}, "costs less than an offer inside it"),
]


@pytest.mark.parametrize(("priced", "ignored", "fault"), IGNORED, ids=[row[2] for row in IGNORED])
def test_an_ignored_input_is_caught(draft, priced, ignored, fault):
    markets = markets_table({"a": PAPER, "b": replace(priced, **ignored)})
    tables = priced_tables(markets_table({"a": PAPER, "b": priced}))
    tables["contexts"] = context_rows(markets, fingerprints(markets))
    faults = audit(draft, tables, markets)
    assert_caught(faults, fault)
    assert all(line.startswith("context 'b', segment ") for line in faults)


# A writer that went wrong: cells differ, in files whose checksums are right.

BEST = {"segment": "business", "is_best": True}  # seat, and seat+meal
SECOND = {"segment": "business", "set_size": 2, "set_rank": 2}
SINGLE = {"segment": "business", "set_size": 1, "set_rank": 1}
BOTH = ("offer_sets", "offers")

MISWRITTEN = [
    ("offer_sets", BEST, {"expected_revenue": math.nan}, "not a finite number"),
    ("offer_sets", BEST, {"baseline_revenue": math.inf}, "not a finite number"),
    ("offer_sets", SINGLE, {"baseline_revenue": 1.3}, "baseline_revenue is not what"),
    ("offer_sets", {"segment": "*"}, {"full_menu_revenue": 1.47}, "full_menu_revenue is not what"),
    ("offer_sets", BEST, {"full_menu_revenue": 1.47}, "full_menu_revenue is not what"),
    ("offer_sets", {}, {"current_revenue": 9.0}, "given without today's prices"),
    ("offer_sets", BEST, {"comparer_revenue": 9.0}, "there are no comparers"),
    ("offer_sets", BEST, {"upper_bound": 1.0}, "above upper_bound"),
    ("offer_sets", BEST, {"upper_bound": 99.0}, "optimal, but not at its upper_bound"),
    ("offer_sets", BEST, {"conversion": 0.1}, "do not add up to the conversion"),
    ("offer_sets", SECOND, {"expected_revenue": 50.0}, "more than the one ranked above it"),
    ("offer_sets", SINGLE, {"expected_revenue": 50.0}, "marked best is not the one"),
    ("offer_sets", BEST, {"status": "fine"}, "status is unknown"),
    ("offer_sets", BEST, {"offers": "bag, seat"}, "label is not the set's offers"),
    ("offer_sets", BEST, {"set_size": 3}, "the sizes of its sets add up to"),
    ("offer_sets", BEST, {"context": "z"}, "context: it is not in the parameters"),
    ("offer_sets", BEST, {"segment": "crew"}, "segment: it is not in the parameters"),
    ("offer_sets", BEST, {"unavailable": "pet"}, "unavailable: it is not in the parameters"),
    ("offers", BEST, {"offer": "meal+seat"}, "offer: it is not in the parameters"),
    ("offers", BEST, {"offer": "seat"}, "an offer is shown twice"),
    ("offers", BEST, {"ancillaries": ["bag"]}, "ancillaries are not its own"),
    ("offers", SINGLE, {"ancillaries": ["bag"]}, "ancillaries are not its own"),
    ("offers", BEST, {"segment": "leisure"}, "segment is not its set's"),
    ("offers", BEST, {"is_best": False}, "is_best is not its set's"),
    ("offers", BEST, {"price": Decimal("17.25")}, "not what the prices earn"),
    ("offers", BEST, {"price": Decimal("-1")}, "not a price point"),
    ("offers", BEST, {"probability": 1.5}, "outside 0 to 1"),
    ("offers", BEST, {"probability": math.nan}, "outside 0 to 1"),
    ("contexts", {}, {"volume": 2.0}, "its contexts are not the parameters'"),
    (BOTH, BEST, {"is_best": False}, "exactly one best set"),
    (BOTH, SINGLE, {"is_best": True}, "exactly one best set"),
    (BOTH, SECOND, {"set_rank": 1}, "out of order"),
    (BOTH, BEST, {"unavailable": "meal"}, "holds an unavailable ancillary"),
    (BOTH, {"segment": "*"}, None, "exactly one best set"),
]


@pytest.mark.parametrize(
    ("names", "where", "cells", "fault"), MISWRITTEN, ids=[row[3] for row in MISWRITTEN]
)
def test_a_miswritten_cell_is_caught(draft, names, where, cells, fault):
    markets = markets_table({"a": PAPER})
    tables = priced_tables(markets)
    for name in [names] if isinstance(names, str) else names:
        rows = [
            cells and row | cells if where.items() <= row.items() else row
            for row in tables[name].to_pylist()
        ]
        tables[name] = pa.Table.from_pylist(list(filter(None, rows)), TABLES[name].remove(0))
    assert_caught(audit(draft, tables, markets), fault)


def test_contexts_out_of_order_are_caught(draft):
    markets = markets_table({"a": PAPER, "b": PAPER})
    tables = priced_tables(markets)
    for name in BOTH:
        half = len(tables[name]) // 2
        tables[name] = pa.concat_tables([tables[name][half:], tables[name][:half]])
    assert_caught(audit(draft, tables, markets), "context: it is out of order")


def test_a_fault_names_its_first_place_and_counts_the_rest(draft):
    markets = markets_table({"a": replace(PAPER, max_offers=2)})
    tables = priced_tables(markets_table({"a": PAPER}))
    tables["contexts"] = context_rows(markets, fingerprints(markets))
    assert audit(draft, tables, markets) == [
        "context 'a', segment 'leisure', size 3, rank 1: the set is above max_offers (and 5 more)."
    ]


# A disk that went wrong.


def _rewritten(change):
    def damage(path, file):
        pq.write_table(change(pq.read_table(path)), path)
        return replace(file, sha256=sha256(path.read_bytes()).hexdigest())

    return damage


def _of_another_run(rows):
    return rows.set_column(0, TABLES["offer_sets"].field(0), pa.repeat("other", len(rows)))


SPOILED = {
    "does not match the checksum": lambda path, file: flip_a_byte(path),
    "it is missing": lambda path, file: path.unlink(),
    "rows, not 1.": lambda path, file: replace(file, rows=1),
    "its columns are not those of": _rewritten(lambda rows: rows.drop_columns("conversion")),
    "cannot be read as": _rewritten(
        lambda rows: rows.set_column(4, "set_size", pa.nulls(len(rows), pa.int32()))
    ),
    "run_id is another run's": _rewritten(_of_another_run),
}


@pytest.mark.parametrize("fault", SPOILED)
def test_a_spoiled_file_is_caught(draft, fault):
    markets = markets_table({"a": PAPER})
    part = draft.write_part(1, priced_tables(markets))
    file = part.files["offer_sets"]
    file = SPOILED[fault](draft.folder / file.path, file) or file
    part = replace(part, files=part.files | {"offer_sets": file})
    assert_caught(audit_part(draft.finish([part]), part, markets), fault)
