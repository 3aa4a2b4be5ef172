"""Cells and headings that are not what they seem, in text files."""

import pytest

from storage.parameters.inputs import TABLES, read_inputs
from tests.support.inputs import lines, notes_of, only_fault, refusal, write_csv

HEADER = "segment,ancillary,mean,sd,relevance"


def table_of(folder, name, text):
    rows = read_inputs(write_csv(folder, **{name: text})).tables[name].to_pylist()
    return [{column: cell for column, cell in row.items() if cell is not None} for row in rows]


@pytest.mark.parametrize(
    "mark", ["-", " -   ", "--", "–", "—", "n/a", "N/A", "n.a.", "(blank)", "\\N"]
)
def test_a_mark_for_nothing_is_blank_wherever_a_blank_is_allowed(tmp_path, mark):
    tables = {
        "ancillaries": "context,ancillary,cost,group,removable\n{0},bag,{0},{0},{0}",
        "contexts": "context,currency,keep,channel\nA,{0},{0},{0}\nB,USD,2,app",
        "rules": "offer,show,min_price,max_price\nbag,{0},{0},40",
    }
    marked = write_csv(tmp_path / "marked", **{n: t.format(mark) for n, t in tables.items()})
    blank = write_csv(tmp_path / "blank", **{n: t.format("") for n, t in tables.items()})
    assert read_inputs(marked).tables == read_inputs(blank).tables


def test_na_is_a_name_but_not_a_number(tmp_path):
    assert table_of(tmp_path, "contexts", "context,volume,keep,region\nNA,NA,NULL,NA") == [
        {"context": "NA", "region": "NA"}
    ]


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("rules", "offer,max_price\nbag,#N/A", "max_price: '#N/A' is an error"),
        ("ancillaries", "ancillary,group\nbag,#REF!", "group: '#REF!' is an error"),
        ("rules", "offer,max_price\nbag, $ -  ", "'$ -' could be 0 or no amount"),
        ("contexts", "context,window\nA,0-3\nB,21-Apr", "line 3, window: '21-Apr' is a date"),
        ("contexts", "context,window\nA,22+\nB,4/21/2026", "line 3, window: '4/21/2026' is a date"),
        ("contexts", "context,window\nA,0-3\nB,46133", "line 3, window: '46133' is a date"),
        ("contexts", "context,window\nA,4-Jul", "line 2, window: '4-Jul' is a date"),
        ("contexts", "context,money\nA,EUR\nB,GBP", "column 'money' holds currencies"),
        ("rules", "offer,max_price,\nbag,20,DUB only", "column 3 has no name"),
        ("rules", "offer,max_price\nbag,2\n\noffer,min_price,max_price\nseat,1,2", "lines 1 and 4"),
    ],
)
def test_a_cell_that_could_change_a_price_unseen_is_a_fault(tmp_path, name, text, message):
    assert message in only_fault(write_csv(tmp_path, **{name: text}))


def test_the_accounting_formats_zero_is_a_cost_of_nothing(tmp_path):
    assert table_of(tmp_path, "ancillaries", "ancillary,cost\nbag,$ -")[0]["cost"] == 0


def test_dates_and_months_that_were_typed_as_text_are_attributes(tmp_path):
    [row] = table_of(tmp_path, "contexts", "context,departure,season\nA,2026-04-21,Apr-26")
    assert (row["departure"], row["season"]) == ("2026-04-21", "Apr-26")


@pytest.mark.parametrize("heading", ["ccy", "CCY", "Curr", "Currency Code", "Währung"])
def test_other_names_for_the_currency(tmp_path, heading):
    assert table_of(tmp_path, "contexts", f"context,{heading}\nA,gbp") == [
        {"context": "A", "currency": "GBP"}
    ]


@pytest.mark.parametrize(
    ("currency", "mean"), [("CLP", "25.000"), ("CLP", "$24.990"), ("IDR", "450.000 Rp")]
)
def test_a_point_between_thousands_is_never_read_as_a_decimal_point(tmp_path, currency, mean):
    valuations = lines(f"context,{HEADER}", f"A,all,bag,{mean},8000,.6", "B,all,bag,30.50,9,.6")
    contexts = f"context,currency\nA,{currency}\nB,EUR"
    fault = only_fault(write_csv(tmp_path, valuations, contexts=contexts))
    assert fault.startswith(f"valuations.csv line 2, mean: '{mean}' could be ")
    assert f"{currency} is written without decimals" in fault


@pytest.mark.parametrize(("currency", "other"), [("KWD", "9.500"), ("JPY", "1234.567")])
def test_three_decimals_are_read_where_the_currency_or_its_other_amounts_have_them(
    tmp_path, currency, other
):
    valuations = lines(HEADER, "all,bag,523.456,80,.6", f"all,seat,{other},3,.6")
    inputs = read_inputs(write_csv(tmp_path, valuations, contexts=f"currency\n{currency}"))
    assert inputs.tables["valuations"]["mean"].to_pylist() == [523.456, float(other)]


@pytest.mark.parametrize(
    "header",
    ["offer,min,max\n,price,price", ",price,price\noffer,min,max", "offer,Price,\n,Min,Max"],
)
def test_a_header_of_two_rows(tmp_path, header):
    assert table_of(tmp_path, "rules", f"{header}\nbag,20,25") == [
        {"offer": "bag", "min_price": 20, "max_price": 25}
    ]


def test_a_second_header_row_is_not_taken_for_attributes(tmp_path):
    assert table_of(tmp_path, "contexts", "context,max,price\n,offers,step\nA,2,5") == [
        {"context": "A", "max_offers": 2, "price_step": 5}
    ]


@pytest.mark.parametrize(
    ("title", "note"),
    [
        ("Route:,DUBBCN", "rules.csv line 1: 'Route:, DUBBCN' is above the header"),
        ("All prices in GBP", "rules.csv line 3, max_price: written in GBP, but read as USD"),
    ],
)
def test_a_title_that_may_matter_is_noticed(tmp_path, title, note):
    [found] = notes_of(write_csv(tmp_path, rules=f"{title}\noffer,max_price\nbag,20"))
    assert found.startswith(note)


@pytest.mark.parametrize("column", ["valid_to", "floor", "active"])
def test_an_unknown_column_of_rules_is_a_fault(tmp_path, column):
    error = refusal(write_csv(tmp_path, rules=f"offer,max_price,{column}\nbag,5,2020"))
    assert column in error.faults[0]


@pytest.mark.parametrize(
    "valuations",
    [
        "segment,measure,bag,seat\nall,mean,30,9\nall,sd,9,3\nall,relevance,.6,.7",
        "segment,bag_mean,bag_sd,seat_mean,seat_sd\nall,30,9,15,5",
        "ancillary,mean leisure,mean business,sd,relevance\nbag,30,40,9,.6",
        ",leisure,,,business,,\nancillary,mean,sd,relevance,mean,sd,relevance\nbag,3,1,1,4,1,1",
        "ancillary,bag,seat\nmean,30,9\nsd,9,3\nrelevance,.6,.7",
        "bag,seat\n30,9",
    ],
)
def test_a_wide_file_is_one_fault_that_describes_the_layout(tmp_path, valuations):
    assert only_fault(write_csv(tmp_path, valuations)).endswith(TABLES["valuations"].layout)
