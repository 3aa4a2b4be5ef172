"""Each kind of fault is refused once, with its place, its value and a remedy."""

import pickle

import pytest

from storage.parameters.inputs import overlay, read_inputs
from tests.support.inputs import (
    VALUATIONS,
    catalogue_of,
    lines,
    notes_of,
    only_fault,
    refusal,
    write_csv,
)

PAIRS = "segment,ancillary_a,ancillary_b,correlation\n"
MOVES = "segment,from_offer,to_offer,weight\n"


def changed(old, new):
    return {"valuations": VALUATIONS.replace(old, new, 1)}


def added(*rows):
    return {"valuations": lines(VALUATIONS, *rows)}


CELLS = [
    (changed("10,3,0.75", "10,3,75"), "line 2, relevance: 75 is above 1. Write 0.75 or 75%."),
    (changed("10,3,0.75", "10,3,-0.1"), "valuations.csv line 2, relevance: -0.1 is below 0"),
    (changed("20,6", "20,0"), "valuations.csv line 3, sd: 0 is not above 0"),
    (changed("20,6", "nan,6"), "line 3, mean: 'nan' is not a finite number"),
    (changed("20,6", "20,inf"), "line 3, sd: 'inf' is not a finite number"),
    (changed("20,6", "lots,6"), "line 3, mean: 'lots' is not a number"),
    (changed("20,6", "20%,6"), "line 3, mean: '20%' is not an amount"),
    (changed("20,6", "2e12,6"), "line 3, mean: 2e12 is above 1,000,000,000"),
    (changed("20,6", ",6"), "line 3, mean, in context 'default': the cell is blank"),
    (added(",,bag,1,1,1"), "valuations.csv line 8, segment: the cell is blank"),
    ({"contexts": "exit_probability\n0"}, "line 2, exit_probability: 0 is not above 0"),
    ({"contexts": "exit_probability\n1.5"}, "line 2, exit_probability: 1.5 is above 1"),
    ({"contexts": "currency\nUSX"}, "contexts.csv line 2, currency: 'USX' is not a currency"),
    ({"contexts": "max_offers\n2.5"}, "max_offers: '2.5' is not allowed. Write a whole number"),
    ({"contexts": "max_offers\n33"}, "max_offers: '33' is not allowed. Write a whole number"),
    ({"contexts": "keep\nsome"}, "keep: 'some' is not allowed"),
    ({"ancillaries": "ancillary,cost\nbag,-1"}, "ancillaries.csv line 2, cost: -1 is below 0"),
    ({"ancillaries": "ancillary,sold\nbag,maybe"}, "sold: 'maybe' is neither yes nor no"),
    ({"rules": "offer,show\nbag,often"}, "show: 'often' is unknown. Write always or never."),
    ({"correlations": PAIRS + "leisure,bag,seat,-2"}, "correlation: -2 is below -1"),
    ({"transitions": MOVES + "leisure,bag,seat,-1"}, "line 2, weight: -1 is below 0"),
]

KEYS = [
    (added(",leisure,bag,1,1,1"), "valuations.csv line 8: a duplicate of line 2"),
    ({"contexts": "context\nA\nB\nA"}, "contexts.csv line 4: a duplicate of line 2"),
    ({"contexts": "keep\n1\n2"}, "line 3: a duplicate of line 2, with a blank context"),
    ({"rules": "offer\nbag+seat\nseat + bag"}, "rules.csv line 3: a duplicate of line 2"),
    ({"correlations": PAIRS + "leisure,bag,seat,0\nleisure,seat,bag,0"}, "a duplicate of line 2"),
    (changed("business,bag", "business,Bag"), "line 5, ancillary: 'Bag' differs from 'bag' only"),
    ({"segments": "segment\nLeisure"}, "segment: 'Leisure' differs from 'leisure' only by case"),
    ({"rules": "offer\nSEAT+bag"}, "offer: 'SEAT' differs from 'seat' only by case"),
    ({"ancillaries": "ancillary,group\nbag,g\nseat,G"}, "group: 'G' differs from 'g' only by case"),
    ({"valuations": VALUATIONS.replace("business", "*")}, "line 5, segment: '*' names the price"),
    ({"valuations": VALUATIONS.replace("meal", "Start")}, "line 4, ancillary: 'Start' names the"),
    ({"valuations": VALUATIONS.replace("meal", "a+b")}, "line 4, ancillary: 'a+b' holds +"),
    ({"valuations": VALUATIONS.replace("meal", "{0}+")}, "ancillary: '{0}+' holds +"),
    ({"rules": "offer\nbag+bag"}, "offer: 'bag+bag' holds an ancillary twice"),
    ({"rules": "offer\nbag+"}, "offer: 'bag+' has nothing on one side of a +"),
    ({"correlations": PAIRS + "leisure,bag,bag,1"}, "'bag' is paired with itself"),
    ({"transitions": MOVES + "leisure,bag+seat,seat+bag,1"}, "cannot follow itself"),
    ({"transitions": MOVES + "leisure,bag,start,1"}, "to_offer: 'start' is only for from_offer"),
    ({"contexts": "context,segment\nA,x"}, "column 'segment': a lookup has a segment of its own"),
]

REFERENCES = [
    (
        added("Tokio,leisure,bag,1,,") | {"contexts": "context\nTokyo"},
        "valuations.csv line 8, context: 'Tokio' is not in contexts.csv. Write 'Tokyo'",
    ),
    ({"segments": "segment\nleisur"}, "segments.csv line 2, segment: 'leisur' is unknown"),
    ({"ancillaries": "ancillary,sold\nmael,no"}, "line 2, ancillary: 'mael' is unknown"),
    ({"rules": "offer\nbag+seet"}, "'meal'. Write 'seat', or add valuations for it."),
    ({"correlations": PAIRS + "crew,bag,seat,0"}, "line 2, segment: 'crew' is unknown"),
    ({"correlations": "ancillary_a,ancillary_b,correlation\nbag,seat,0"}, "no column segment"),
    ({"transitions": MOVES + "leisure,wifi,bag,1"}, "line 2, from_offer: 'wifi' is unknown"),
    (
        added("A,leisure,wifi,1,1,1", "A,business,wifi,1,1,1") | {"rules": "context,offer\nB,wifi"},
        "rules.csv line 2, offer: 'wifi' has no valuations in context 'B'",
    ),
    (
        changed("    ,business,seat,20,6,0.95\n", ""),
        "line 5, in context 'default': segment 'business' has no row for 'seat'",
    ),
    (
        {"valuations": VALUATIONS.replace(" ,", " A,"), "contexts": "context\nA\nB"},
        "contexts.csv line 3, in context 'B': valuations.csv has no rows for it",
    ),
    ({"valuations": "segment,ancillary,mean,sd,relevance"}, "valuations.csv has no rows"),
    ({"segments": "segment,weight\nleisure,3"}, "has a weight, but there is none for 'business'"),
    ({"segments": "segment,weight\nleisure,0\nbusiness,0"}, "every segment weighs 0"),
]

RULES = [
    ({"contexts": "price_step\n0.005"}, "0.005 cannot be paid in USD, which has 2 decimals"),
    ({"contexts": "currency,price_step,price_ending\nJPY,5,4.99"}, "4.99 cannot be paid in JPY"),
    ({"contexts": "price_ending\n0.99"}, "0.99 is not below price_step, which is 0.01"),
    ({"rules": "offer,min_price,max_price\nbag,9.995,9.995"}, "9.995 cannot be paid in USD"),
    (
        {"correlations": PAIRS + "leisure,bag,seat,0.9\nleisure,meal,bag,0.9"},
        "correlations.csv lines 2, 3, in context 'default': the correlations of segment 'leisure' "
        "cannot all hold, as their matrix is not positive semidefinite",
    ),
    (
        {"rules": "context,offer,min_price,max_price\n,bag,10,\nA,seat,,\nB,bag,,5"},
        "rules.csv lines 2, 4, in context 'B': rules for bag: min_price is above max_price",
    ),
    (
        {"rules": "offer,min_price,max_price\nbag,6,9", "contexts": "context,price_step\nA,5"},
        "rules.csv line 2 and contexts.csv line 2, in context 'A': rules for bag: no price point",
    ),
    (
        {"rules": "offer,show\nbag,always\nseat,always", "contexts": "max_offers\n1"},
        "rules.csv lines 2, 3 and contexts.csv line 2, in context 'default': bag, seat: 2",
    ),
    (
        {"rules": "offer,show\nbag+seat,always", "ancillaries": "ancillary,group\nbag,g\nseat,g"},
        "rules.csv line 2 and ancillaries.csv lines 2, 3, in context 'default'",
    ),
    (
        {"rules": "offer,min_price,max_price\nbag,10,5", "contexts": "context\nA\nB\nC"},
        "rules.csv line 2, in context 'A' and 2 more: rules for bag",
    ),
]

TIERS = "ancillary,group,tier\n"
PRICES = "segment,ancillary,mean,sd,relevance,current_price\n"

PAGES = [
    ({"ancillaries": TIERS + "bag,,1"}, "line 2, tier, in context 'default': a tier is a rank"),
    ({"ancillaries": TIERS + "bag,g,2\nmeal,g,2"}, "line 3, tier, in context 'default': 'bag' has"),
    ({"ancillaries": TIERS + "bag,NA,\nseat,NA,"}, "line 2, group: 'NA' may mean no group"),
    ({"ancillaries": TIERS + "bag,g,0"}, "line 2, tier: '0' is not allowed"),
    ({"contexts": "max_bundles\n99"}, "line 2, max_bundles: '99' is not allowed"),
    (
        {"contexts": "context,max_bundles\nA,1\nB,2\nC,", "rules": "offer,show\nbag,never"},
        "rules.csv line 2 and contexts.csv lines 2, 3, in context 'A' and 1 more: rules for bag",
    ),
    ({"contexts": "max_bundles,max_offers\n1,2"}, "contexts.csv line 2, in context 'default': 3"),
    ({"contexts": "control_share\n10%"}, "line 2, in context 'default': control_share needs"),
    (
        {
            "valuations": PRICES + "a,bag,9,3,1,10",
            "contexts": "context,control_share,explore_share\n,60%,\nA,,50%",
        },
        "contexts.csv lines 2, 3, in context 'A': explore_share and control_share come to more",
    ),
    (
        {"valuations": PRICES + "a,bag,9,3,1,10", "contexts": "max_from_current,price_step\n0,3"},
        "contexts.csv line 2, in context 'default': rules for bag: no allowed price is within",
    ),
    ({"contexts": "max_from_current\n20"}, "20 is above 1. Write 0.2 or 20%."),
    (
        {"valuations": PRICES + "a,bag,9,3,1,10\nb,bag,9,3,1,12"},
        "line 3, current_price, in context 'default': 12 differs from 10 for segment 'a' on line 2",
    ),
    ({"valuations": PRICES + "a,bag,9,3,1,9.995"}, "9.995 cannot be paid in USD"),
    ({"valuations": "ancillary,mean,relevance\nbag,9,1\nseat,9,1"}, "no row gives sd"),
    ({"valuations": "ancillary,take_rate\nbag,0.2\nseat,0.1"}, "no row gives current_price"),
    (
        {"valuations": "ancillary,price,take_rate\nbag,9,0.2\nseat,9,"},
        "line 3, in context 'default': no row gives its valuation",
    ),
    (
        {"valuations": "ancillary,price,take_rate\nbag,9,0.2\nseat,,0.2"},
        "line 3, current_price, in context 'default': the cell is blank",
    ),
    (
        {"valuations": "ancillary,mean,sd,relevance\nbag,9,3,1\nTotal,5,3,1\nseat,5,3,1"},
        "line 3, ancillary: 'Total' looks like a row of totals",
    ),
    (
        added("A,leisure,bag,1,,") | {"ancillaries": "context,ancillary,cost\nAll,bag,4"},
        "ancillaries.csv line 2, context: 'All' would be a context of its own",
    ),
]

LIMITS = [
    ({"valuations": catalogue_of(17)}, "17 ancillaries are above the limit of 16"),
    ({"valuations": catalogue_of(70), "rules": "offer\na69+a1"}, "70 ancillaries are above"),
    ({"valuations": catalogue_of(1, range(65))}, "65 segments are above the limit of 64"),
    (
        {"valuations": catalogue_of(5), "contexts": "keep\nall"},
        "contexts.csv line 2, in context 'default': 11,460,948 sets in one price list",
    ),
    (
        {
            "valuations": catalogue_of(9),
            "ancillaries": lines("ancillary,removable", *(f"a{k},yes" for k in range(9))),
        },
        "9 removable ancillaries are above the limit of 8. Set removable to no",
    ),
]


@pytest.mark.parametrize(("tables", "message"), CELLS + KEYS + REFERENCES + RULES + PAGES + LIMITS)
@pytest.mark.slow
def test_one_mistake_is_one_fault(tmp_path, tables, message):
    assert message in only_fault(write_csv(tmp_path, **tables))


@pytest.mark.slow
def test_pins_that_cannot_be_logical_are_refused(tmp_path):
    rules = "offer,show,min_price,max_price\nmeal,,1,\nbag,always,30,30\nbag+seat,always,20,20"
    fault = only_fault(write_csv(tmp_path, rules=rules))
    assert fault.startswith("rules.csv lines 3, 4, in context 'default': rules for bag, bag+seat")
    assert notes_of(write_csv(tmp_path, contexts="logical_prices\nno")) == []


def test_faults_of_every_table_come_together(tmp_path):
    write_csv(
        tmp_path,
        VALUATIONS.replace("10,3,0.75", "x,0,75"),
        segments="segment\ncrew",
        rules="offer,min_price,max_price\nbag,9,5",
        transitions="nothing like a header",
    )
    places = [fault.partition(":")[0] for fault in refusal(tmp_path).faults]
    assert places == [
        "valuations.csv line 2, mean",
        "valuations.csv line 2, sd",
        "valuations.csv line 2, relevance",
        "transitions.csv",
        "segments.csv line 2, segment",
        "rules.csv line 2, in context 'default'",
    ]


def test_the_list_is_capped_and_counted_and_hides_no_kind_of_fault(tmp_path):
    rows = [f"c{n},all,bag,10,3,75" for n in range(2000)]
    write_csv(tmp_path, lines(catalogue_of(0), *rows), contexts="currency\nUSX")
    error = refusal(tmp_path)
    assert (error.count, len(error.faults)) == (2001, 11)
    assert str(error).startswith("The input has 2,001 faults:")
    assert str(error).endswith("\n  ... and 1,990 more.")
    assert "'USX' is not a currency" in str(error)
    assert str(pickle.loads(pickle.dumps(error))) == str(error)


def test_a_default_amount_cannot_serve_two_currencies(tmp_path):
    own = lines(catalogue_of(0), "NZ,all,bag,10,3,0.5", "JP,all,bag,900,300,0.5")
    write_csv(tmp_path, own, contexts="context,currency\nNZ,NZD\nJP,JPY")

    write_csv(tmp_path, own, ancillaries="ancillary,cost\nbag,4")
    assert only_fault(tmp_path).startswith(
        "ancillaries.csv line 2, cost: the default 4 would be read as both "
        "JPY (context 'JP') and NZD (context 'NZ')."
    )
    for harmless in (",bag,0", ",bag,4\nJP,bag,300"):
        write_csv(tmp_path, own, ancillaries=f"context,ancillary,cost\n{harmless}")
        assert len(read_inputs(tmp_path).markets) == 2


def test_a_default_amount_is_in_the_default_currency_if_one_is_stated(tmp_path):
    write_csv(tmp_path, catalogue_of(1), contexts="context,currency\n,USD\nJP,JPY")
    assert "both USD (the default currency) and JPY (context 'JP')" in refusal(tmp_path).faults[0]
    write_csv(tmp_path, catalogue_of(1), contexts="context,currency\nJP,JPY")
    assert read_inputs(tmp_path).markets["currency"].to_pylist() == ["JPY"]


def test_a_sign_that_is_not_the_currencys_is_noticed(tmp_path):
    valuations = VALUATIONS.replace(",20,", ",€20,").replace(",10,", ",$10,")
    assert notes_of(write_csv(tmp_path, valuations)) == [
        "valuations.csv line 3, mean and 3 more: written in €, but read as USD and not converted. "
        "If that is wrong, change the context's currency.",
    ]


def test_a_currency_in_a_heading_counts_as_a_sign(tmp_path):
    write_csv(tmp_path, VALUATIONS.replace("mean,sd", "mean (EUR),sd [$]"))
    [notice] = notes_of(tmp_path)
    assert notice.startswith("valuations.csv line 2, mean and 5 more: written in EUR, but read as")


def test_an_override_can_make_correlations_impossible_in_one_context(tmp_path):
    perfect = [f",leisure,{pair},1" for pair in ("bag,seat", "bag,meal", "seat,meal")]
    write_csv(tmp_path, correlations=lines("context," + PAIRS, *perfect), contexts="context\nA\nB")
    assert len(read_inputs(tmp_path).markets) == 2
    write_csv(tmp_path, correlations=lines("context," + PAIRS, *perfect, "B,leisure,meal,bag,0"))
    assert only_fault(tmp_path).startswith("correlations.csv lines 2, 4, 5, in context 'B':")


def test_contexts_with_the_same_attributes_are_noticed(tmp_path):
    write_csv(tmp_path, contexts="context,route\nA,x\nB,y\nC,x")
    [notice] = notes_of(tmp_path)
    assert "contexts 'A', 'C' have the same attributes" in notice


def test_a_row_of_totals_is_noticed(tmp_path):
    [notice] = notes_of(write_csv(tmp_path, contexts="context,volume\nA,1\nTotal,7"))
    assert notice.startswith("contexts.csv line 3, context: 'Total' was read as a context.")


def test_too_many_inherited_rows_are_refused_before_they_are_made(tmp_path, monkeypatch):
    monkeypatch.setattr(overlay, "MAX_INHERITED", 11)
    with pytest.raises(ValueError, match="6 default rows for each of 2 contexts"):
        read_inputs(write_csv(tmp_path, contexts="context\nA\nB"))


@pytest.mark.parametrize(
    ("tables", "note"),
    [
        ({"contexts": "context\nAll\nB"}, "line 2, context: 'All' was read as a context."),
        ({"contexts": "context,channel\nA,web\nB,Any"}, "To match every channel, leave the cell"),
        ({"valuations": VALUATIONS.replace("business", "all")}, "'all' was read as one more"),
        (
            {"contexts": "context,route,days\nA,x,0-4\nB,y,2-9\nC,x,4+\nD,x,3"},
            "contexts 'A' and 'C' have days 0-4 and 4+, which overlap",
        ),
        (
            {"contexts": "context,currency,price_step\nA,HUF,\nB,HUF,10"},
            "Prices in context 'A' will have 2 decimals, as ISO 4217 gives HUF",
        ),
        ({"valuations": PRICES + "a,bag,9,3,1,9\na,seat,9,3,1,"}, "no current_price for 'seat'"),
        (
            {"valuations": "ancillary,mean,sd,relevance,price,take_rate\nbag,9,3,1,8,0.5"},
            "line 2: mean, sd and relevance are used, and take_rate and elasticity are not",
        ),
    ],
)
def test_what_is_probably_not_meant_draws_one_note(tmp_path, tables, note):
    [found] = notes_of(write_csv(tmp_path, **tables))
    assert note in found


def test_an_assumed_currency_is_noted_and_a_stated_one_is_not(tmp_path):
    def notes(contexts):
        return read_inputs(write_csv(tmp_path, contexts=contexts)).notices

    assert notes("context\nA")[0].startswith("No currency is stated, so USD is assumed.")
    assert "stated in context 'B', so USD" in notes("context,currency\nA,USD\nB,")[0]
    assert notes("context,currency\n,USD\nB,") == ()


def test_a_fault_in_a_default_is_reported_once_though_the_contexts_differ(tmp_path):
    extra = [f"c{n},all,b{k},10,3,0.5" for n in range(3) for k in range(n)]
    contexts = lines("context,keep,max_offers\n,all,", *(f"c{n},,{8 - n}" for n in range(3)))
    fault = only_fault(write_csv(tmp_path, lines(catalogue_of(5), *extra), contexts=contexts))
    assert fault.startswith("contexts.csv lines 2, 3, 4, 5, in context 'c0' and 2 more:")
