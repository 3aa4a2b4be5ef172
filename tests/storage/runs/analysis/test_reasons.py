"""Why a price moved. The prices are made up, and the inputs and layers behind them are real."""

from decimal import Decimal

import pyarrow as pa
import pytest

import storage
from storage.parameters.store import Store
from storage.runs.layer import LAYER, write_layer
from tests.support.commands import mccm
from tests.support.runs import context, write_run

VALUED = [
    {"segment": segment, "ancillary": name, "mean": 30.0, "sd": 9.0, "relevance": 0.5}
    for segment in ("solo", "pair")
    for name in ("bag", "seat")
]
WEIGHTS = {"solo": 0.5, "pair": 0.5}


@pytest.fixture
def night(tmp_path):
    """Load tables, and publish the bag of each context at a price. Gives each move's reasons."""

    def run(prices, layer=(), published=None, **rows):
        rows = {"valuations": VALUED, "contexts": [{"context": name} for name in prices]} | rows
        tables = {name: pa.Table.from_struct_array(pa.array(own)) for name, own in rows.items()}
        version = storage.load(tables, tmp_path).version.number
        contexts = {
            name: context(
                {"solo": [{"bag": price}]}, weights=WEIGHTS, **(published or {}).get(name, {})
            )
            for name, price in prices.items()
        }
        kept = write_run(tmp_path, contexts, version=version)
        if layer:
            rows = [{"context": "a", "currency": "USD"} | row for row in layer]
            write_layer(kept.folder, pa.Table.from_pylist(rows, LAYER))
        done = mccm("diff", "--json", "--home", tmp_path)
        return {move["context"]: move["why"] for move in done.json["moves"]} if done.out else {}

    return run


def test_a_default_row_explains_each_context_that_it_reaches(night):
    own = {"context": "b", "ancillary": "bag", "cost": 2}
    night({"a": "20", "b": "20"}, ancillaries=[own])
    why = night({"a": "24", "b": "21"}, ancillaries=[own, {"ancillary": "bag", "cost": 5.5}])
    assert why == {
        "a": ["Inputs changed: cost of bag from 0 to 5.5."],
        "b": ["No input of its own changed."],
    }


def test_changes_to_the_offer_come_first_and_the_rest_are_counted(night):
    night({"a": "20"})
    valuations = [row | {"sd": 8.0} for row in VALUED]
    valuations[0] |= {"relevance": 0.75}
    valuations[2] |= {"mean": 50.0}
    contexts = [{"context": "a", "tax_rate": 0.2, "volume": 7, "control_share": 0}]
    assert night({"a": "24"}, valuations=valuations, contexts=contexts)["a"] == [
        "Inputs changed: relevance of bag for solo from 50% to 75%; sd of bag from 9 to 8; "
        "tax_rate from 0% to 20%; and 2 more."
    ]


@pytest.mark.parametrize(
    ("table", "row", "said"),
    [
        ("segments", {"segment": "solo", "weight": 3}, "weight for solo from blank to 3"),
        ("rules", {"offer": "seat + bag", "show": "never"}, "show of bag+seat from blank to never"),
        ("bundles", {"offer": "seat+bag", "appeal": -2}, "appeal of bag+seat from blank to -2"),
        (
            "correlations",
            {"segment": "solo", "ancillary_a": "bag", "ancillary_b": "seat", "correlation": -0.5},
            "correlation of bag+seat for solo from blank to -0.5",
        ),
        (
            "transitions",
            {"segment": "solo", "from_offer": "start", "to_offer": "bag", "weight": 2},
            "transition weight of start to bag for solo from blank to 2",
        ),
    ],
)
@pytest.mark.slow
def test_every_table_can_be_the_cause(night, table, row, said):
    night({"a": "20"})
    others = [{"segment": "pair", "weight": 1}] if table == "segments" else []
    assert said in night({"a": "24"}, **{table: [row, *others]})["a"][0]


def test_a_rule_binds_if_the_next_price_point_would_break_it(night):
    names = ["cap", "loose", "floor", "pinned", "near"]
    contexts = [{"context": name, "price_step": 1, "price_ending": 0.99} for name in names]
    rules = [
        {"context": "cap", "offer": "bag", "max_price": 25.5},
        {"context": "loose", "offer": "bag", "max_price": 25.99, "min_price": 23.99},
        {"context": "floor", "offer": "bag", "min_price": 24.0},
        {"context": "pinned", "offer": "bag", "min_price": 24.99, "max_price": 24.99},
    ]
    near = {"near": {"max_from_current": 0.25, "current_prices": [Decimal(20), None, None]}}
    night(dict.fromkeys(names, "20.99"), contexts=contexts, rules=rules)
    why = night(dict.fromkeys(names, "24.99"), published=near, contexts=contexts, rules=rules)
    assert {name: reasons[1:] for name, reasons in why.items()} == {
        "cap": ["Held at its max_price."],
        "loose": [],
        "floor": ["Held at its min_price."],
        "pinned": ["Pinned by a rule."],
        "near": ["Held within max_from_current of today's price."],
    }


def test_learning_says_what_from_how_many_and_what_held_it_back(night):
    def layer(mean, *limits):
        bag = {"segment": "solo", "offer": "bag", "stated": 30.0, "value": mean}
        seat = bag | {"offer": "seat", "value": 30.01}
        means = [row | {"parameter": "mean"} for row in (bag, seat)]
        return [{"parameter": "requests", "value": 12345.0}, *means, *limits]

    anchor = {"parameter": "anchor", "segment": "solo", "offer": "bag", "unavailable": ""}
    highest = {"parameter": "highest_price", "offer": "bag", "value": 25.0}
    night({"a": "20"})
    assert night({"a": "23"}, layer(40.0, anchor | {"value": 20.0}, highest))["a"] == [
        "Learned from 12,345 shoppers: mean of bag for solo from 30 to 40.",
        "Held to one night's max_step.",
    ]
    assert night({"a": "25"}, layer(40.0, anchor | {"value": 23.0}, highest))["a"] == [
        "Learned from 12,345 shoppers.",
        "Held at the highest price tested.",
    ]
    assert night({"a": "20"})["a"] == ["What the earlier run had learned is left out."]


def test_a_retreat_and_its_end(night):
    back = {"a": {"retreated": True, "current_prices": [Decimal(18), None, None]}}
    row = {"parameter": "retreated", "value": 1.0, "note": "It earned 9% less."}
    night({"a": "20"})
    assert night({"a": "18"}, [row], back)["a"] == [
        "It went back to today's page. It earned 9% less.",
        "Back at today's price.",
    ]
    assert night({"a": "20"})["a"] == ["Its retreat to today's page has ended."]


def test_a_ladder_passes_one_contexts_change_to_another(night):
    channels = {"a": "web", "b": "app"}
    published = {n: {"family": "a", "attributes": {"channel": c}} for n, c in channels.items()}
    tables = {
        "contexts": [{"context": name, "channel": channel} for name, channel in channels.items()],
        "ladders": [{"attribute": "channel", "order": "same"}],
    }
    night({"a": "20", "b": "20"}, published=published, **tables)
    cost = [{"context": "a", "ancillary": "bag", "cost": 4}]
    why = night({"a": "22", "b": "22"}, published=published, ancillaries=cost, **tables)
    assert why["b"] == ["A ladder ties it to a, which changed.", "Tied by the ladder on channel."]


def test_without_the_store_it_says_what_is_not_known(night, tmp_path):
    night({"a": "20"})
    night({"a": "22"}, ancillaries=[{"ancillary": "bag", "cost": 4}])
    Store(tmp_path).path.unlink()
    assert "a, bag: The store lacks the inputs" in mccm("diff", "--home", tmp_path).out
