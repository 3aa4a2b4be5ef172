"""Selectors and ranges, against a plain reading of the rules that works on dictionaries."""

import random
from itertools import product

import pyarrow as pa
import pytest

import storage
from storage.parameters.inputs import read_inputs, resolve, write_tables
from storage.parameters.store import Store
from storage.reading import FaultyInputError
from tests.support.inputs import VALUATIONS, lines, markets_in, only_fault, write_csv

CONTEXTS = """
    context,currency,route,days
    A,EUR,DUBBCN,0-3
    B,EUR,DUBBCN,4-21
    C,EUR,DUBBCN,22+
    D,EUR,STNDUB,30
    E,EUR,,
"""

DAYS = {"0-3": {"0-3"}, "4+": {"4+"}, "0+": {"0-3", "4+"}}


def caps(folder, rules, contexts=CONTEXTS):
    markets = markets_in(write_csv(folder, contexts=contexts, rules=rules))
    return {context: m.rules[0].max_price for context, m in markets.items() if m.rules}


def plain_cell(rows, context, column):
    """The values that the most specific rows give. More than one is a tie."""

    def rank(row):
        if "context" in row:
            return 9 if row["context"] == context["context"] else None
        cells = {name: {row[name]} for name in ("route", "channel") if name in row}
        cells |= {"days": DAYS[row["days"]]} if "days" in row else {}
        return len(cells) if all(context[n] in cells[n] for n in cells) else None

    ranked = [(rank(row), row[column]) for row in rows if column in row and rank(row) is not None]
    return {value for own, value in ranked if own == max(ranked)[0]}


@pytest.mark.parametrize("seed", range(20))
def test_each_cell_comes_from_the_most_specific_row_or_is_a_tie(seed):
    rng = random.Random(seed)
    values = {"route": "xy", "channel": "pq", "days": ["0-3", "4+"]}
    contexts = [
        dict(zip(values, cells, strict=True)) | {"context": f"c{n}"}
        for n, cells in enumerate(product(*values.values()))
    ]
    choices = values | {"days": list(DAYS)}
    picks = [{"context": f"c{n}"} for n in range(8)] + [
        {name: cell for name, cell in zip(choices, cells, strict=True) if cell}
        for cells in product(*([None, None, *each] for each in choices.values()))
    ]
    rows = [
        dict(pick)
        | {"ancillary": name}
        | {
            c: rng.choice(v)
            for c, v in {"cost": [1, 1, 2], "code": "k"}.items()
            if rng.random() < 0.6
        }
        for name in ("bag", "seat")
        for pick in dict.fromkeys(tuple(pick.items()) for pick in rng.sample(picks, 5))
    ]
    columns = ["context", *values, "ancillary", "cost", "code"]
    tables = {
        "valuations": pa.table(
            {"ancillary": ["bag", "seat"], "mean": [9, 9], "sd": [3, 3], "relevance": [1, 1]}
        ),
        "contexts": pa.Table.from_pylist(contexts),
        "ancillaries": pa.table({c: [row.get(c) for row in rows] for c in columns}),
    }
    expected = {
        (c["context"], name, column): plain_cell(
            [row for row in rows if row["ancillary"] == name], c, column
        )
        for c, name, column in product(contexts, ("bag", "seat"), ("cost", "code"))
    }
    if any(len(cells) > 1 for cells in expected.values()):
        with pytest.raises(FaultyInputError, match="equally specific, and disagree on cost"):
            read_inputs(tables)
        return
    assert expected == {
        (row["context"], a["ancillary"], column): {a[column]} if a[column] else set()
        for row in resolve(read_inputs(tables).tables).to_pylist()
        for a in row["ancillaries"]
        for column in ("cost", "code")
    }


@pytest.mark.parametrize(
    ("selector", "picked"),
    [
        ("route\nDUBBCN", "ABC"),
        ("route\ndubbcn", "ABC"),
        ("currency\neur", "ABCDE"),
        ("days\n4-21", "B"),
        ("days\n0 - 21", "AB"),
        ("days\n22+", "CD"),
        ("days\n30", "D"),
        ("route,days\nDUBBCN,4+", "BC"),
        ("route,days\nSTNDUB,25-40", "D"),
        ("context,route\nB,DUBBCN", "B"),
    ],
)
def test_a_rule_applies_only_where_its_selector_fits(tmp_path, selector, picked):
    header, cells = selector.split("\n")
    assert caps(tmp_path, f"{header},offer,max_price\n{cells},bag,15") == dict.fromkeys(picked, 15)


def test_an_exact_spelling_beats_another_case(tmp_path):
    assert caps(tmp_path, "cabin,offer,max_price\ny,bag,9", "context,cabin\nA,Y\nB,y") == {"B": 9}


@pytest.mark.parametrize(
    ("rules", "fault"),
    [
        ("route,offer\nDUBBCM,bag", "line 2: no context has route 'DUBBCM'. For route they have"),
        ("route,offer\nAll,bag", "For every route, leave the cell blank."),
        ("route,days,offer\nSTNDUB,0-3,bag", "has days '0-3' and route 'STNDUB' together"),
        ("currency,offer\nGBP,bag", "no context has currency 'GBP'"),
        (
            "days,offer\n0-7,bag",
            "days '0-7' covers only part of context 'B', which has days '4-21'",
        ),
        ("days,offer\n10,bag", "days '10' covers only part of context 'B'"),
        ("offer,valid_to\nbag,2020-01-31", "column 'valid_to': it is neither a column of rules"),
        ("offer,rout\nbag,DUBBCN", "Write 'route', remove it"),
        (
            "context,route,offer\nE,DUBBCN,bag",
            "has route 'DUBBCN', but its context 'E' has no route",
        ),
        ("route,offer\nDUBBCN,bag\nDUBBCN,bag", "line 2, with offer 'bag', route 'DUBBCN'"),
        ("route,offer\nDUBBCN,bog", "line 2, offer: 'bog' is unknown"),
        (
            "route,days,offer,max_price\nDUBBCN,,bag,9\n,4+,bag,8",
            "rules.csv lines 2, 3, in context 'B' and 1 more: the rows for route 'DUBBCN' and for "
            "days '4+' are equally specific, and disagree on max_price",
        ),
        (
            "route,offer,min_price,max_price\n,bag,20,\nSTNDUB,bag,,9",
            "rules.csv lines 2, 3, in context 'D': rules for bag: min_price is above max_price",
        ),
    ],
)
def test_a_selector_in_doubt_is_one_fault(tmp_path, rules, fault):
    assert fault in only_fault(write_csv(tmp_path, contexts=CONTEXTS, rules=rules))


def test_a_fault_in_contexts_does_not_echo_in_selectors(tmp_path):
    write_csv(tmp_path, contexts="context,currency\nA,EUX", rules="currency,offer\nEUR,bag")
    assert "'EUX' is not a currency" in only_fault(tmp_path)


def test_a_cost_for_each_currency_is_two_rows_and_one_for_a_route_cannot_serve_both(tmp_path):
    valuations = "currency,ancillary,mean,sd,relevance\nEUR,bag,30,9,1\nJPY,bag,4000,900,1"
    contexts = "context,currency,route\n,EUR,\nA,,x\nB,JPY,x\nC,JPY,y"

    def costs(text):
        return write_csv(tmp_path, valuations, contexts=contexts, ancillaries=text)

    markets = markets_in(costs("currency,ancillary,cost\nEUR,bag,4\nJPY,bag,600")).values()
    found = [(market.segments[0].mean[0], market.ancillaries[0].cost) for market in markets]
    assert found == [(30, 4), (4000, 600), (4000, 600)]
    assert markets_in(costs("route,ancillary,cost\ny,bag,600"))["C"].ancillaries[0].cost == 600
    fault = only_fault(costs("route,ancillary,cost\nx,bag,4"))
    assert "cost: 4 would be read as both EUR (context 'A') and JPY (context 'B')" in fault


def test_selectors_are_stored_and_exported_even_under_a_columns_name(tmp_path):
    write_csv(
        tmp_path / "in",
        contexts="context,tier\nA,gold\nB,blue",
        ancillaries="attribute:tier,currency,ancillary,cost\ngold,USD,bag,3\n,,bag,1",
    )
    storage.load(tmp_path / "in", tmp_path)
    stored = Store(tmp_path).read()
    assert [row[0]["cost"] for row in stored.markets["ancillaries"].to_pylist()] == [3, 1]
    write_tables(stored.tables, tmp_path / "out")
    assert not storage.load(tmp_path / "out", tmp_path).is_new
    write_csv(
        tmp_path / "in",
        ancillaries="attribute:tier,currency,ancillary,cost\nblue,USD,bag,3\n,,bag,1",
    )
    assert storage.load(tmp_path / "in", tmp_path).is_new


def test_attributes_that_only_repeat_a_named_contexts_are_not_stored(tmp_path):
    plain = lines(VALUATIONS).replace("\n,", "\nA,")
    repeating = plain.replace("context,", "route,context,").replace("\nA,", "\nx,A,")
    tables = [
        read_inputs(write_csv(tmp_path, text, contexts="context,route\nA,x")).tables
        for text in (plain, repeating)
    ]
    assert tables[0] == tables[1]


def test_a_range_of_dates_picks_the_seasons_and_days_inside_it(tmp_path):
    contexts = """
        context,departure
        spring,..2027-05-31
        june,2027-06-01..2027-06-30
        feast,2027-08-15
        autumn,2027-09-01..
    """
    rules = "departure,offer,max_price\n2027-06-01..2027-08-31,bag,9"
    assert caps(tmp_path, rules, contexts) == {"june": 9, "feast": 9}
    write_csv(tmp_path, rules="departure,offer,max_price\n2027-06-15..,bag,9")
    assert "covers only part of context 'june'" in only_fault(tmp_path)
