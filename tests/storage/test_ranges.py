import math

import pytest

from storage.ranges import Range, parse_number, parse_range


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


def test_only_plain_numbers_are_numbers():
    assert [parse_number(text) for text in (" 10 ", "-2.5", "007")] == [10, -2.5, 7]
    assert {parse_number(text) for text in ("", "nan", "inf", "1e3", "1_0", "1,000")} == {None}
