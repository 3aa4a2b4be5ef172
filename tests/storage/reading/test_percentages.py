"""A share written 0.8 is 80% or 0.8%, by its heading."""

import openpyxl
import pandas as pd
import pytest

from storage.parameters.inputs import read_inputs
from tests.support.inputs import notes_of, only_fault, write_csv


def rates_in(source):
    return read_inputs(source).tables["valuations"]["take_rate"].to_pylist()


def today(folder, heading, bag, wifi):
    return write_csv(folder, f"ancillary;price;{heading}\nbag;30;{bag}\nwifi;5;{wifi}")


@pytest.mark.parametrize("heading", ["Take rate (%)", "take rate %", "attach_rate_pct"])
@pytest.mark.parametrize("cells", [("25", "0.8"), ("25,0", "0,8"), ("25%", "0.8%"), ("25", "0.8%")])
def test_a_heading_can_say_that_its_numbers_are_percentages(tmp_path, heading, cells):
    assert rates_in(today(tmp_path, heading, *cells)) == [0.25, 0.008]
    assert notes_of(tmp_path) == []


def test_so_can_that_of_a_frame_or_a_sheet_whose_format_already_shows_the_sign(tmp_path):
    frame = pd.DataFrame({"ancillary": ["bag", "wifi"], "price": [30, 5], "take rate %": [25, 0.8]})
    assert rates_in(frame) == [0.25, 0.008]
    frame.to_excel(tmp_path / "today.xlsx", index=False)
    book = openpyxl.load_workbook(tmp_path / "today.xlsx")
    book.active["C3"].value, book.active["C3"].number_format = 0.008, "0.0%"
    book.save(tmp_path / "today.xlsx")
    assert rates_in(tmp_path / "today.xlsx") == [0.25, 0.008]


def test_small_numbers_alone_under_such_a_heading_are_in_doubt(tmp_path):
    fault = only_fault(today(tmp_path, "take rate (%)", "0.25", "0.8"))
    assert "they could be shares or percentages" in fault


def test_a_plain_number_among_percentages_gets_a_note(tmp_path):
    write_csv(tmp_path, "ancillary,price,take_rate\nbag,30,25%\nwifi,5,0.8\nseat,9,30%")
    assert rates_in(tmp_path) == [0.25, 0.8, 0.3]
    assert "line 3, take_rate: 0.8 stands among percentages" in notes_of(tmp_path)[0]


def test_a_misspelt_heading_is_one_fault_and_not_one_for_each_row(tmp_path):
    assert "Write take_rate" in only_fault(today(tmp_path, "take_rat", "25%", "8%"))
