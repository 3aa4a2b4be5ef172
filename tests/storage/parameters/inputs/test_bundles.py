"""The airline's own bundles: which row applies, what is refused, and the way through the store."""

import random
from itertools import product

import pyarrow as pa
import pytest

import storage
from mccm import Bundle
from storage.parameters.inputs import read_inputs, write_tables
from storage.parameters.store import Store
from tests.support.inputs import markets_in, notes_of, only_fault, write_csv

TABLES = {
    "valuations": """
        segment,ancillary,mean,sd,relevance,current_price
        solo,bag,30,9,0.5,30
        solo,big,45,9,0.2,45
        solo,seat,12,4,0.5,12
        pair,bag,35,9,0.5,
        pair,big,50,9,0.2,
        pair,seat,15,4,0.6,
    """,
    "ancillaries": "ancillary,name,code,group\nbag,Hold bag,0CC,g\nbig,,,g\nseat,,,",
    "contexts": "context,currency,max_bundles,channel\nweb,EUR,2,web\napp,EUR,2,app",
}


def with_bundles(folder, bundles, **tables):
    return write_csv(folder, **TABLES | tables, bundles=bundles)


def test_a_bundle_has_one_name_code_and_price_and_an_appeal_for_each_segment(tmp_path):
    bundles = """
        context,segment,offer,name,code,current_price,appeal
        ,,seat + bag,Plus,BPL,37.99,2
        app,pair,bag+seat,,,35.99,-1.5
        web,,big+seat,Max,,,
    """
    app, web = markets_in(with_bundles(tmp_path, bundles.replace("35.99", ""))).values()
    assert app.bundles == (Bundle("bag+seat", current_price=37.99),)
    assert web.bundles == (*app.bundles, Bundle("big+seat"))
    assert [s.appeals for s in app.segments] == [{"bag+seat": 2}, {"bag+seat": -1.5}]
    named = read_inputs(tmp_path).markets["bundles"][1].as_py()
    assert [(own["name"], own["code"]) for own in named] == [("Plus", "BPL"), ("Max", None)]
    assert notes_of(tmp_path) == []

    assert "A context has one current_price" in only_fault(with_bundles(tmp_path, bundles))


@pytest.mark.parametrize("seed", range(10))
def test_a_context_outranks_a_selector_which_outranks_a_segment(tmp_path, seed):
    places = ["web,", ",web", ",app", ","]  # from the most specific
    rows = list(product(places, ["solo", "pair", ""]))
    appeals = {row: n + 1 for n, row in enumerate(random.Random(seed).sample(rows, 5))}
    text = [f"{place},{segment},bag+seat,{n}" for (place, segment), n in appeals.items()]
    with_bundles(tmp_path, "\n".join(["context,channel,segment,offer,appeal", *text]))
    for context, market in markets_in(tmp_path).items():
        for segment in market.segments:
            fitting = product([f"{context},", f",{context}", ","], [segment.name, ""])
            expected = next((appeals[row] for row in fitting if row in appeals), None)
            assert segment.appeals.get("bag+seat") == expected


@pytest.mark.parametrize(
    ("bundles", "fault"),
    [
        ("offer\nbag", "line 2, offer: 'bag' is not a bundle"),
        ("offer\nbag+big", "'bag', 'big' are of one group"),
        ("offer\nbag+saet", "Write 'seat'"),
        ("offer\nbag & seat", "is not joined by +. Write bag+seat."),
        ("offer\nHold bag+seat", "'Hold bag' is a name or code of bag. Write bag instead."),
        ("offer\nbag+seat\nseat+bag", "line 3: a duplicate of line 2"),
        ("offer,code\nbag+seat,B\nbig+seat,B", "'B' is also the code on bundles.csv line 2"),
        ("offer,code\nbag+seat,0CC", "'0CC' is also the code on ancillaries.csv line 2"),
        ("offer,take_rate\nbag+seat,5%", "Give the bundle a current_price."),
        ("offer,price\nbag+seat,37.9950", "37.995 cannot be paid in EUR"),
        ("offer,appeal\nbag+seat,5%", "'5%' is not an amount"),
        ("segment,offer\n*,bag+seat", "for every segment, leave the cell blank."),
        ("segment,offer\ncrew,bag+seat", "'crew' is unknown"),
        ("context,offer\nkiosk,bag+seat", "'kiosk' is not in contexts.csv"),
        ("offer,discount\nbag+seat,10%", "column 'discount': it is neither a column"),
        ("name,ancillary\nPlus,bag\nPlus,seat", "Give one row for each bundle"),
    ],
)
def test_what_a_person_can_get_wrong_is_one_fault(tmp_path, bundles, fault):
    assert fault in only_fault(with_bundles(tmp_path, bundles))


@pytest.mark.parametrize(
    ("tables", "fault"),
    [
        ({"rules": "offer,max_price\nPlus,40"}, "Write bag+seat instead."),
        (
            {"contexts": "context,max_bundles\na,0\nb,0"},
            "bundles.csv line 2 and contexts.csv lines 2, 3, in context 'a' and 1 more: bag+seat:",
        ),
        ({"contexts": "context,currency\na,EUR\nb,GBP"}, "would be read as both EUR"),
        (
            {"valuations": TABLES["valuations"].replace("0.2,45", "0.2,")},
            "the valuations have no current_price for 'big'",
        ),
    ],
)
def test_other_tables_must_fit_the_bundles(tmp_path, tables, fault):
    with_bundles(tmp_path, "offer,name,price\nbag+seat,Plus,38", **tables)
    with pytest.raises(ValueError, match=fault.replace("+", r"\+")):
        read_inputs(tmp_path)


@pytest.mark.parametrize(
    ("price", "sold", "note"),
    [
        (380, "yes", "costs more today than its parts"),
        (3.8, "yes", "costs less today than one part"),
        ("£38", "yes", "written in £, but read as EUR"),
        (38, "no", "holds an ancillary that is not sold"),
    ],
)
def test_a_price_that_may_be_a_slip_gets_a_note(tmp_path, price, sold, note):
    catalogue = f"ancillary,sold\nbag,\nbig,\nseat,{sold}"
    with_bundles(tmp_path, f"offer,price\nbag+seat,{price}", ancillaries=catalogue)
    assert note in notes_of(tmp_path)[0]


@pytest.mark.parametrize("target", ["out", "out.xlsx"])
def test_the_new_tables_and_columns_come_back_from_the_store_and_an_export(tmp_path, target):
    shares = {"bundle_attention": 0.75, "likeness": 0.25, "max_step": 0.1, "min_gain": 0.01}
    seasons = {"low": "..2027-05-31", "peak": "2027-06-01.."}
    contexts = [
        {"context": name, "currency": "EUR", "max_bundles": 1, "season": days, "tax_rate": 0.06}
        | shares
        for name, days in seasons.items()
    ]
    bundle = {"offer": "bag+seat", "name": "=Plus", "code": "007", "current_price": 37.99}
    valued = {"mean": 30, "sd": 9, "relevance": 0.5, "current_price": 25}
    given = {
        "valuations": [{"ancillary": name} | valued for name in ("bag", "seat")],
        "ancillaries": [{"ancillary": "bag", "cost": 6, "current_cost": 4}],
        "contexts": contexts,
        "bundles": [bundle | {"season": seasons["peak"], "appeal": -1.125, "appeal_sd": 2}],
        "ladders": [{"attribute": "season", "order": "rising", "offer": "bag"}],
    }
    frames = {name: pa.Table.from_pylist(rows) for name, rows in given.items()}
    storage.load(frames, tmp_path)
    write_tables(Store(tmp_path).tables(), tmp_path / target)
    assert not storage.load(tmp_path / target, tmp_path).is_new

    low, peak = Store(tmp_path).markets().to_pylist()
    assert {name: peak[name] for name in [*shares, "tax_rate"]} == shares | {"tax_rate": 0.06}
    assert peak["bundles"] == [bundle | {"offer": 0b11, "current_price": 3799}]
    assert peak["appeals"] == [{"segment": 0, "offer": 0b11, "appeal": -1.125, "appeal_sd": 2}]
    assert low["bundles"] == low["appeals"] == []
