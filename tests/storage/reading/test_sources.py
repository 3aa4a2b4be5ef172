"""Workbooks, Parquet, DuckDB, DataFrames and lone files, and how tables are found among them."""

from decimal import Decimal

import duckdb
import openpyxl
import pandas as pd
import pyarrow as pa
import pytest
from pyarrow import parquet

import storage
from mccm.errors import InputError
from storage.parameters.inputs import example_tables, read_inputs
from storage.parameters.store import Store
from tests.support.inputs import VALUATIONS, only_fault, refusal, write_csv
from tests.support.spellings import ROWS, as_text, clean_tables, spelled

HEADER = ["context", "segment", "ancillary", "mean", "sd", "relevance"]


def write_book(path, sheets, *, formulas=False):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
        for cell in (cell for row in sheet.iter_rows() for cell in row):
            if cell.data_type == "f" and not formulas:
                cell.data_type = "s"
    book.save(path)
    return path


def frames():
    return {name: pd.DataFrame(rows[1:], columns=rows[0]) for name, rows in ROWS.items()}


def test_a_workbook_with_titles_margins_and_notes(tmp_path):
    sheets = {"Notes": [["Read me first"]]} | {
        f" {name.upper()}": [["Winter prices"], [], *([None, *row] for row in rows)]
        for name, rows in ROWS.items()
    }
    inputs = read_inputs(write_book(tmp_path / "Prices.xlsx", sheets))
    assert (inputs.tables, inputs.notices) == (clean_tables(), ())


@pytest.mark.parametrize("name", ["prices.xlsx", "valuations.xlsx"])
def test_a_folder_that_holds_one_workbook_beside_its_lock_file(tmp_path, name):
    write_book(tmp_path / name, ROWS)
    (tmp_path / f"~${name}").write_bytes(b"\x05owner")
    inputs = read_inputs(tmp_path)
    assert (inputs.tables, inputs.notices) == (clean_tables(), ())


def test_a_folder_of_mixed_formats(tmp_path):
    parquet.write_table(clean_tables()["valuations"], tmp_path / "valuations.parquet")
    write_book(tmp_path / "Contexts.xlsx", {"Sheet1": ROWS["contexts"]})
    (tmp_path / "rules.tsv").write_text(as_text(spelled("rules"), "\t"))
    (tmp_path / "ancillaries.csv").write_text(as_text(spelled("ancillaries")), encoding="utf-8")
    for litter in ("~$Contexts.xlsx", "._rules.tsv", "README.txt", "report.html"):
        (tmp_path / litter).touch()
    inputs = read_inputs(tmp_path)
    assert (inputs.tables, inputs.notices) == (clean_tables(), ())


def test_numbers_that_excel_made_of_keys_read_as_they_were_typed(tmp_path):
    rows = [HEADER, [7, 1.0, 20, 1.25, "1,5", "75%"], ["7b", 1, 20, "$2.50", 3, 0.5]]
    book = write_book(tmp_path / "anything.xlsx", {"Sheet1": rows})
    valuations = read_inputs(book).tables["valuations"].select(HEADER)
    assert [list(row.values()) for row in valuations.to_pylist()] == [
        ["7", "1", "20", 1.25, 1.5, 0.75],
        ["7b", "1", "20", 2.5, 3, 0.5],
    ]


def test_a_merged_cell_holds_for_all_its_rows(tmp_path):
    rows = [HEADER, ["A", "all", "bag", 1, 1, 1], [None, "all", "seat", 1, 1, 1]]
    book = openpyxl.load_workbook(write_book(tmp_path / "book.xlsx", {"valuations": rows}))
    book.active.merge_cells("A2:A3")
    book.save(tmp_path / "book.xlsx")
    assert read_inputs(tmp_path).tables["valuations"]["context"].to_pylist() == ["A", "A"]


@pytest.mark.parametrize(
    ("cost", "message"),
    [
        (-1, "book.xlsx sheet 'ancillaries' row 2, cost: -1 is below 0"),
        (True, "row 2, cost: 'True' is not a number"),
        ("#DIV/0!", "sheet 'ancillaries' cell B2: '#DIV/0!' is an error"),
        ("=2*3", "cell B2: the formula '2*3' was never calculated"),
    ],
)
def test_a_workbooks_faults_name_the_sheet_and_the_cell(tmp_path, cost, message):
    sheets = {
        "valuations": [HEADER, [None, "all", "bag", 1, 1, 1]],
        "ancillaries": [["ancillary", "cost"], ["bag", cost]],
    }
    assert message in only_fault(write_book(tmp_path / "book.xlsx", sheets, formulas=True))


def test_a_duckdb_file(tmp_path):
    with duckdb.connect(tmp_path / "inputs.duckdb") as database:
        for name in ROWS:
            database.from_arrow(clean_tables()[name]).create(name.title())
        database.execute("ALTER TABLE Rules ALTER max_price TYPE DECIMAL(10, 2)")
        database.execute("ALTER TABLE Contexts ALTER exit_probability TYPE FLOAT")
        database.execute("CREATE SCHEMA rm; CREATE TABLE rm.rules AS FROM Rules; DROP TABLE Rules")
        database.execute("CREATE TABLE bookings AS SELECT 1")
    inputs = read_inputs(tmp_path / "inputs.duckdb")
    assert inputs.tables == clean_tables()
    assert inputs.notices[0].startswith("inputs.duckdb table bookings was ignored.")


def test_a_store_is_not_an_input(tmp_path):
    storage.load(example_tables(), tmp_path)
    with pytest.raises(InputError, match="mccm export"):
        read_inputs(Store(tmp_path).path)


def test_dataframes():
    given = frames()
    given["valuations"] = given["valuations"].astype({"segment": "category"}).set_index("context")
    given["ancillaries"]["cost"] = [Decimal("12.50"), "0"]
    given["rules"].index = [17]
    assert read_inputs(given).tables == clean_tables()


def test_a_dataframe_alone_is_the_valuations_and_its_faults_name_the_row():
    frame = pd.DataFrame([[7.0, "a", "bag", 1, 1, 1], [8.0, "a", "bag", 1, 1, 1]], columns=HEADER)
    assert read_inputs(frame).markets["context"].to_pylist() == ["7", "8"]
    assert only_fault(frame.assign(sd=[1, -1])).startswith("valuations row 2, sd: -1 is not above")


def test_parquet_keeps_nan_apart_from_blank(tmp_path):
    data = example_tables()["valuations"]
    data = data.set_column(3, "mean", pa.array([1, 2, 3, 4, 5, float("nan")]))
    parquet.write_table(data, tmp_path / "v.parquet")
    assert only_fault(tmp_path / "v.parquet").startswith("v.parquet row 6, mean: 'nan' is not a")


def test_a_lone_file_is_the_valuations_and_says_what_it_leaves_out(tmp_path):
    write_csv(tmp_path, rules="offer,show\nbag,never")
    (tmp_path / "valuations.csv").rename(tmp_path / "March.csv")
    inputs = read_inputs(tmp_path / "March.csv")
    assert inputs.tables["valuations"] == example_tables()["valuations"]
    assert inputs.notices[0] == "Only March.csv was read. Load its folder to include rules.csv."
    with pytest.raises(InputError, match="cannot be loaded without the valuations"):
        read_inputs(tmp_path / "rules.csv")


@pytest.mark.parametrize(
    ("file", "content", "message"),
    [
        ("rule.csv", b"offer\nbag", "rule.csv: no such table. Name it rules"),
        ("rules (2).csv", b"offer\nbag", "no such table. Name it rules"),
        ("rules.xls", b"\xd0\xcf\x11\xe0", "rules.xls cannot be read as a workbook"),
        ("rules.xlsx", b"offer\nbag", "rules.xlsx cannot be read as a workbook"),
        ("rules.csv", b"PK\x03\x04", "rules.csv is not text"),
        ("rules.parquet", b"PAR1", "rules.parquet cannot be read as Parquet"),
        ("rules.json", b"[]", "rules.json: .json files cannot be read"),
        ("rules.csv.zip", b"", "rules.csv.zip: .zip files cannot be read"),
        ("PriceRules.csv", b"offer\nbag", "no such table. Name it rules"),
        ("valuations.json", b"", "valuations.csv and valuations.json both hold the valuations"),
        ("valuations_summer.csv", b"", "is named after the valuations, but only one table"),
        ("valuations.tsv", b"", "valuations.csv and valuations.tsv both hold the valuations"),
    ],
)
def test_a_file_that_might_be_a_table_is_never_passed_over(tmp_path, file, content, message):
    (write_csv(tmp_path) / file).write_bytes(content)
    assert message in only_fault(tmp_path)


@pytest.mark.parametrize("file", ["valuations.csv.bak", "valuations - Copy.csv", "valuations.md"])
def test_a_backup_beside_its_table_does_no_harm(tmp_path, file):
    (write_csv(tmp_path) / file).write_text("ancillary\nwifi")
    assert read_inputs(tmp_path).tables["valuations"] == example_tables()["valuations"]


def test_a_sheet_named_after_a_table_is_read_from_any_workbook_in_the_folder(tmp_path):
    write_book(
        write_csv(tmp_path) / "pricing.xlsx", {"Rules": [["offer", "show"], ["bag", "never"]]}
    )
    assert read_inputs(tmp_path).tables["rules"]["show"].to_pylist() == ["never"]


def test_a_near_name_for_the_valuations_is_pointed_out(tmp_path):
    (tmp_path / "valuation.csv").write_text(VALUATIONS)
    assert only_fault(tmp_path).startswith("valuation.csv: no such table. Name it valuations")


def test_an_empty_file_may_be_a_failed_export_and_is_noticed(tmp_path):
    (write_csv(tmp_path) / "rules.csv").touch()
    assert read_inputs(tmp_path).notices[0].startswith("rules.csv is empty")


def test_nothing_to_read(tmp_path):
    assert "has no valuations table" in only_fault(tmp_path)
    assert "is not a table" in refusal({"valuations": 3}).faults[0]
    with pytest.raises(InputError, match="does not exist"):
        read_inputs(tmp_path / "absent")
