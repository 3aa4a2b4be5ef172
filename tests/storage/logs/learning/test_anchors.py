import pyarrow as pa
import pytest

from storage.logs.learning.anchors import moved_by_edit
from storage.parameters.inputs.layer_file import LAYER

MARKETS = pa.table({"context": ["a"], "currency": ["EUR"]})


def page(prices, context="a"):
    key = {"context": context, "currency": "EUR", "segment": "*", "unavailable": ""}
    rows = [key | {"parameter": "anchor", "offer": o, "value": p} for o, p in prices.items()]
    return pa.Table.from_pylist(rows, LAYER)


@pytest.mark.parametrize(
    ("on_sale", "unedited", "edited", "expected"),
    [
        ({"bag": 20, "seat": 9}, {"bag": 30, "seat": 5}, {"bag": 45, "seat": 5}, [30, 9]),
        (
            {"bag": 20, "seat": 10, "meal": 8, "bag+seat": 25},
            {"bag": 20, "seat": 10, "meal": 8},
            {"bag": 35, "seat": 10, "meal": 8},
            [35, 10, 8, 37.5],
        ),
        ({"bag": 0}, {"bag": 0}, {"bag": 12}, [12]),
    ],
    ids=["learning still to come is held back", "a bundle follows its parts", "no longer free"],
)
def test_a_price_moves_as_the_edit_moves_the_best_one(on_sale, unedited, edited, expected):
    best = iter([page(unedited), page(edited)])
    moved = moved_by_edit(page(on_sale), MARKETS, MARKETS, lambda _: next(best))
    prices = {row["offer"]: row["value"] for row in moved.to_pylist()}
    assert prices == pytest.approx(dict(zip(on_sale, expected, strict=True)))


def test_an_edit_that_changes_the_offers_has_its_way_and_other_contexts_stay():
    best = iter([page({"bag": 30, "meal": 8}), page({"bag": 30, "wifi": 4})])
    pages = pa.concat_tables([page({"bag": 20, "meal": 8}), page({"bag": 7}, "b")])
    moved = moved_by_edit(pages, MARKETS, MARKETS, lambda _: next(best))
    prices = {(row["context"], row["offer"]): row["value"] for row in moved.to_pylist()}
    assert prices == {("a", "bag"): 20, ("a", "wifi"): 4, ("b", "bag"): 7}
