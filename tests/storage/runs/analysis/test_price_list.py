import csv
from decimal import Decimal

import openpyxl

from storage.runs.analysis.price_list import COLUMNS
from tests.support.commands import mccm
from tests.support.manual import table_after
from tests.support.runs import at_price, context, write_run

PAGE = {"meal": "8", "bag": "33", "seat+meal": "15", "bag+seat": "38.50"}
BRANDED = {
    "names": ["Hold bag", "Seat", None],
    "codes": ["0CC", None, None],
    "current_prices": [Decimal(30), Decimal(10), Decimal(0)],
    "bundles": ["bag+seat"],
    "bundle_names": ["Plus"],
    "bundle_codes": ["007"],
    "bundle_prices": [Decimal(35)],
}


def price_list(home):
    return mccm("sql", "FROM price_list", "--json", "--home", home).json


def test_each_offer_has_its_name_its_code_and_todays_price(tmp_path):
    lists = {"solo": [{"bag": "31"}, PAGE], "*": [PAGE], ("solo", "seat"): [{"bag": "1"}]}
    write_run(tmp_path, {"a": context(lists, attributes={"route": "LISBER"}, **BRANDED)})
    rows = price_list(tmp_path)
    assert list(rows[0]) == ["context", "route", *COLUMNS[1:]]
    assert [tuple(row.values())[3:] for row in rows] == [
        ("bag", "Hold bag", "0CC", "USD", "30.00", "33.00", "3.00", 0.1),
        ("meal", "meal", None, "USD", "0.00", "8.00", "8.00", None),
        ("bag+seat", "Plus", "007", "USD", "35.00", "38.50", "3.50", 0.1),
        ("seat+meal", "Seat + meal", None, "USD", None, "15.00", None, None),
    ]


def test_the_list_for_all_is_left_out_where_it_repeats_the_only_segments(tmp_path):
    page = [{"bag": "10"}]
    contexts = {
        "one": at_price("10"),
        "other": context({"solo": [{"bag": "5"}], "*": page}),
        "two": context(dict.fromkeys("ab*", page), weights={"a": 0.5, "b": 0.5}),
    }
    write_run(tmp_path, contexts)
    assert [f"{row['context']} {row['segment']}" for row in price_list(tmp_path)] == [
        *("one solo", "other solo", "other *", "two a", "two b", "two *")
    ]


def test_attributes_stay_text_in_a_file_whatever_they_are_called(tmp_path):
    attributes = {"Price": "=1+1", 'it\'s "x" {y}': "4-21", "zone": "007"}
    write_run(tmp_path, {"a": at_price("10.50", attributes=attributes), "b": at_price("3")})
    for name in ("list.csv", "list.xlsx"):
        mccm("sql", "FROM price_list", "--out", tmp_path / name, "--home", tmp_path)
    headings, first, _ = csv.reader((tmp_path / "list.csv").read_text().splitlines())
    assert headings[:4] == ["context", "context_Price", 'it\'s "x" {y}', "zone"]
    assert (first[1], first[headings.index("price")]) == ("'=1+1", "10.50")
    cells = openpyxl.load_workbook(tmp_path / "list.xlsx").active[2]
    assert [(c.value, c.data_type) for c in cells[1:4]] == [(v, "s") for v in attributes.values()]
    assert cells[headings.index("price")].value == 10.5


def test_the_manual_lists_its_columns():
    assert [row[0] for row in table_after("outputs", "### price_list")] == COLUMNS
