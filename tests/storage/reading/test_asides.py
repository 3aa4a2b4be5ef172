"""Footnotes, totals and repeated headers are left out with a note, or refused where in doubt."""

import pytest

from storage.parameters.inputs import read_inputs
from tests.support.inputs import lines, notes_of, only_fault, write_csv

VALUATIONS = "segment,ancillary,mean,sd,relevance\nall,bag,30,9,.6\nall,seat,9,3,.7"
CONTEXTS = "context,currency,volume,route\n,EUR,,\nDUB,,100,DUBBCN\nSTN,,200,STNDUB"
TABLES = {"valuations": VALUATIONS, "contexts": CONTEXTS}


@pytest.mark.parametrize(
    ("table", "aside", "kind"),
    [
        ("contexts", "\nSource: RM extract March 2026,,,", "a footnote"),
        ("contexts", "Source: RM extract", "a footnote"),
        ("contexts", "Source:,RM extract", "a footnote"),
        ("contexts", "\nNote: provisional, see Ann, before use", "a footnote"),
        ("contexts", "* excludes charters,,,", "a footnote"),
        ("contexts", ",,,\nFigures exclude VAT,,,", "a footnote"),
        ("contexts", "Confidential", "a footnote"),
        ("contexts", "(3 rows affected)", "a footnote"),
        ("contexts", "Total,,300,", "a total"),
        ("contexts", "context,currency,volume,route", "the header again"),
        ("valuations", "# checked in March", "a footnote"),
        ("valuations", "-----,-----,---,---,---", "a footnote"),
        ("valuations", "Total,,39,,", "a total"),
        ("valuations", "Average,,19.5,6,.65", "a total"),
        ("valuations", "all,Total,39,12,1.3", "a total"),
        ("valuations", "all,Overall,39,12,1.3", "a total"),
        ("valuations", ",,39,12,", "a total"),
        ("valuations", "all Total,,39,12,\nGrand Total,,39,12,", "a total"),
    ],
)
@pytest.mark.slow
def test_a_row_that_is_not_data_is_left_out_with_a_note(tmp_path, table, aside, kind):
    clean = read_inputs(write_csv(tmp_path, **TABLES)).tables
    write_csv(tmp_path, **TABLES | {table: f"{TABLES[table]}\n{aside}"})
    assert read_inputs(tmp_path).tables == clean
    [note] = notes_of(tmp_path)
    assert note.startswith(f"{table}.csv line ")
    assert f"was taken for {kind}, and left out" in note


def test_subtotals_without_a_label_are_left_out(tmp_path):
    more = "all,,39,12,\nvip,bag,40,9,.6\nvip,seat,20,5,.7\nvip,,60,14,"
    valuations = read_inputs(write_csv(tmp_path, lines(VALUATIONS, more))).tables["valuations"]
    assert valuations["mean"].to_pylist() == [30, 9, 40, 20]


def test_a_total_without_a_label_is_not_the_default_row(tmp_path):
    contexts = "context,volume,route\nDUB,100,DUBBCN\nSTN,200,STNDUB\n,300,"
    inputs = read_inputs(write_csv(tmp_path, contexts=contexts))
    assert inputs.tables["contexts"]["context"].to_pylist() == ["DUB", "STN"]


@pytest.mark.parametrize(
    ("table", "row", "message"),
    [
        ("contexts", "Figures exclude VAT", "line 5: 'Figures exclude VAT' stands alone"),
        ("contexts", "Long haul,,,\nJFK,,50,DUBJFK", "line 5: 'Long haul' stands alone"),
        ("contexts", "JFK,,,DUBJFK\n,,300,", "line 6: its numbers are the sums of the rows above"),
        ("valuations", "all,,39,5,.5", "line 4, ancillary: the cell is blank"),
    ],
)
def test_a_row_in_doubt_is_a_fault(tmp_path, table, row, message):
    text = lines(TABLES[table], row).replace(",EUR,,\n", ",,,\n")
    assert message in only_fault(write_csv(tmp_path, **TABLES | {table: text}))


@pytest.mark.parametrize(
    "contexts",
    [
        "context,route\nDUB,DUBBCN\n\nelsewhere,",
        "context,route\nShort haul,DUBBCN\n\nLong haul,",
        "context\nShort haul\nLong haul",
        "context,volume\nDUB,100\n,100",
        "context,volume\nDUB,100\nSTN,100\nJFK,200",
    ],
)
def test_rows_that_only_resemble_asides_are_kept(tmp_path, contexts):
    inputs = read_inputs(write_csv(tmp_path, contexts=contexts))
    assert len(inputs.tables["contexts"]) == len(contexts.replace("\n\n", "\n").splitlines()) - 1


@pytest.mark.parametrize("title", ["Prices in euro cents", "Valuations, IDR '000"])
def test_a_title_that_scales_the_amounts_is_a_fault(tmp_path, title):
    fault = only_fault(write_csv(tmp_path, lines(f'"{title}"', VALUATIONS)))
    assert "but amounts are read as they stand" in fault
