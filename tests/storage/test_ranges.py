import math
from datetime import date

import pytest

from storage.ranges import Range, parse_point, parse_range


@pytest.mark.parametrize(
    ("text", "ends"),
    [
        ("4-21", (4, 21)),
        (" 4 – 21 ", (4, 21)),
        ("0-0", (0, 0)),
        ("0.5-1.5", (0.5, 1.5)),
        ("-5--1", (-5, -1)),
        ("22+", (22, math.inf)),
    ],
)
def test_a_range_is_read_as_its_two_ends(text, ends):
    assert parse_range(text) == Range(*ends)


@pytest.mark.parametrize(
    "text", ["", "7", "-7", "4-", "+4", "2026-12", "2026-01-05", "A-B", "1-2+"]
)
def test_other_text_is_no_range(text):
    assert parse_range(text) is None


@pytest.mark.parametrize(
    ("text", "inside", "outside"),
    [
        ("2027-06-01..2027-08-31", "2027-06-01 2027-08-31T23:59:59-08:00", "2027-05-31 2027-09-01"),
        ("2027-06-01 … 2027-06-01", "2027-06-01T00:00Z", "2027-06-02T00:00+02:00"),
        ("..2027-05-31", "1999-01-01 2027-05-31", "2027-06-01 5"),
        ("2027-09-01..", "2027-09-01 2100-01-01", f"2027-08-31 {date(2028, 1, 1).toordinal()}"),
        ("22+", "22 740000", "21.5 2027-06-01"),
    ],
)
def test_a_range_holds_its_ends_and_only_values_of_its_kind(text, inside, outside):
    for values, is_held in ((inside, True), (outside, False)):
        assert {parse_range(text).holds(parse_point(v)) for v in values.split()} == {is_held}


@pytest.mark.parametrize(
    "text", ["..", "2027-08-31..2027-06-01", "2027-02-30..", "2027-06..2027-08"]
)
def test_dates_out_of_order_or_off_the_calendar_are_no_range(text):
    assert parse_range(text) is None


def test_only_plain_numbers_are_numbers():
    assert [parse_point(text).low for text in (" 10 ", "-2.5", "007")] == [10, -2.5, 7]
    assert {parse_point(text) for text in ("", "nan", "inf", "1e3", "1_0", "1,000")} == {None}
