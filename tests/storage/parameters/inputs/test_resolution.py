"""Defaults and overrides, against a plain reading of the rules that works on dictionaries."""

import random
from itertools import combinations, permutations

import numpy as np
import pyarrow as pa
import pytest

from mccm import Ancillary, Market, Rule, Segment, batch, paper_market
from storage.parameters.inputs import TABLES, example_tables, read_inputs, resolve
from storage.parameters.markets import MARKETS, to_batch
from tests.support.inputs import VALUATIONS, lines, markets_in, notes_of, write_csv

SEGMENTS, ANCILLARIES = ["solo", "pair", "crew"], ["bag", "seat", "meal", "wifi"]


def random_tables(seed):
    """Each table as {(context, *keys): cells}. All have bag and seat, and solo shoppers."""
    rng = random.Random(seed)

    def some(**cells):
        return {name: value for name, value in cells.items() if rng.random() < 0.5}

    def valuation():
        return {"mean": rng.randint(5, 50), "sd": rng.randint(1, 9), "relevance": rng.random()}

    tables = {name: {} for name in TABLES}
    for context in [None, *rng.sample("ABCDE", rng.randint(1, 4))]:
        segments = SEGMENTS[: rng.randint(1, 3)] if context else SEGMENTS[:1]
        catalogue = ANCILLARIES[:2] + (
            rng.sample(ANCILLARIES[2:], rng.randint(0, 2)) if context else []
        )
        offers = [frozenset(c) for n in (1, 2) for c in combinations(catalogue, n)]
        tables["contexts"][context,] = some(
            max_offers=rng.randint(2, 5),
            keep=rng.randint(1, 3),
            exit_probability=rng.uniform(0.1, 1),
            price_step=rng.choice([1, 5]),
            price_ending=0,
            logical_prices=rng.random() < 0.5,
            comparers=rng.random(),
            explore_share=rng.random() / 2,
            explore_spread=rng.uniform(0.05, 0.3),
        )
        for ancillary in catalogue:
            tables["ancillaries"][context, ancillary] = some(
                cost=rng.randint(0, 4),
                group=rng.choice("xy"),
                removable=rng.random() < 0.5,
                sold=rng.random() < 0.8,
            )
        for offer in rng.sample(offers, 2):
            tables["rules"][context, offer] = some(
                show="never", min_price=rng.randint(1, 999) / 100, max_price=rng.randint(20, 60)
            )
        for segment in segments:
            tables["segments"][context, segment] = {"weight": rng.randint(1, 9)}
            for ancillary in catalogue:
                inherits = context and (None, segment, ancillary) in tables["valuations"]
                cells = some(**valuation()) if inherits else valuation()
                tables["valuations"][context, segment, ancillary] = cells
            pair = sorted(rng.sample(catalogue, 2))
            tables["correlations"][context, segment, *pair] = {
                "correlation": rng.uniform(-0.4, 0.4)
            }
            for move in rng.sample(
                [*permutations(offers, 2), *((frozenset(), o) for o in offers)], 3
            ):
                tables["transitions"][context, segment, *move] = some(weight=rng.randint(0, 5))
    return tables


def as_frames(tables, seed):
    """With rows, and the ancillaries of each offer, in any order."""
    rng = random.Random(seed)

    def written(key):
        is_offer = isinstance(key, frozenset)
        return (" + ".join(rng.sample(sorted(key), len(key))) or "start") if is_offer else key

    frames = {}
    for name, table in TABLES.items():
        rows = [
            dict(zip(table.keys, map(written, keys), strict=True)) | cells
            for keys, cells in tables[name].items()
        ]
        rng.shuffle(rows)
        frames[name] = pa.table({c: [row.get(c) for row in rows] for c in table.schema.names})
    return frames


def plain_market(tables, context, segments, catalogue):
    def laid(name):
        keys = {key[1:] for key in tables[name] if key[0] in (None, context)}
        own, default = ({k: tables[name].get((c, *k), {}) for k in keys} for c in (context, None))
        return {key: default[key] | own[key] for key in keys}

    def written(offer):
        return "+".join(name for name in catalogue if name in offer) or "start"

    valuations = laid("valuations")
    assert {(s, a) for s in segments for a in catalogue} == set(valuations)
    return Market(
        [Ancillary(name, **laid("ancillaries")[name,]) for name in catalogue],
        [
            Segment(
                name,
                **laid("segments")[name,],
                **{
                    cell: [valuations[name, a][cell] for a in catalogue]
                    for cell in ("mean", "sd", "relevance")
                },
                correlations={
                    tuple(sorted(pair, key=catalogue.index)): cells["correlation"]
                    for (segment, *pair), cells in laid("correlations").items()
                    if segment == name
                },
                transitions={
                    (written(a), written(b)): cells.get("weight", 1)
                    for (segment, a, b), cells in laid("transitions").items()
                    if segment == name
                },
            )
            for name in segments
        ],
        rules=[Rule(written(offer), **cells) for (offer,), cells in laid("rules").items()],
        **laid("contexts")[()],
    )


@pytest.mark.parametrize("seed", range(40))
@pytest.mark.slow
def test_markets_equal_a_plain_reading_of_defaults_and_overrides(seed):
    tables = random_tables(seed)
    inputs = read_inputs(as_frames(tables, seed))
    markets = resolve(inputs.tables)
    assert markets.schema == MARKETS
    assert str(markets.to_pylist()) == str(inputs.markets.to_pylist())  # a night takes the load's
    assert markets["context"].to_pylist() == sorted(c for (c,) in tables["contexts"] if c)
    for number, row in enumerate(markets.to_pylist()):
        segments = [segment["segment"] for segment in row["segments"]]
        catalogue = [ancillary["ancillary"] for ancillary in row["ancillaries"]]
        expected = batch.pack([plain_market(tables, row["context"], segments, catalogue)])
        found = to_batch(markets.slice(number, 1))
        for part in ("settings", *batch.PARTS):
            mine, plain = getattr(found, part), getattr(expected, part)
            if part in ("rules", "correlations", "transitions"):
                mine, plain = np.sort(mine), np.sort(plain)
            for field in mine.dtype.names:
                np.testing.assert_array_equal(mine[field], plain[field], f"{part} {field}")


def test_the_example_is_the_papers_market_and_is_stored_as_it_is():
    assert markets_in(example_tables()) == {"default": paper_market()}
    assert read_inputs(example_tables()).tables == example_tables()


def test_valuations_alone_take_every_default(tmp_path):
    inputs = read_inputs(write_csv(tmp_path))
    [row] = inputs.markets.to_pylist()
    assert (row["context"], row["currency"], row["volume"]) == ("default", "USD", 1)
    expected = Market(paper_market().ancillaries, paper_market().segments)
    assert markets_in(tmp_path) == {"default": expected}
    assert notes_of(tmp_path) == []


def test_contexts_take_the_defaults_if_their_table_names_none(tmp_path):
    valuations = lines(VALUATIONS, "B,leisure,bag,11,,", "A,leisure,bag,12,,")
    markets = markets_in(write_csv(tmp_path, valuations, contexts="max_offers\n3"))
    assert {c: (m.max_offers, m.segments[0].mean[0]) for c, m in markets.items()} == {
        "A": (3, 12),
        "B": (3, 11),
    }


@pytest.mark.parametrize(
    ("currency", "cells", "ticks"),
    [
        ("JPY", ("100", "80", "150.2", "999.9"), (0, 100, 80, 151, 999)),
        ("USD", ("5", "4.99", "1.1", "19.99"), (2, 500, 499, 110, 1999)),
        ("USD", ("", "", "0.07", "4.35"), (2, 1, 0, 7, 435)),
        ("KWD", ("0.25", "0.005", "1.001", "8.115"), (3, 250, 5, 1001, 8115)),
    ],
)
def test_amounts_become_exact_minor_units(tmp_path, currency, cells, ticks):
    step, ending, floor, cap = cells
    write_csv(
        tmp_path,
        contexts=f"currency,price_step,price_ending\n{currency},{step},{ending}",
        rules=f"offer,min_price,max_price\nbag,{floor},{cap}",
    )
    [row] = read_inputs(tmp_path).markets.to_pylist()
    settings = row["decimals"], row["price_step"], row["price_ending"]
    assert (*settings, row["rules"][0]["min_price"], row["rules"][0]["max_price"]) == ticks


def test_the_catalogue_follows_the_ancillaries_table_only_if_that_is_complete(tmp_path):
    write_csv(tmp_path, ancillaries="ancillary\nmeal\nbag\nseat", rules="offer\nbag + meal")
    assert markets_in(tmp_path)["default"].catalogue == ("meal", "bag", "seat")
    assert read_inputs(tmp_path).tables["rules"]["offer"].to_pylist() == ["meal+bag"]

    write_csv(tmp_path, ancillaries="ancillary,cost\nmeal,4")
    assert markets_in(tmp_path)["default"].catalogue == ("bag", "seat", "meal")
    assert "no row for 'bag', 'seat'" in notes_of(tmp_path)[0]


def test_default_rows_lapse_where_a_context_lacks_what_they_name(tmp_path):
    write_csv(
        tmp_path,
        lines(VALUATIONS, "long,leisure,wifi,8,2,0.5", "long,business,wifi,9,2,0.5"),
        contexts="context\nshort\nlong",
        ancillaries="ancillary\nbag\nseat\nmeal\nwifi",
        rules="offer,show\nwifi+bag,always",
        correlations="segment,ancillary_a,ancillary_b,correlation\nleisure,wifi,bag,0.5",
        transitions="segment,from_offer,to_offer,weight\nleisure,START,wifi,3",
    )
    long, short = markets_in(tmp_path).values()
    assert long.rules == (Rule("bag+wifi", show="always"),)
    assert long.segments[0].correlations == {("bag", "wifi"): 0.5}
    assert long.segments[0].transitions == {("start", "wifi"): 3}
    assert short == Market(paper_market().ancillaries, paper_market().segments)
    assert notes_of(tmp_path) == [
        "ancillaries.csv line 5: 'wifi' has no valuations in context 'short', "
        "and is not sold there.",
    ]


def test_attributes_are_inherited_and_blanks_left_out(tmp_path):
    contexts = "context,Sales Channel,route,cabin\n,web,,\nb,,AKLKUL,\nA,app,007,"
    markets = read_inputs(write_csv(tmp_path, contexts=contexts)).markets
    assert markets["attributes"].to_pylist() == [
        [("route", "007"), ("sales_channel", "app")],
        [("route", "AKLKUL"), ("sales_channel", "web")],
    ]


def test_an_a_la_carte_page_has_its_own_defaults(tmp_path):
    write_csv(
        tmp_path,
        lines("ancillary,mean,sd,relevance,price", *(f"a{k},9,3,1,{k}.99" for k in range(9))),
        contexts="context,max_bundles,max_offers,comparers\nA,3,,\nB,3,9,25%\nC,,,\nD,0,,",
        ancillaries="context,ancillary,group,tier,sold\n,a0,g,2,\n,a1,g,1,\nD,a8,,,no",
    )
    table = read_inputs(tmp_path).markets
    assert table["max_offers"].to_pylist() == [12, 9, 8, 8]
    assert table["comparers"].to_pylist() == [1, 0.25, 0, 1]
    markets = markets_in(tmp_path)
    assert markets["A"].ancillaries[1] == Ancillary("a1", group="a0", tier=1, current_price=1.99)
    repacked = batch.pack(markets.values())
    assert str(repacked.settings.tolist()) == str(to_batch(table).settings.tolist())
