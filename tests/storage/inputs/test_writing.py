"""What is written reads back unchanged, and no spreadsheet runs it."""

import csv
from tempfile import TemporaryDirectory

import pyarrow as pa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pyarrow import parquet

from mccm.errors import InputError
from storage.inputs import example_tables, read_inputs, write_table, write_tables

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


@settings(max_examples=50)
@given(
    name=AWKWARD,
    key=AWKWARD.filter(lambda text: text.isprintable()),
    mean=st.floats(-1e9, 1e9) | st.sampled_from([1.125, 1250.0, 0.1 + 0.2]),
    relevance=st.floats(0, 1),
    sold=st.none() | st.booleans(),
)
def test_any_tables_read_back_unchanged(name, key, mean, relevance, sold):
    cells = {"segment": key, "ancillary": "bag", "mean": mean, "sd": 1.125, "relevance": relevance}
    given = {
        "valuations": pa.Table.from_pylist([cells]),
        "ancillaries": pa.Table.from_pylist([{"ancillary": "bag", "name": name, "sold": sold}]),
        "contexts": pa.table({"context": [key], "route": [name], "keep": [1250]}),
    }
    tables = read_inputs(given).tables
    with TemporaryDirectory() as folder:
        write_tables(tables, folder)
        assert read_inputs(folder).tables == tables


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
