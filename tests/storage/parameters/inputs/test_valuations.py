"""Valuations from today's prices and take rates, and how they mix with stated ones."""

import numpy as np
import pytest
from scipy.stats import norm

from storage.parameters.inputs import example_tables, read_inputs, resolve
from storage.parameters.markets import to_market
from tests.support.baskets import take_rates, todays_prices
from tests.support.data import external_data
from tests.support.inputs import lines, markets_in, notes_of, only_fault, write_csv

HEADER = "context,route,ancillary,mean,sd,relevance,current_price,take_rate"
CONTEXTS = "context,route,channel\nA,x,web\nB,y,web"
STATED = (30, 9, 0.5)


def valuation(market, segment=0):
    own = market.segments[segment]
    return own.mean[0], own.sd[0], own.relevance[0]


def take_rate(market, price, segment=0):
    mean, sd, relevance = valuation(market, segment)
    return relevance * norm.sf(price, mean, sd)


def simulated_take_rates(market):
    """Shoppers buy, from each group, the ancillary that gives them most over today's price."""
    rng, own, ancillaries = np.random.default_rng(0), market.segments[0], market.ancillaries
    shape = 400_000, len(ancillaries)
    values = rng.normal(own.mean, own.sd, shape).clip(0) * (rng.random(shape) < own.relevance)
    rates = np.zeros(len(ancillaries))
    for group in {a.group or a.name for a in ancillaries}:
        members = [k for k, a in enumerate(ancillaries) if (a.group or a.name) == group]
        members.sort(key=lambda k: ancillaries[k].tier)
        worth = np.maximum.accumulate(values[:, members], axis=1)
        gain = worth - [ancillaries[k].current_price for k in members]
        bought = gain.argmax(axis=1)[gain.max(axis=1) > 0]
        rates[members] = np.bincount(bought, minlength=len(members)) / len(gain)
    return rates


def assert_take_rates_are_reproduced(source, context):
    inputs = read_inputs(source)
    assert inputs.notices == ()
    [row] = [row for row in resolve(inputs.tables).to_pylist() if row["context"] == context]
    given = [
        v["take_rate"] for v in inputs.tables["valuations"].to_pylist() if v["context"] == context
    ]
    assert [each["take_rate"] for each in row["calibrations"]] == given
    assert simulated_take_rates(to_market(row)) == pytest.approx(given, abs=0.003)


def test_a_carriers_tables_load_as_they_are():
    assert_take_rates_are_reproduced(external_data("carrier"), "BERTFS-0-3")


def test_without_segments_there_is_one_and_the_other_names_of_columns_are_read(tmp_path):
    write_csv(tmp_path, "ancillary,price,attach_rate,elasticity\nbag,25,30%,-1.5")
    market = markets_in(tmp_path)["default"]
    assert (list(market.shares), market.ancillaries[0].current_price) == (["all"], 25)
    assert take_rate(market, 25) == pytest.approx(0.3)
    assert np.log(take_rate(market, 25.025) / 0.3) / 0.001 == pytest.approx(-1.5, abs=0.01)


def test_one_segment_may_state_the_price_for_all(tmp_path):
    write_csv(tmp_path, "segment,ancillary,price,take_rate\nsolo,bag,,0.1\npair,bag,25,0.4")
    market = markets_in(tmp_path)["default"]
    assert [take_rate(market, 25, segment) for segment in (0, 1)] == pytest.approx([0.1, 0.4])


def test_a_take_rate_beats_an_inherited_mean_even_in_another_currency(tmp_path):
    valuations = lines(HEADER, ",,bag,30,9,0.5,25,", "A,,bag,,,,3000,0.2")
    contexts = "context,currency,route\n,EUR,\nA,JPY,x\nB,,y"
    markets = markets_in(write_csv(tmp_path, valuations, contexts=contexts))
    assert take_rate(markets["A"], 3000) == pytest.approx(0.2)
    assert valuation(markets["B"]) == STATED


def test_a_mean_beats_an_inherited_take_rate_and_keeps_its_price(tmp_path):
    valuations = lines(HEADER, ",,bag,,,,25,0.2", ",x,bag,30,9,0.5,,")
    markets = markets_in(write_csv(tmp_path, valuations, contexts=CONTEXTS))
    assert (valuation(markets["A"]), markets["A"].ancillaries[0].current_price) == (STATED, 25)
    assert take_rate(markets["B"], 25) == pytest.approx(0.2)


def test_a_price_alone_changes_only_the_baseline(tmp_path):
    valuations = lines(HEADER, ",,bag,30,9,0.5,,", "A,,bag,,,,40,")
    market = markets_in(write_csv(tmp_path, valuations, contexts=CONTEXTS))["A"]
    assert (valuation(market), market.ancillaries[0].current_price) == (STATED, 40)


def test_half_a_stated_valuation_is_not_completed_from_a_take_rate(tmp_path):
    valuations = lines(HEADER, ",,bag,,,,25,0.2", "A,,bag,30,9,,,")
    assert "no row gives relevance" in only_fault(
        write_csv(tmp_path, valuations, contexts=CONTEXTS)
    )


def test_equally_specific_rows_cannot_take_different_ways(tmp_path):
    valuations = lines(f"{HEADER},channel", ",x,bag,30,9,0.5,,,", ",,bag,,,,25,0.2,web")
    fault = only_fault(write_csv(tmp_path, valuations, contexts=CONTEXTS))
    assert "lines 2, 3, in context 'A'" in fault
    assert "disagree on whether to derive the valuation" in fault


def test_take_rates_that_cannot_be_are_refused_once_at_their_lines(tmp_path):
    valuations = "ancillary,price,take_rate\nseat,9,0.5\nsmall,20,0.6\nlarge,30,0.7"
    ancillaries = "ancillary,group,tier\nseat,,\nsmall,bag,1\nlarge,bag,2"
    fault = only_fault(write_csv(tmp_path, valuations, contexts=CONTEXTS, ancillaries=ancillaries))
    assert fault.startswith("valuations.csv lines 3, 4, take_rate, in context 'A' and 1 more: ")
    assert "130" in fault


def test_a_tier_that_is_not_sold_takes_no_buyers_from_the_others(tmp_path):
    valuations = "ancillary,price,take_rate\nsmall,20,0.3\nlarge,30,0.4"
    write_csv(
        tmp_path, valuations, ancillaries="ancillary,group,tier,sold\nsmall,g,1,\nlarge,g,2,no"
    )
    assert take_rate(markets_in(tmp_path)["default"], 20) == pytest.approx(0.3)


def test_a_valuation_that_todays_figures_say_little_about_is_noted(tmp_path):
    [note] = notes_of(write_csv(tmp_path, "ancillary,price,take_rate\nbag,20,0.3\nwater,0,0.8"))
    assert note.startswith("valuations.csv line 3: the valuation of 'water' is partly a guess.")


TODAY = "ancillary,current_price,take_rate\nbag,30,0.2\nseat,10,0.3"


def test_tax_and_the_cost_behind_todays_price_set_the_margin(tmp_path):
    def bag(name, ancillaries, tax=""):
        contexts = f"context,tax_rate\nA,{tax}"
        folder = write_csv(tmp_path / name, TODAY, ancillaries=ancillaries, contexts=contexts)
        return valuation(markets_in(folder)["A"])

    usual = bag("usual", "ancillary,cost\nbag,6")
    assert bag("taxed", "ancillary,cost\nbag,5", "20%") == pytest.approx(usual)
    assert bag("what-if", "ancillary,cost,current_cost\nbag,12,6") == usual
    assert bag("dearer", "ancillary,cost\nbag,12") != pytest.approx(usual)


@pytest.mark.parametrize("every", [7, pytest.param(1, marks=pytest.mark.slow)])
@pytest.mark.parametrize(("name", "offers"), [("branded", 11), ("airline", 9)])
def test_a_carrier_with_bundles_of_its_own_gets_all_its_take_rates(name, offers, every):
    inputs = read_inputs(example_tables(name) if name == "airline" else external_data(name))
    for row in inputs.markets.to_pylist()[::every]:
        market, stated = to_market(row), row["calibrations"] + row["bundle_calibrations"]
        found = take_rates(market, market.segments[0], todays_prices(market))
        del found[None]
        assert len(found) == offers
        assert [*found.values()] == pytest.approx([own["take_rate"] for own in stated], abs=0.005)


def test_each_segment_gets_its_own_appeal_whatever_is_beside_it(tmp_path):
    valuations = lines(
        "context,segment,ancillary,mean,sd,relevance,current_price",
        *(f",{s},{a}" for s in ("solo", "pair") for a in ("bag,30,9,0.5,30", "seat,10,3,0.5,10")),
    )
    bundles = "context,offer,segment,current_price,take_rate\n"
    bundles += "B,bag+seat,solo,36,5%\nB,bag+seat,pair,,25%"
    alone = markets_in(write_csv(tmp_path / "b", valuations, bundles=bundles))["B"]
    both = markets_in(
        write_csv(tmp_path / "a", valuations, bundles=bundles + "\nA,bag+seat,,31,9%")
    )
    assert both["B"] == alone
    found = [take_rates(alone, own, todays_prices(alone))["bag+seat"] for own in alone.segments]
    assert found == pytest.approx([0.05, 0.25], abs=0.005)


def test_bundles_that_cannot_sell_so_well_are_refused_at_their_lines(tmp_path):
    bundles = "offer,current_price,take_rate\nbag+seat,35,40%"
    folder = write_csv(tmp_path, TODAY, bundles=bundles, contexts="bundle_attention\n0.3")
    assert only_fault(folder).startswith(
        "bundles.csv line 2, take_rate, in context 'default': for 'bag+seat', the bundles' take "
        "rates add up to 40%, but bundle_attention says that only 30% look at bundles."
    )


def test_a_stated_appeal_that_misses_the_take_rate_is_kept_and_noted(tmp_path):
    write_csv(tmp_path, TODAY, bundles="offer,current_price,take_rate,appeal\nbag+seat,35,2%,-6")
    [note] = notes_of(tmp_path)
    assert "'bag+seat' has a take rate of" in note and "and not 2.0%" in note
    assert markets_in(tmp_path)["default"].segments[0].appeals == {"bag+seat": -6}


def test_a_take_rate_that_is_nearly_met_is_noted(tmp_path):
    valuations = "ancillary,current_price,take_rate\nbag,30,0.2\nseat,10,72%\nmeal,9,0.05"
    bundles = "offer,current_price,take_rate\nbag+meal,35,1%\nseat+meal,9.5,"  # below a seat
    write_csv(tmp_path, valuations, bundles=bundles, contexts="bundle_attention\n0.3")
    [note] = [note for note in notes_of(tmp_path) if note.startswith("valuations.csv")]
    assert note.startswith("valuations.csv line 3, take_rate, in context 'default': for 'seat'")
    assert "the nearest gives 71." in note and "The nearest is used." in note


def test_a_bundle_that_is_sold_without_a_take_rate_is_noted(tmp_path):
    [note] = notes_of(write_csv(tmp_path, TODAY, bundles="offer,current_price\nbag+seat,35"))
    assert note.startswith(
        "bundles.csv line 2, in context 'default': 'bag+seat' is sold today, but"
    )


def test_a_bundle_that_sells_to_those_who_want_none_of_it_is_noted(tmp_path):
    rare = "ancillary,current_price,take_rate\nbag,30,0.2\nseat,10,0.01\nmeal,10,0.01"
    bundles = "offer,current_price,take_rate\nseat+meal,19,30%"
    write_csv(tmp_path, rare, bundles=bundles, contexts="bundle_attention\n0.75")
    [note] = notes_of(tmp_path)
    assert "'seat+meal' sells as if it were worth" in note
