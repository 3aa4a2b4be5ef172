import numpy as np
import pyarrow as pa
import pytest

import storage
from mccm.batch import ALL_SEGMENTS, NO_CAP
from mccm.errors import MccmError
from storage.parameters.inputs.layer_file import LAYER
from storage.parameters.markets import to_batch
from storage.parameters.store import Store
from storage.runs import layer as layers
from storage.runs.layer import group_advice, layered, read_layer, write_layer
from storage.runs.reuse import fingerprints
from tests.support.inputs import VALUATIONS, write_csv
from tests.support.runs import flip_a_byte

CONTEXTS = "context,currency,max_bundles\na,EUR,2\nb,EUR,2"


def stored_from(folder, valuations=VALUATIONS, contexts=CONTEXTS, **tables):
    storage.load(write_csv(folder / "in", valuations, contexts=contexts, **tables), folder)
    return Store(folder).read()


def layer_with(*rows):
    names = ("parameter", "segment", "offer", "value", "stated", "unavailable")
    shared = {"context": "a", "currency": "EUR"}
    return pa.Table.from_pylist([shared | dict(zip(names, r, strict=False)) for r in rows], LAYER)


LEARNED = layer_with(
    ("likeness", None, None, 0.3, 0.0),
    ("retreated", None, None, 1.0),
    ("mean", "business", "seat", 26.0, 20.0),
    ("highest_price", None, "meal", 19.99),
    ("apart", None, "bag+meal", 1.0),
    ("appeal", "leisure", "seat+meal", -1.5, 0.0),
    ("anchor", "*", "bag+seat", 25.1, None, "meal"),
)


def test_each_kind_of_row_reaches_its_place_and_no_other_context(tmp_path):
    stored = stored_from(tmp_path)
    markets = layered(stored, LEARNED)
    batch = to_batch(markets.slice(0, 1))

    assert batch.settings[["likeness", "retreated"]].tolist() == [(0.3, True)]
    assert batch.valuations["mean"].tolist() == [10, 20, 20, 10, 26, 20]
    assert batch.ancillaries["highest_price"].tolist() == [NO_CAP, NO_CAP, 1999]
    assert batch.ancillaries["apart"].tolist() == [0b100, 0, 0b001]
    assert batch.appeals.tolist() == [(0, 0b110, -1.5, 0)]
    assert batch.anchors.tolist() == [(ALL_SEGMENTS, 0b100, 0b011, 2510)]
    assert markets.schema == stored.markets.schema
    assert fingerprints(markets)[1] == fingerprints(stored.markets)[1]


def test_an_empty_layer_changes_nothing(tmp_path):
    stored = stored_from(tmp_path)
    assert fingerprints(layered(stored, LAYER.empty_table())) == fingerprints(stored.markets)


def test_a_value_that_a_person_has_since_changed_stands(tmp_path):
    stored = stored_from(tmp_path, VALUATIONS.replace("business,seat,20", "business,seat,31"))
    assert to_batch(layered(stored, LEARNED)).valuations["mean"][4] == 31


def test_nothing_that_the_tables_have_dropped_comes_back(tmp_path):
    without_meal = "\n".join(line for line in VALUATIONS.splitlines() if "meal" not in line)
    batch = to_batch(layered(stored_from(tmp_path, without_meal), LEARNED))
    assert batch.counts("ancillaries").tolist() == [2, 2]
    assert not (len(batch.appeals) or len(batch.anchors) or batch.ancillaries["apart"].any())

    in_pounds = stored_from(tmp_path, contexts=CONTEXTS.replace("EUR", "GBP"))
    assert fingerprints(layered(in_pounds, LEARNED)) == fingerprints(in_pounds.markets)


def test_a_layers_limits_replace_a_fits_guard_but_not_the_users_rules(tmp_path):
    (tmp_path / "in/details").mkdir(parents=True)
    (tmp_path / "in/details/guard.csv").write_text(
        "context,offer,min_price,max_price,own_min_price\na,bag,8,12,5\na,seat,8,12,\n"
        "a,meal,8,12,\nb,bag,8,12,"
    )
    rules = "context,offer,min_price,max_price\na,bag,8,12\na,seat,8,11\na,meal,8,12\nb,bag,8,12"
    batch = to_batch(layered(stored_from(tmp_path, rules=rules), LEARNED))

    kept = batch.rules[["offer", "min_price", "max_price"]].tolist()
    assert kept == [(1, 500, NO_CAP), (2, 800, 1100), (1, 800, 1200)]


def test_rivals_of_one_another_are_advised_as_one_group():
    pairs = ["a+b", "a+c", "b+c", "c+d"]
    advice = group_advice(layer_with(*(("apart", None, pair, 1.0) for pair in pairs)))
    assert [text.split(" were")[0] for text in advice] == ["a, b, c", "c, d"]


def test_a_layer_keeps_its_labels_and_a_damaged_one_is_named(tmp_path):
    prices = np.random.default_rng(0).random(500).tolist()
    layer = layer_with(*(("anchor", "*", "bag", price) for price in prices))
    write_layer(tmp_path, layers.labelled(layer, log="abc"))
    assert read_layer(tmp_path).equals(layer) and layers.label(read_layer(tmp_path), "log") == "abc"

    flip_a_byte(tmp_path / layers.LAYER_FILE)
    with pytest.raises(MccmError, match=r"learned\.parquet is damaged"):
        read_layer(tmp_path)
