"""What is written reads back unchanged, and no spreadsheet runs it."""

import csv
import math
from datetime import UTC, datetime
from decimal import Decimal
from pathlib import Path
from tempfile import TemporaryDirectory

import openpyxl
import pyarrow as pa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pyarrow import parquet
from python_calamine import CalamineWorkbook

from mccm.errors import InputError
from storage.parameters.inputs import example_tables, read_inputs, write_table, write_tables
from storage.workbooks import MAX_ROWS, write_workbook

FORMULAS = ["=1+1", "-2", "@SUM(A1)", "'=quoted", '="007"', '=""']
AWKWARD = st.text("ab01'\"=+-@,;.|\t\né中 ", min_size=1, max_size=6).filter(str.strip)


def test_text_that_starts_like_a_formula_is_guarded_and_numbers_are_not(tmp_path):
    valuations = pa.table(
        {"segment": FORMULAS}
        | {
            name: [cell] * 6
            for name, cell in [("ancillary", "bag"), ("mean", -1.5), ("sd", 1), ("phi", 1)]
        }
    )
    contexts = pa.table({"context": ["+64"], "=cmd": ["@x"]})
    tables = read_inputs({"valuations": valuations, "contexts": contexts}).tables
    write_tables(tables, tmp_path)

    rows = list(csv.DictReader((tmp_path / "valuations.csv").read_text().splitlines()))
    assert [(row["segment"], row["mean"]) for row in rows] == [(f"'{f}", "-1.5") for f in FORMULAS]
    [row] = csv.DictReader((tmp_path / "contexts.csv").read_text().splitlines())
    assert (row["context"], row["'=cmd"]) == ("'+64", "'@x")
    assert read_inputs(tmp_path).tables == tables


@pytest.mark.slow
@settings(max_examples=15)
@given(
    name=AWKWARD,
    key=AWKWARD.filter(lambda text: text.isprintable()),
    mean=st.floats(-1e9, 1e9) | st.sampled_from([1.125, 1250.0, 0.1 + 0.2]),
    relevance=st.floats(0, 1),
    sold=st.none() | st.booleans(),
    target=st.sampled_from(["tables", "tables.xlsx"]),
)
def test_any_tables_read_back_unchanged(name, key, mean, relevance, sold, target):
    cells = {"segment": key, "ancillary": "bag", "mean": mean, "sd": 1.125, "relevance": relevance}
    given = {
        "valuations": pa.Table.from_pylist([cells]),
        "ancillaries": pa.Table.from_pylist([{"ancillary": "bag", "name": name, "sold": sold}]),
        "contexts": pa.table({"context": [key], "route": [name], "volume": [1250]}),
    }
    tables = read_inputs(given).tables
    with TemporaryDirectory() as folder:
        write_tables(tables, Path(folder, target))
        assert read_inputs(Path(folder, target)).tables == tables


@pytest.mark.slow
@pytest.mark.parametrize("target", ["tables", "tables.xlsx"])
@settings(max_examples=6)
@given(
    route=AWKWARD,
    window=st.sampled_from(["4-21", "1-12", "007", "22+"]),
    pence=st.integers(1, 10**7),
    share=st.floats(0.01, 0.45),
)
def test_so_do_selectors_ranges_and_todays_figures(target, route, window, pence, share):
    settings = {"currency": "GBP", "max_bundles": 1, "control_share": share, "comparers": share}
    bag = {"ancillary": "bag", "take_rate": share, "elasticity": -1.125}
    given = {
        "contexts": [{"context": "a", "route": f"r{route}", "attribute:tier": window} | settings],
        "valuations": [bag | {"route": f"r{route}", "price": pence / 100}],
        "ancillaries": [{"ancillary": "bag", "attribute:tier": window, "group": "g", "tier": 2}],
        "rules": [{"offer": "bag", "currency": "GBP", "min_price": 0.01}],
    }
    tables = read_inputs({name: pa.Table.from_pylist(rows) for name, rows in given.items()}).tables
    with TemporaryDirectory() as folder:
        write_tables(tables, Path(folder, target))
        assert read_inputs(Path(folder, target)).tables == tables


def test_a_workbook_holds_text_as_text(tmp_path):
    texts = [*FORMULAS, "007", "4-21", "http://example.org", "<r>x</r>", "_x0041_", "{=1}"]
    write_tables({"names": pa.table({"=name": texts})}, tmp_path / "x.xlsx")
    cells = [row[0] for row in openpyxl.load_workbook(tmp_path / "x.xlsx")["names"]]
    assert {(cell.data_type, cell.hyperlink) for cell in cells} == {("s", None)}
    read = CalamineWorkbook.from_path(tmp_path / "x.xlsx").get_sheet_by_index(0).to_python()
    assert read == [[text] for text in ["=name", *texts]]


def test_a_workbook_holds_each_plain_type(tmp_path):
    noon = datetime(2026, 3, 31, 12, tzinfo=UTC)
    values = [Decimal("19.990"), True, noon, noon.date(), math.inf, 2**62, None]
    write_workbook({"a": pa.table([[v] for v in values], ["x"] * 7)}, tmp_path / "x.xlsx")
    assert [cell.value for cell in openpyxl.load_workbook(tmp_path / "x.xlsx")["a"][2]] == [
        19.99, "yes", datetime(2026, 3, 31, 12), datetime(2026, 3, 31), "inf",
        str(2**62), None,
    ]  # fmt: skip


@pytest.mark.parametrize("column", [pa.nulls(MAX_ROWS + 1), pa.array(["x" * 40_000])])
def test_what_a_sheet_cannot_hold_is_refused_and_not_cut(tmp_path, column):
    with pytest.raises(InputError, match="Write CSV instead"):
        write_workbook({"a": pa.table({"x": column})}, tmp_path / "x.xlsx")
    assert not list(tmp_path.iterdir())


def test_a_workbook_is_not_written_over_unasked_nor_a_folder_named_like_a_file(tmp_path):
    write_tables(example_tables(), tmp_path / "x.xlsx")
    with pytest.raises(InputError, match="--force"):
        write_tables(example_tables(), tmp_path / "x.xlsx", overwrite=False)
    with pytest.raises(InputError, match=r"a name that ends in \.xlsx"):
        write_tables(example_tables(), tmp_path / "x.ods")


def test_three_decimals_in_a_currency_without_any_read_back(tmp_path):
    cells = {"segment": "all", "ancillary": "bag", "mean": 523.456, "sd": 80, "relevance": 1}
    given = {"valuations": pa.Table.from_pylist([cells]), "contexts": pa.table({"ccy": ["JPY"]})}
    tables = read_inputs(given).tables
    write_tables(tables, tmp_path)
    assert read_inputs(tmp_path).tables == tables


def test_one_table_is_written_by_its_files_ending(tmp_path):
    data = example_tables()["segments"]
    write_table(data, tmp_path / "s.parquet")
    assert parquet.read_table(tmp_path / "s.parquet") == data
    write_table(data, tmp_path / "s.csv")
    assert (
        tmp_path / "s.csv"
    ).read_bytes() == b"context,segment,weight\n,leisure,0.5\n,business,0.5\n"
    with pytest.raises(InputError, match=r"\.csv or \.parquet"):
        write_table(data, tmp_path / "s.json")
