"""Which contexts the rows of `ladders` tie, and the ladders that are refused."""

import pytest

from storage.parameters.inputs import read_inputs
from tests.support.inputs import notes_of, only_fault, write_csv

CONTEXTS = """
    context,route,channel,days_before,season
    a-web-late,a,web,0-3,peak
    a-web-early,a,web,22+,peak
    a-web-mid,a,web,4-21,peak
    a-app-late,a,app,0-3,peak
    b-web-late,b,web,0-3,peak
    b-web-late-low,b,web,0-3,low
"""


def tables(folder, ladders, contexts=CONTEXTS, **others):
    heading = "attribute,order,values,offer"
    return write_csv(folder, contexts=contexts, ladders=f"{heading}\n{ladders}", **others)


def chains(folder):
    """Each chain's contexts and their ranks, with the offer that it ties."""
    found = {}
    for row in read_inputs(folder).markets.to_pylist():
        for tie in row["ties"]:
            own = found.setdefault((row["family"], tie["chain"]), {"offer": tie["offer"]})
            own[row["context"]] = tie["rank"]
    return list(found.values())


def test_a_ladder_ties_the_contexts_that_differ_in_nothing_else(tmp_path):
    assert chains(tables(tmp_path, "Channel,same,,")) == [
        {"offer": "", "a-app-late": 0, "a-web-late": 0}
    ]


def test_ranges_are_ordered_as_numbers(tmp_path):
    assert chains(tables(tmp_path, "days_before,falling,,seat+bag")) == [
        {"offer": "bag+seat", "a-web-early": 0, "a-web-mid": 1, "a-web-late": 2}
    ]


def test_words_are_ordered_as_listed(tmp_path):
    assert chains(tables(tmp_path, "season,rising,Low < shoulder < peak,")) == [
        {"offer": "", "b-web-late-low": 0, "b-web-late": 1}
    ]


def test_two_ladders_make_one_family(tmp_path):
    markets = read_inputs(tables(tmp_path, "channel,same,,\ndays_before,falling,,")).markets
    assert markets["family"].to_pylist() == ["a-app-late"] * 4 + [""] * 2


def test_a_ladder_that_ties_nothing_gets_a_note(tmp_path):
    contexts = "context,route,channel\na,a,web\nb,b,app"
    (note,) = notes_of(tables(tmp_path, "channel,same,,", contexts))
    assert "ladders.csv line 2" in note and "ties none" in note


@pytest.mark.parametrize(
    ("row", "column", "said"),
    [
        ("chanel,same,,", "attribute", "'channel'"),
        ("season,rising,,", "values", "Give their order"),
        ("season,rising,low < shoulder,", "values", "leaves out 'peak'"),
        ("season,rising,low < peak < low,", "values", "each once"),
        ("season,same,low < peak,", "values", "Leave this blank"),
        ("channel,same,,bag+saet", "offer", "'seat'"),
        ("channel,upward,,", "order", "rising"),
    ],
)
def test_a_faulty_row_is_named(tmp_path, row, column, said):
    fault = only_fault(tables(tmp_path, row))
    assert f"ladders.csv line 2, {column}" in fault and said in fault


@pytest.mark.parametrize(
    ("rules", "lines", "said"),
    [
        ("a-web-late,bag,,30,\na-app-late,bag,,,20", "2, 3", "follow the ladder"),
        ("a-web-early,bag,,30,\na-web-mid,bag,,1,\na-app-late,bag,,,20", "2, 4", "follow the"),
        ("a-web-late,bag,always,,\na-app-late,bag,never,,", "2, 3", "never does"),
        (
            "a-web-early,bag+seat,always,30,\na-app-late,bag,always,,10\na-web-mid,seat,always,,10",
            "2, 3, 4",
            "are logical",
        ),
    ],
)
def test_rules_that_cannot_hold_with_the_ladders_are_named(tmp_path, rules, lines, said):
    rules = f"context,offer,show,min_price,max_price\n{rules}"
    fault = only_fault(tables(tmp_path, "channel,same,,\ndays_before,falling,,", rules=rules))
    assert "ladders.csv line" in fault and f"rules.csv lines {lines}" in fault and said in fault


def test_bounds_that_rise_with_the_ladder_are_no_conflict(tmp_path):
    rules = "context,offer,min_price,max_price\na-web-late,bag,30,\na-web-early,bag,,20"
    assert chains(tables(tmp_path, "days_before,falling,,", rules=rules))


def test_pages_too_small_for_all_that_must_be_shown_are_refused(tmp_path):
    contexts = "context,channel,max_offers\napp,app,1\nweb,web,1"
    rules = "context,offer,show\napp,bag,always\nweb,seat,always"
    fault = only_fault(tables(tmp_path, "channel,same,,", contexts, rules=rules))
    assert "ladders.csv line 2" in fault and "rules.csv lines 2, 3" in fault


def test_tied_contexts_need_the_same_price_points(tmp_path):
    contexts = "context,channel,price_step\napp,app,1\nweb,web,5"
    assert "different price points" in only_fault(tables(tmp_path, "channel,same,,", contexts))
