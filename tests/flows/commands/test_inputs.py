"""`mccm init`, `mccm load` and `mccm export`, as an analyst would use them."""

import json
from dataclasses import replace

import openpyxl
import pytest

from mccm import paper_market
from storage.parameters.inputs import TABLES, example_tables, write_tables
from storage.parameters.markets import to_market
from storage.parameters.store import Store
from tests.support import commands
from tests.support.inputs import VALUATIONS, write_csv
from tests.support.spellings import clean_tables


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("MCCM_HOME", raising=False)


def mccm(line):
    outcome = commands.mccm(*line.split())
    return outcome.status, outcome.out, outcome.err


@pytest.mark.parametrize("path", ["new/inputs", "new/inputs.xlsx"])
def test_the_example_loads_without_a_word(path):
    assert mccm(f"init {path}")[0] == 0
    status, output, errors = mccm(f"load {path}")
    assert (status, errors) == (0, f"Loading {path}...\n")
    assert output.startswith("Stored version 1 in mccm-data: 1 context.")
    assert output.endswith("Currency: USD. Attributes: none.\n")
    expected = replace(paper_market(), keep=1, bundle_attention=0.75, likeness=0.25)
    assert to_market(*Store("mccm-data").markets().to_pylist()) == expected


@pytest.mark.parametrize("path", ["airline", "airline.xlsx"])
def test_the_airline_example_loads_without_a_note(path):
    assert mccm(f"init {path} --example airline")[0] == 0
    status, output, errors = mccm(f"load {path}")
    assert (status, errors) == (0, f"Loading {path}...\n")
    assert output.endswith("Currency: EUR. Attributes: days_before, route.\n")
    assert Store("mccm-data").tables() == example_tables("airline")


def test_the_starter_tables_take_a_bigger_catalogue(tmp_path):
    mccm("init inputs")
    rows = [f",{s},extra{k},9,3,0.5\n" for s in ("leisure", "business") for k in range(9)]
    with (tmp_path / "inputs/valuations.csv").open("a") as valuations:
        valuations.writelines(rows)
    assert mccm("load inputs")[0] == 0


def test_the_example_explains_every_column(tmp_path):
    mccm("init inputs")
    mccm("init inputs.xlsx")
    readme = " ".join((tmp_path / "inputs/README.txt").read_text(encoding="utf-8").split())
    book = openpyxl.load_workbook(tmp_path / "inputs.xlsx")
    notes = " ".join(str(cell.value) for cell in book["notes"]["E"])
    for name, table in TABLES.items():
        for column in table.columns:
            assert f"{column.name} {column.about}" in readme
            assert column.about in notes
        for heading in book[name][1]:
            assert table[heading.value].about in heading.comment.text
    assert book["valuations"].column_dimensions["A"].number_format == "@"


@pytest.mark.parametrize("line", ["init out", "init out.xlsx", "export out"])
def test_nothing_is_written_over_unasked(tmp_path, line):
    write_csv(tmp_path / "in")
    mccm("load in")
    mine = write_csv(tmp_path / "out", "mine") / "valuations.csv"
    if line.endswith("xlsx"):
        mine = mine.rename(tmp_path / "out.xlsx")
    status, _, errors = mccm(line)
    assert (status, "--force" in errors, mine.read_bytes()) == (2, True, b"mine\n")
    assert mccm(f"{line} --force")[0] == 0
    assert mine.read_bytes() != b"mine\n"


def test_export_then_load_changes_nothing():
    write_tables(clean_tables(), "in")
    mccm("load in")
    assert mccm("export out")[1].splitlines() == [f"out/{name}.csv" for name in TABLES]
    assert mccm("load out")[1].startswith("Nothing has changed since version 1: 6 contexts.\n")


def test_an_earlier_version_can_be_exported_over_a_later_one(tmp_path):
    write_csv(tmp_path / "in")
    mccm("load in")
    write_csv(tmp_path / "in", rules="offer,show\nbag,never")
    mccm("load in")
    assert mccm("export in --parameter-version 1 --force")[0] == 0
    loaded = json.loads(mccm("load in --json")[1])
    assert (loaded["version"]["number"], loaded["rows"]["rules"]) == (3, 0)
    assert loaded["version"]["digest"] == Store("mccm-data").version(1).digest


def test_faults_go_to_standard_error_and_nothing_is_stored(tmp_path):
    write_csv(tmp_path / "in", VALUATIONS.replace("0.75", "75"))
    status, output, errors = mccm("load in --home home")
    assert (status, output) == (2, "")
    assert "Error: The input has 3 faults:\n  valuations.csv line 2, relevance: 75" in errors
    assert not (tmp_path / "home").exists()


def test_notices_go_to_standard_error(tmp_path):
    write_csv(tmp_path / "in", budget="a,b")
    status, _, errors = mccm("load in")
    assert (status, "Note: budget.csv was ignored." in errors) == (0, True)


def test_an_empty_store_is_bad_input_and_a_damaged_one_a_failure(tmp_path):
    status, _, errors = mccm("export out --home .")
    assert (status, "Nothing has been loaded" in errors) == (2, True)
    (tmp_path / "store.duckdb").write_text("rubbish")
    status, _, errors = mccm("export out --home .")
    assert (status, "store.duckdb is damaged" in errors) == (1, True)
    assert not (tmp_path / "out").exists()
