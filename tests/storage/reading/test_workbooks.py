"""In every workbook format, a cell is read as a person sees it, or refused."""

from datetime import date

import openpyxl
import pytest
import xlsxwriter

from storage.parameters.inputs import read_inputs
from storage.reading.workbook.markup import Style, style_of
from tests.support.inputs import notes_of, only_fault, refusal, write_csv
from tests.support.spellings import ROWS, clean_tables
from tests.support.workbooks import (
    ENDINGS,
    Corrected,
    Formula,
    NotAvailable,
    Page,
    Shown,
    write_book,
)

VALUATIONS = [
    ["segment", "ancillary", "mean", "sd", "relevance"],
    ["all", "bag", 30, 9, Shown(0.6, "0%")],
    ["all", "seat", 15, 5, 0.4],
]
BOUNDS = ["offer", "min_price", "max_price"]


@pytest.fixture(params=ENDINGS)
def book(request, tmp_path):
    path = tmp_path / f"inputs.{request.param}"
    base = {"valuations": VALUATIONS, "contexts": [["currency"], ["EUR"]]}
    return lambda **sheets: write_book(path, base | sheets)


def bounds_in(path):
    return [
        tuple(row.values()) for row in read_inputs(path).tables["rules"].select(BOUNDS).to_pylist()
    ]


@pytest.mark.parametrize("ending", ENDINGS)
def test_each_format_gives_the_clean_tables(tmp_path, ending):
    write_book(tmp_path / f"inputs.{ending}", ROWS)
    assert read_inputs(tmp_path).tables == clean_tables()


@pytest.mark.parametrize("ending", ["xlsx", "xls", "ods"])
def test_a_formula_that_was_never_calculated_is_a_fault(tmp_path, ending):
    sheets = {"valuations": VALUATIONS, "rules": [BOUNDS, ["bag", None, Formula("20+5")]]}
    fault = only_fault(write_book(tmp_path / f"inputs.{ending}", sheets))
    assert "sheet 'rules' cell C2: the formula" in fault
    assert "was never calculated" in fault


@pytest.mark.parametrize(("is_calculated", "result"), [(True, 0), (True, 25), (False, 25)])
def test_a_formula_with_a_real_result_is_read(tmp_path, is_calculated, result):
    with xlsxwriter.Workbook(write_csv(tmp_path) / "rules.xlsx") as book:
        book.calc_on_load = not is_calculated
        sheet = book.add_worksheet()
        sheet.write_row(0, 0, BOUNDS)
        sheet.write(1, 0, "bag")
        sheet.write_formula(1, 2, "Z1", None, result)
    assert bounds_in(tmp_path) == [("bag", None, result)]


def test_an_error_is_not_a_blank(book):
    fault = only_fault(book(rules=[BOUNDS, ["bag", 5, NotAvailable]]))
    assert fault.endswith("cell C2: '#N/A' is an error. Mend the formula.")


def test_an_error_among_remarks_does_no_harm(book):
    assert bounds_in(book(rules=[[*BOUNDS, "notes"], ["bag", 5, 9, NotAvailable]])) == [
        ("bag", 5, 9)
    ]


def test_a_price_merged_over_floor_and_cap_is_a_pin(book):
    rows = [["Rules for winter"], BOUNDS, ["bag", 25, None], ["seat", 5, 9], ["Agreed with sales"]]
    page = Page([*rows[:4], [], rows[4]], merged=[(0, 0, 0, 2), (2, 1, 2, 2), (5, 0, 5, 2)])
    assert bounds_in(book(rules=page)) == [("bag", 25, 25), ("seat", 5, 9)]


def test_a_word_merged_across_a_row_is_not_the_value_of_every_attribute(book):
    rows = [["context", "route", "channel"], ["Europe"], ["DUB", "DUBBCN", "web"]]
    [note] = notes_of(book(contexts=Page(rows, merged=[(1, 0, 1, 2)])))
    assert "row 2: a context with only a name ('Europe')" in note


def test_a_header_merged_over_two_rows(book):
    rows = [["offer", "Price", None], [None, "min", "max"], ["bag", 20, 25]]
    assert bounds_in(book(rules=Page(rows, [(0, 0, 1, 0), (0, 1, 0, 2)]))) == [("bag", 20, 25)]


@pytest.mark.parametrize(
    ("hidden", "note"),
    [
        ({"hidden_rows": [1]}, "sheet 'rules': row 2 is hidden, but read."),
        ({"hidden_columns": [1, 2]}, "sheet 'rules': columns B, C are hidden, but read."),
        ({"is_hidden": True}, "sheet 'rules' is hidden, but was read."),
    ],
)
def test_what_is_hidden_applies_with_a_note(book, hidden, note):
    path = book(rules=Page([BOUNDS, ["bag", 5, 5]], **hidden))
    assert bounds_in(path) == [("bag", 5, 5)]
    assert [note in each for each in notes_of(path)] == [True]


def test_a_row_that_is_struck_through_is_a_fault(book):
    struck = [Shown(value, is_struck=True) for value in ("bag", 5, 5)]
    assert "cell A2: it is struck through" in only_fault(book(rules=[BOUNDS, struck]))


def test_text_that_is_struck_in_part_is_a_fault_unless_it_is_a_remark(book):
    # These remarks take several records of an .xls, with characters of both widths.
    remarks = [["seat", None, 99, "x" * 9000], ["bag+seat", None, 99, "ж" * 9000]]
    rows = [[*BOUNDS, "notes"], *remarks, ["bag", 5, 40, Corrected("was", " is")]]
    assert ("bag", 5, 40) in bounds_in(book(rules=rows))
    rows[3][2] = Corrected("25", "30")
    assert "cell C4: part of it is struck through" in only_fault(book(rules=rows))


NOTED = [[*BOUNDS, "notes"], ["bag", 5, 40, "agreed"], ["seat", 2, 20, "Old"]]


@pytest.mark.parametrize(
    ("formula", "cells"),
    [
        ('$D2="old"', ["A3"]),
        ('$D2="expired"', []),
        ('$D$3<>"agreed"', ["A2", "A3"]),
        ("A2=40", ["C2"]),
        ("$B2>=5", ["A2"]),
        ("$E2", []),
        ("TRUE", ["A2", "A3"]),
    ],
)
@pytest.mark.parametrize("book", ["xlsx", "ods"], indirect=True)
def test_a_conditional_format_is_a_fault_where_it_strikes(book, formula, cells):
    path = book(rules=Page(NOTED, struck_if=((1, 0, 99, 2), formula)))
    if not cells:
        assert len(bounds_in(path)) == 2
        return
    for cell, fault in zip(cells, refusal(path).faults, strict=True):
        assert f"cell {cell}: it is struck through by a conditional format" in fault


def test_a_conditional_format_that_cannot_be_worked_out_is_a_fault(book):
    page = Page(NOTED, struck_if=((2, 1, 2, 2), "$D3<TODAY()"))
    assert "cell B3: it may be struck through" in only_fault(book(rules=page))


def test_a_currency_format_gets_the_note_of_a_typed_sign(book):
    [note] = notes_of(book(rules=[BOUNDS, ["bag", 5, Shown(25, '"£"#,##0.00')]]))
    assert "row 2, max_price: written in " in note
    assert "but read as EUR and not converted" in note


def test_a_percentage_is_no_amount(book):
    fault = only_fault(book(rules=[BOUNDS, ["bag", None, Shown(1.2, "0%")]]))
    assert "max_price: the cell is formatted as a percentage and shows 120%" in fault


def test_zeros_that_a_format_adds_are_part_of_a_name(book):
    path = book(contexts=[["context", "flight"], ["A", Shown(7, "000")]])
    assert read_inputs(path).tables["contexts"]["flight"].to_pylist() == ["007"]


@pytest.mark.parametrize("other", ["0-3", date(2026, 1, 3)])
def test_a_range_that_became_a_date_is_a_fault(book, other):
    rows = [["context", "days_before"], ["mid", date(2026, 4, 21)], ["late", other]]
    fault = refusal(book(contexts=rows)).faults[0]
    assert "row 2, days_before: '2026-04-21' is a date or time, which a spreadsheet makes" in fault


def test_a_column_that_says_it_holds_dates_may(book):
    path = book(contexts=[["context", "departure date"], ["A", date(2026, 4, 21)]])
    assert read_inputs(path).tables["contexts"]["departure_date"].to_pylist() == ["2026-04-21"]


def test_a_panic_in_calamine_is_a_plain_fault(tmp_path, capfd):
    book = openpyxl.Workbook()
    book.active.append(BOUNDS)
    book.active.append(["bag", -1e300])
    book.active["B2"].number_format = "[h]:mm:ss"
    book.save(write_csv(tmp_path) / "rules.xlsx")
    assert "a huge number that is formatted as a date or a duration" in only_fault(tmp_path)
    assert capfd.readouterr().err == ""


@pytest.mark.parametrize("ending", ENDINGS)
def test_a_workbook_that_is_cut_short_is_a_fault(tmp_path, ending):
    path = write_book(write_csv(tmp_path) / f"rules.{ending}", {"rules": [BOUNDS, ["bag", 1, 2]]})
    path.write_bytes(path.read_bytes()[: path.stat().st_size // 2])
    assert f"rules.{ending} cannot be read as a workbook" in only_fault(tmp_path)


@pytest.mark.parametrize(
    ("number_format", "style"),
    [
        ("General", Style()),
        ("#,##0.00_);[Red](#,##0.00)", Style()),
        ("0.00E+00", Style()),
        ("h:mm", Style()),
        ("0.0%", Style(unit="%")),
        ("£#,##0", Style(unit="£")),
        ("[$£-809]#,##0.00", Style(unit="£")),
        ("[$CHF] 0.00", Style(unit="CHF")),
        ("[$-409]0.00", Style()),
        ('#,##0.00\\ "€"', Style(unit="€")),
        ('#,##0.00\\ "kr."', Style(unit="kr.")),
        ('_("$"* #,##0.00_);_("$"* \\(#,##0.00\\);_("$"* "-"??_);_(@_)', Style(unit="$")),
        ('0"%"', Style(suffix="%")),
        ('0"k"', Style(suffix="k")),
        ('#,##0,"k"', Style()),
        ('0 "kg"', Style()),
        ("0000", Style(digits=4)),
    ],
)
def test_what_a_number_format_says(number_format, style):
    assert style_of(number_format) == style
